"""A run's duct with warmer or colder air, or with louder or quieter speakers.

Sound crosses warmer air sooner, so each path shrinks in time, about the electronics' latency.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.excerpt import SAMPLES_PER_TAP, Excerpt, filtered, fitted_paths
from ancrt.paths.tracking.movement import MovableTaps

AIR_KELVIN = 293.15  # a run does not know its temperature, so it is taken to be 20 °C
PRIMARY_SECONDS = 0.128  # of the primary path, where it has to be fitted
ARRIVAL_SHARE = 0.5  # of a path's peak: the direct sound may be weaker than an echo
SPARE_TAPS = 64  # for the ringing of a shift by part of a sample


@dataclass(frozen=True)
class Drift:
    warming_celsius: float = 0.0
    gain_db: float = 0.0

    @property
    def stretch(self) -> float:
        """The logarithm of the factor on each travel time."""
        return -0.5 * math.log1p(self.warming_celsius / AIR_KELVIN)


class DriftingDuct:
    def __init__(self, fixed: BoardFilter, excerpt: Excerpt) -> None:
        self.excerpt, self._references = excerpt, fixed.references
        self._heard = fixed.microphones
        noise = excerpt.noise[:, : fixed.references]
        most = len(noise) // (SAMPLES_PER_TAP * max(fixed.references, 1))
        taps = min(round(PRIMARY_SECONDS * fixed.rate), most) if fixed.references else 0
        self._primary = fitted_paths(noise, excerpt.disturbance, taps) if taps else None
        self.latency = self._latency()

    def paths(self, drift: Drift) -> tuple[Array, Array]:
        """The secondary paths, and the feedback to each of the filter's inputs."""
        secondary, feedback = (
            stretched(paths, drift.stretch, self.latency) * 10 ** (drift.gain_db / 20)
            for paths in (self.excerpt.secondary, self.excerpt.feedback)
        )
        feedback[..., 0] = 0
        return secondary, feedback

    def after(self, drift: Drift) -> Excerpt:
        """The same noise at the references, in the duct as it would be."""
        noise, disturbance = self.excerpt.noise[:, : self._references], self.excerpt.disturbance
        if self._primary is not None and drift.stretch:
            moved = stretched(self._primary, drift.stretch, 0.0)
            change = moved - lengthened(self._primary, moved.shape[2])
            disturbance = disturbance + filtered(change, noise)
        secondary, feedback = self.paths(drift)
        return replace(
            self.excerpt,
            noise=np.column_stack([noise, disturbance[:, : self._heard]]),
            disturbance=disturbance,
            secondary=secondary,
            feedback=feedback,
        )

    def _latency(self) -> float:
        """Sound from a speaker reaches the reference and the error microphone after the latency
        and a part of the primary path each. Without all three paths it is taken to be zero, which
        overstates the drift."""
        secondary, feedback = self.excerpt.secondary[0, 0], self.excerpt.feedback[0, 0]
        if self._primary is None or not feedback.any():
            return 0.0
        there, back = arrival(secondary), arrival(feedback)
        return float(
            np.clip((there + back - arrival(self._primary[0, 0])) / 2, 0, min(there, back))
        )


def stretched(paths: Array, stretch: float, about: float) -> Array:
    """Impulse responses whose times from the tap `about` are multiplied by exp(stretch)."""
    if not stretch:
        return paths.copy()
    longest = round(paths.shape[-1] * max(math.exp(stretch), 1)) + SPARE_TAPS
    moved = MovableTaps(paths, longest).moved(stretch, -about * math.expm1(stretch), 0.0)
    return lengthened(moved, paths.shape[-1])


def arrival(path: Array) -> int:
    """The tap at which the direct sound arrives."""
    return int(np.argmax(np.abs(path) >= ARRIVAL_SHARE * np.abs(path).max()))
