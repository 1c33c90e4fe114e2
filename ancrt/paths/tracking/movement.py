"""The four numbers by which a duct's paths move, and the paths that they give."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.compiled.kernel import entry
from ancrt.dsp.spectral import fast_size, power
from ancrt.paths.channels import squeeze_references
from ancrt.paths.model import PathModel

# A movement is an array of these. Times are in samples, and the others are natural logarithms.
STRETCH, FLOW, LATENCY, GAIN = range(4)
OVERSAMPLING = 16  # cubic interpolation is then within -110 dB up to a quarter of the rate
MARGIN = 32  # taps, for the ringing of a shift by part of a sample
EDGE_SAMPLES, EDGE_ORDER = 0.3, 10  # such a shift leaves the top quarter of the band in doubt
UNEVEN = 0.03  # of a path's move in phase is taken to be error, as air warms unevenly


def arrival(paths: Array) -> int:
    """The tap at which the paths are strongest."""
    return int(np.abs(paths).reshape(-1, paths.shape[-1]).max(axis=0).argmax())


class MovableTaps:
    """Impulse responses that can be stretched and delayed. Their gain at each resonance stays."""

    def __init__(self, taps: Array, longest: int) -> None:
        self._count, self._longest = taps.shape[-1], longest
        size = fast_size(self._count + 4 * MARGIN)
        rows = np.pad(taps.reshape(-1, self._count), ((0, 0), (MARGIN, 0)))
        spectra = rfft(rows.astype(float), size)  # `_interpolate` is compiled for one precision
        spectra[:, -1] /= 2  # on the finer grid, half the rate has a mirror image
        self._fine = OVERSAMPLING * irfft(spectra, OVERSAMPLING * size)
        self._taps, self._shape = taps, taps.shape[:-1]

    def moved(self, stretch: float, delay: float, gain: float = 0.0) -> Array:
        if not (stretch or delay or gain):
            return self._taps[..., : self._longest].copy()
        factor = math.exp(stretch)
        count = int(min(max(self._count * factor + delay + MARGIN, 1), self._longest))
        taps = np.zeros((len(self._fine), count))
        _interpolate(
            self._fine, OVERSAMPLING * (MARGIN - delay / factor), OVERSAMPLING / factor, taps
        )
        return (taps * (np.exp(gain) / factor)).reshape(*self._shape, count)


@entry
def _interpolate(rows: Array, first: float, step: float, values: Array) -> None:
    """Read the rows at `first + n·step`, where that lies within them.

    It uses Lagrange's cubic. A line would lose a little gain at each move, which adds up in P.
    """
    for row in range(len(rows)):
        for index in range(values.shape[1]):
            place = first + index * step
            if 1 <= place < rows.shape[1] - 2:
                whole = int(place)
                part, before, after = place - whole, rows[row, whole], rows[row, whole + 1]
                bend = (2 - part) * (rows[row, whole - 1] - 2 * before + after)
                bend += (1 + part) * (before - 2 * after + rows[row, whole + 2])
                values[row, index] = before + part * (after - before - (1 - part) * bend / 6)


class MovableModel:
    """Temperature stretches every path. Flow delays the feedback by as much as it hastens the
    primary path. The electronics' latency and gain apply to all that the speakers play."""

    def __init__(self, model: PathModel, room: int) -> None:
        self.base, self._room = model, room
        self._secondary = MovableTaps(model.secondary, room)
        self._shape = model.references, model.layout.speakers, -1
        self._feedback = (
            None
            if model.feedback is None
            else MovableTaps(model.feedback.reshape(self._shape), room)
        )

    def paths(self, movement: Array) -> tuple[Array, Array]:
        """The secondary paths, and the feedback paths by reference: zero if there are none."""
        stretch, flow, latency, gain = movement
        secondary = self._secondary.moved(stretch, latency, gain)
        if self._feedback is None:
            return secondary, np.zeros((*self._shape[:2], 1))
        feedback = self._feedback.moved(stretch, latency + flow, gain)
        feedback[..., 0] = 0  # a speaker's sample follows the reference sample that it answers
        return secondary, feedback

    def model(self, movement: Array, covariance: Array) -> PathModel:
        """The moved paths. Their errors grow with the move, and with the doubt about it."""
        (secondary, feedback), base = self.paths(movement), self.base
        errors = self._error(secondary, base.secondary_error, movement)
        model = replace(
            base, secondary=secondary, secondary_error=errors, movement=base.movement + movement
        )
        if base.feedback is None:
            return model
        rows, known = feedback.reshape(1, -1, feedback.shape[2]), base.feedback_error
        known = None if known is None else known.reshape(-1, known.shape[-1])
        errors = self._error(rows, known, movement, movement[FLOW], self.feedback_doubt(covariance))
        feedback, errors = (
            squeeze_references(one.reshape(self._shape), 0) for one in (feedback, errors)
        )
        return replace(model, feedback=feedback, feedback_error=errors)

    def feedback_doubt(self, covariance: Array) -> tuple[float, float]:
        """The variances of the feedback's delay, in samples squared, and of its gain."""
        if self.base.feedback is None:
            return 0.0, 0.0
        delay = np.array([arrival(self.base.feedback), 1, 1, 0])
        return float(delay @ covariance @ delay), float(covariance[GAIN, GAIN])

    def _error(
        self,
        paths: Array,
        known: Array | None,
        movement: Array,
        flow: float = 0.0,
        doubt: Sequence[float] = (0, 0),
    ) -> Array:
        """`flow` is the delay that the flow has added to these paths."""
        known = np.zeros((paths.shape[1], self.base.rate // 8 + 1)) if known is None else known
        size, bins = 2 * (known.shape[1] - 1), np.arange(known.shape[1])
        known = np.array([np.interp(bins * np.exp(movement[STRETCH]), bins, row) for row in known])
        finer, times = -(-paths.shape[2] // size), np.arange(paths.shape[2])
        gains, late = (
            power(rfft(taps, size * finer)[..., ::finer]).sum(axis=0)
            for taps in (paths, paths * times)
        )
        radians = 2 * np.pi * bins / size
        slip = (UNEVEN * movement[STRETCH] * radians) ** 2 * late
        slip += (doubt[0] * radians**2 + doubt[1]) * gains
        # The converters' filters do not move with the air, so the band's edge is soon unknown.
        # Nor can what they let alias be delayed, except by whole samples that then stay.
        delay = movement[LATENCY] - (0 if self.base.timing.drift else round(movement[LATENCY]))
        shift = np.sqrt(late.sum() / gains.sum()) * abs(movement[STRETCH])
        slips = np.array(self.base.timing.offsets)  # during identification
        shift += abs(delay + flow) + np.abs(slips - slips.round()).max()
        treble = gains[:, len(bins) // 2 :].mean(axis=1, keepdims=True)
        edge = min(shift / EDGE_SAMPLES, 1) ** 2 * treble
        slip = np.minimum(slip, gains) + edge * (bins / bins[-1]) ** EDGE_ORDER
        return known * np.exp(2 * movement[GAIN]) + slip
