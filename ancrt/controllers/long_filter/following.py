"""Carries the long filter, and the samples that it was fitted to, along with paths that move.

The best filter is W = P / S. So when every path stretches, W stretches too. It starts earlier by
what the flow takes from P and the latency adds to S, and it undoes the speakers' gain.
"""

import numpy as np
from numpy.fft import irfft, rfft, rfftfreq

from ancrt.arrays import Array
from ancrt.dsp.segments import Segments
from ancrt.dsp.spectral import convolve, difference, fast_size, lengthened
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import FLOW, MARGIN, STRETCH, MovableTaps, arrival


class MovableFilter:
    """`weights` is (speakers, references, taps). The first `measured` are microphones."""

    def __init__(self, weights: Array, measured: int, delay: int) -> None:
        """`delay` is the secondary paths', in samples."""
        self._taps, self._delay = weights.shape[2], delay
        self._parts = [
            MovableTaps(part, 4 * self._taps + 4096)
            for part in np.split(weights, [measured], axis=1)
        ]

    def moved(self, movement: Array) -> Array:
        stretch, flow, latency, gain = movement
        heard, estimated = self._parts
        # A filter on an estimated disturbance predicts the noise, and only has to undo S.
        parts = (heard, stretch, -flow - latency), (estimated, 0, -latency - stretch * self._delay)
        return np.concatenate([self._causal(*part) for part in parts], axis=1) * np.exp(-gain)

    def _causal(self, part: MovableTaps, stretch: float, delay: float) -> Array:
        """Taps that move to before time zero are added to the first, which keeps the bass."""
        lead = MARGIN + max(round(-delay), 0)
        taps = lengthened(part.moved(stretch, delay + lead), lead + self._taps)
        taps[..., lead] += taps[..., :lead].sum(axis=-1)
        return taps[..., lead : lead + self._taps]


class FittedPaths:
    """The paths as they were at the last fit, `age` samples ago."""

    def __init__(self, model: PathModel, measured: int) -> None:
        """The first `measured` references are microphones, and the rest estimated disturbances."""
        self._measured, self.age = measured, 0
        self.restart(model)

    def restart(self, model: PathModel) -> None:
        self._model = model
        self._movable: MovableFilter | None = None

    def moved(self, weights: Array, model: PathModel) -> Array:
        """That fit's `weights`, for the paths of `model`."""
        fitted = self._model
        self._movable = self._movable or MovableFilter(
            weights, self._measured, arrival(fitted.secondary)
        )
        return self._movable.moved(model.movement - fitted.movement)

    def catch_up(self, weights: Array, signals: Array, model: PathModel) -> Array:
        """Return the `moved` weights, and bring the disturbances in `signals` up to date too.

        The paths are taken to have moved evenly since the fit, so newer samples are corrected less.
        """
        movement, measured = model.movement - self._model.movement, self._measured
        behind, age = np.ones(signals.shape[1], signals.dtype), max(self.age, 1)
        behind[::-1][:age] = np.arange(min(age, len(behind))) / age
        if movement[STRETCH]:
            filters = weights[:, :measured], self._model.secondary
            change = stretch_change(signals[:measured], *filters, movement[STRETCH])
            signals[model.references :] += change * behind
        if movement[FLOW]:
            signals[measured:] += flow_change(signals[measured:], movement[FLOW]) * behind
        weights, self.age = self.moved(weights, model) if movement.any() else weights, 0
        self.restart(model)
        return weights


def stretch_change(references: Array, weights: Array, secondary: Array, stretch: float) -> Array:
    """By how much the same references would now give another disturbance, with S·W for P."""
    primary = convolve(secondary[:, :, None], weights).sum(axis=1)
    moved = MovableTaps(primary, primary.shape[2]).moved(stretch, 0)
    segments = Segments(references.shape[1], primary.shape[2])
    change = rfft(difference(moved, primary), segments.size)
    return segments.filter(change, segments.spectra(references))


def flow_change(disturbances: Array, flow: float) -> Array:
    """The same for a flow, which only makes them earlier. So it holds where W cancels nothing."""
    count = disturbances.shape[1]
    size = fast_size(count + 2 * MARGIN)
    angles = (2 * np.pi * flow * rfftfreq(size)).astype(disturbances.dtype)
    spectra = rfft(disturbances, size, norm="ortho") * (np.cos(angles) - 1 + 1j * np.sin(angles))
    return irfft(spectra, size, norm="ortho")[:, :count]
