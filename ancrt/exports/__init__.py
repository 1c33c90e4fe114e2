"""A run's filter, for a DSP board: shortened, checked in a simulation, and written out."""
