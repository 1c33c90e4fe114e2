"""A Kalman filter on the four numbers of a movement, and on their speeds."""

from functools import lru_cache

import numpy as np

from ancrt.arrays import Array
from ancrt.paths.tracking.movement import FLOW, LATENCY, STRETCH

# Each row is for the stretch, the flow's delay, the latency and the gain. Delays are in seconds.
# By how much a speed changes in a second: as by 0.3 °C/s, 30 ppm, 1 ppm and 0.05 dB/s.
ACCELERATIONS = (5e-4, 3e-5, 1e-6, 0.006)
SPEED_SECONDS = (5.0, 1.0, 60.0, 1.0)  # that a speed lasts, if nothing confirms it
# The most that each can be in doubt: as by 6 °C, a fan's whole flow, a slow clock and 1 dB.
WIDEST = (0.01, 2e-4, 5e-5, 0.1)
ELECTRONIC_SHARE = 0.7  # of the secondary path's delay, which warming does not stretch
PLAUSIBLE = 16.0  # χ² of an innovation; chance gives about 4


@lru_cache(maxsize=8)
def _dynamics(seconds: float) -> tuple[Array, Array]:
    """The state's transition over that time, and the covariance that unit accelerations add."""
    advance, lasts = np.eye(8), np.array(SPEED_SECONDS)
    advance[:4, 4:] = np.diag(-lasts * np.expm1(-seconds / lasts))
    advance[4:, 4:] *= np.exp(-seconds / lasts)
    shape = np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
    return advance, np.kron(shape, np.eye(4))


class MovementFilter:
    """`movement` is the estimate, and `covariance` how far it may be off."""

    def __init__(self, rate: int, delay: int, drift: float = 0.0, feedback_delay: int = 0) -> None:
        """`delay` is the secondary path's, in samples. The latency's speed is beside `drift`."""
        self._drift = drift * np.eye(8)[LATENCY]
        # A path is stretched about tap 0, so with it comes a latency that undoes the electronics'.
        self._units = np.diag([1.0, rate, rate, 1.0])
        self._units[LATENCY, STRETCH] = -ELECTRONIC_SHARE * delay
        # In a duct, a flow also hastens S, by its share of the way from reference to microphone.
        if feedback_delay > delay:
            down, up = (1 - ELECTRONIC_SHARE) * delay, feedback_delay - ELECTRONIC_SHARE * delay
            self._units[LATENCY, FLOW] = -rate * down / (down + up)
        self._state, self._covariance = np.zeros(8), np.zeros((8, 8))

    @property
    def movement(self) -> Array:
        return self._units @ self._state[:4]

    @property
    def speed(self) -> Array:
        """In a second, beside the clocks' measured drift."""
        return self._units @ self._state[4:]

    @property
    def widest(self) -> Array:
        """The covariance of a movement of which nothing has been seen."""
        return self._units @ np.diag(np.square(WIDEST)) @ self._units.T

    def ahead(self, seconds: float) -> tuple[Array, Array]:
        """The movement that much later, and its covariance."""
        state, covariance = self._predicted(seconds)
        return self._units @ state[:4], self._units @ covariance[:4, :4] @ self._units.T

    def predict(self, seconds: float) -> None:
        self._state, self._covariance = self._predicted(seconds)

    def correct(self, information: Array, gradient: Array) -> Array:
        """Take a block's normal equations, and return the step that the movement took.

        An innovation that the covariance cannot account for shows that it was too small, as when
        a knob is turned, so it is first widened in proportion. The latency is left out of that. It
        changes suddenly only in steps, and no equation tells it from an opposite change of flow.
        """
        information, gradient = self._units.T @ information @ self._units, self._units.T @ gradient
        spread = information + information @ self._covariance[:4, :4] @ information
        scale = np.sqrt(np.abs(spread.diagonal())) + 1e-30  # rounding may leave one below zero
        whitened = spread / np.outer(scale, scale) + 1e-9 * np.eye(4)
        surprise = gradient / scale @ np.linalg.solve(whitened, gradient / scale)
        others = np.arange(8) % 4 != LATENCY
        added = max(surprise / PLAUSIBLE - 1, 0.0) * np.outer(others, others) * self._covariance
        prior = self._bounded(self._covariance + added)
        gained = np.eye(8)
        gained[:, :4] += prior[:, :4] @ information
        covariance = np.linalg.solve(gained, prior)
        step = covariance[:, :4] @ gradient
        self._state, self._covariance = self._state + step, (covariance + covariance.T) / 2
        return self._units @ step[:4]

    def hold(self, *numbers: int) -> None:
        """Drop their speeds, which may yet go on, and so become doubt. A measured drift stays."""
        speeds = np.add(numbers, 4)
        self._covariance[speeds, speeds] += self._state[speeds] ** 2
        self._state[speeds] = 0.0

    def jump(self, step: Array) -> None:
        self._state[:4] += np.linalg.solve(self._units, step)

    def widen(self, shares: tuple[float, float, float, float]) -> None:
        """Add so much of each number's `WIDEST` doubt."""
        self._covariance[:4, :4] += np.diag(np.multiply(shares, WIDEST) ** 2)

    def _predicted(self, seconds: float) -> tuple[Array, Array]:
        """Singer's model, in which a speed's own square adds to its variance.

        Otherwise a fan that starts or stops would seem too fast for a flow, and leave a part of
        its speed with the latency, where it lasts for minutes.
        """
        advance, noise = _dynamics(seconds)
        variances = np.square(ACCELERATIONS) + 2 * self._state[4:] ** 2 / SPEED_SECONDS
        noise = noise * np.concatenate([variances, variances])
        state = advance @ self._state + seconds * self._drift
        return state, self._bounded(advance @ self._covariance @ advance.T + noise)

    @staticmethod
    def _bounded(covariance: Array) -> Array:
        """No number is in more doubt than `WIDEST`, and no speed than that in a second."""
        scale = np.minimum((*WIDEST, *WIDEST) / (np.sqrt(np.abs(covariance.diagonal())) + 1e-30), 1)
        return covariance * scale * scale[:, None]
