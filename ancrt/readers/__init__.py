"""Sounds and impulse responses, from any file, and the checks that every reader shares."""
