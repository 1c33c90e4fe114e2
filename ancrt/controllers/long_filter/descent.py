"""One fit: conjugate-gradient steps on a window's equations, with Newton's step as the guide."""

from typing import NamedTuple

import numpy as np
from numpy.fft import irfft

from ancrt.arrays import Array
from ancrt.compiled.kernel import entry
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.dsp.spectral import TINY, difference


class Direction(NamedTuple):
    """A change of the filter, and its sound."""

    taps: Array
    spectrum: Array
    sound: Array

    def less(self, share: float, other: "Direction") -> "Direction":
        taps, spectrum, sound = (share * part for part in other)
        return Direction(difference(self.taps, taps), self.spectrum - spectrum, self.sound - sound)


class Descent:
    """The filter and its residual, as they move downhill. `sample_weights` is a(t)."""

    def __init__(
        self, equations: WindowEquations, weights: Array, residual: Array, sample_weights: Array
    ) -> None:
        self.weights, self.residual, self.sample_weights = weights, residual, sample_weights
        self._equations, self.spectrum = equations, equations.spectrum(weights)
        self._last: Direction | None = None
        self._gradient: Array | None = None
        self.first_cost = self.cost = self.product(residual, residual)

    def restart(self) -> None:
        """The penalty has changed, so the last step is no guide to the next."""
        self._last = None

    def product(self, first: Array, second: Array) -> float:
        return weighted_product(first, second, self.sample_weights)

    def gains(self, penalty: Array, taps: int) -> Array:
        """By how much the best filter of each length lowers J."""
        return self._equations.gains(self._downhill(), self.spectrum, penalty, taps)

    def propose(self, penalty: Array, taps: int, keep_rest: bool) -> Array:
        """Newton's filter of `taps`. With `keep_rest`, any later taps stay as they are."""
        equations, weights, spectrum = self._equations, self.weights, self.spectrum
        pull = self._downhill()
        if weights.shape[2] > taps and not keep_rest:
            weights = weights[..., :taps]
            spectrum = equations.spectrum(weights)
            pull = pull + equations.bend(self.spectrum - spectrum)
        return difference(weights, -equations.solve(pull - penalty * spectrum, penalty, taps))

    def promise(self, proposal: Array) -> float:
        """The cost that Newton's filter should leave."""
        step = difference(proposal, self.weights)
        fall = abs(np.sum(irfft(self._downhill())[..., : step.shape[2]] * step))
        return max(self.cost - fall, 0.0)

    def _downhill(self) -> Array:
        if self._gradient is None:
            self._gradient = self._equations.gradient(self.residual * self.sample_weights)
        return self._gradient

    def move(self, proposal: Array, penalty: Array) -> float:
        """Step towards `proposal` as far as is best. Returns by how much that lowered J."""
        equations, taps = self._equations, difference(proposal, self.weights)
        spectrum = equations.spectrum(taps)
        step = Direction(taps, spectrum, equations.sound(spectrum))

        def inner(first: Direction, second: Direction) -> float:
            held = equations.penalised(penalty, first.spectrum, second.spectrum)
            return self.product(first.sound, second.sound) + held

        shortened = proposal.shape[2] < self.weights.shape[2]  # then the whole step is needed
        if (last := self._last) and not shortened:
            step = step.less(inner(step, last) / (inner(last, last) + TINY), last)
        slope = inner(Direction(-self.weights, -self.spectrum, self.residual), step)
        curvature = inner(step, step) + TINY
        size = 1.0 if shortened else slope / curvature
        self.weights = difference(self.weights, -size * step.taps)[..., : proposal.shape[2]]
        self.spectrum = self.spectrum + size * step.spectrum
        self.residual, self._gradient = self.residual - size * step.sound, None
        self._last = None if shortened else step
        self.cost = self.product(self.residual, self.residual)
        return size * size * curvature


@entry
def weighted_product(first: Array, second: Array, weights: Array) -> float:
    total = 0.0
    for row in range(len(first)):
        for sample in range(len(weights)):
            total += first[row, sample] * second[row, sample] * weights[sample]
    return total
