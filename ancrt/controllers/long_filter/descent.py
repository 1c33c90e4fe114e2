"""One fit: conjugate-gradient steps on a window's equations, with Newton's step as the guide."""

import numpy as np
from numpy.fft import irfft

from ancrt.arrays import Array
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.dsp.spectral import TINY


class Descent:
    """The filter and its residual, as they move downhill. `sample_weights` is a(t)."""

    def __init__(
        self, equations: WindowEquations, weights: Array, residual: Array, sample_weights: Array
    ) -> None:
        self.weights, self.residual, self.sample_weights = weights, residual, sample_weights
        self._equations = equations
        self._last: tuple[Array, Array] | None = None  # step, and its sound
        self._gradient: Array | None = None
        self.first_cost = self.cost = self.product(residual, residual)

    def restart(self) -> None:
        """The penalty has changed, so the last step is no guide to the next."""
        self._last = None

    def product(self, first: Array, second: Array) -> float:
        return float(np.vdot(first * self.sample_weights, second))

    def propose(self, penalty: Array, taps: int, keep_rest: bool) -> tuple[Array, Array, float]:
        """Newton's filter of `taps`, the gains of each length, and the cost that it promises.

        With `keep_rest`, any later taps stay as they are.
        """
        if self._gradient is None:
            self._gradient = self._equations.gradient(self.residual * self.sample_weights)
        kept = self.weights * (np.arange(self.weights.shape[2]) >= taps) * keep_rest
        solution, gains = self._equations.solve(self._gradient, self.weights, kept, penalty, taps)
        if keep_rest:
            solution = np.concatenate([solution, kept[..., taps:]], axis=2)
        step = difference(solution, self.weights)
        fall = abs(np.sum(irfft(self._gradient)[..., : step.shape[2]] * step))
        return solution, gains, max(self.cost - fall, 0.0)

    def move(self, proposal: Array, penalty: Array) -> float:
        """Step towards `proposal` as far as is best. Returns by how much that lowered J."""
        equations, step = self._equations, difference(proposal, self.weights)
        sound = equations.sound(step)

        def inner(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
            heard = self.product(first[1], second[1])
            return heard + equations.penalised(penalty, first[0], second[0])

        shortened = proposal.shape[2] < self.weights.shape[2]  # then the whole step is needed
        if self._last is not None and not shortened:
            overlap = inner((step, sound), self._last) / (inner(self._last, self._last) + TINY)
            step, sound = difference(step, overlap * self._last[0]), sound - overlap * self._last[1]
        slope = inner((-self.weights, self.residual), (step, sound))
        curvature = inner((step, sound), (step, sound)) + TINY
        size = 1.0 if shortened else slope / curvature
        self.weights = difference(self.weights, -size * step)[..., : proposal.shape[2]]
        self.residual, self._gradient = self.residual - size * sound, None
        self._last = None if shortened else (step, sound)
        self.cost = self.product(self.residual, self.residual)
        return size * size * curvature


def difference(first: Array, second: Array) -> Array:
    """Of two filters, as long as the longer."""
    result = np.zeros((*first.shape[:2], max(first.shape[2], second.shape[2])))
    result[..., : first.shape[2]] = first
    result[..., : second.shape[2]] -= second
    return result
