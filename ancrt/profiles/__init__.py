"""Profiles: what one may say, and how it is read and written."""
