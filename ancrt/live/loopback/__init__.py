"""The test of an interface with one cable, from an output to an input."""
