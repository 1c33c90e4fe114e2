"""Compiles the fits' loops before a run. On first use it would hold up control for seconds."""

import numpy as np

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.controllers.long_filter.descent import weighted_product
from ancrt.dsp.segments import Segments
from ancrt.paths.tracking.movement import MovableTaps


def compile_solvers() -> None:
    """Run each once, in every precision that it is used in."""
    for inputs in (1, 2):  # Schur's recursion, and Levinson's
        ToeplitzInverse(np.eye(inputs)[..., None] * [1, 0])
    segments, singles = Segments(samples=2, span=1), np.zeros((1, 2), np.float32)
    for signals in (singles, singles.astype(np.float64)):
        segments.correlate(signals, segments.spectra(signals))
    weighted_product(singles, singles, singles[0])
    MovableTaps(singles, longest=2).moved(stretch=0.0, delay=0.5)
