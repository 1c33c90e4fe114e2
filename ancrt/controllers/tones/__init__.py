"""Finds the tones in a noise, follows them, and cancels each."""
