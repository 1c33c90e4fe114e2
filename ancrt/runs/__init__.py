"""Run folders: written as a run goes, and read while it runs or afterwards."""
