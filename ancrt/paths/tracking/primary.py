"""The primary paths, from the references to the error microphones, by recursive least squares."""

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, lengthened, through
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.fir_fit import affordable_taps, fit_firs
from ancrt.paths.tracking.movement import FLOW, STRETCH, MovableTaps

PRIMARY_SECONDS = 0.25  # as long as a duct rings
SAMPLES_PER_TAP = 4  # at least
MEMORY_SECONDS = 1.5  # of noise as loud as that which the paths rest on


class PrimaryPaths:
    """Old samples are forgotten only as fast as new ones bring energy, so silence costs nothing."""

    def __init__(self, model: PathModel) -> None:
        self._rate, layout = model.rate, model.layout
        self.longest = min(round(PRIMARY_SECONDS * model.rate), affordable_taps(layout.references))
        self._empty = np.zeros((layout.microphones, layout.references, 1))
        self.forget()

    def forget(self) -> None:
        references = self._empty.shape[1]
        self._covariance, self._samples = np.zeros((references, references, self.longest)), 0.0
        self._set(self._empty, np.zeros(4))

    def scale(self, gain: float) -> None:
        self._set(gain * self._taps, self._fitted_at)

    def at(self, movement: Array) -> Array:
        """As (microphones, references, taps)."""
        since = movement - self._fitted_at
        if not since.any():
            return self._taps
        return self._movable.moved(since[STRETCH], -since[FLOW])

    def learn(
        self, noise: Array, residual: Array, movement: Array, envelope: Array | float = 1.0
    ) -> float:
        """Take the references less the feedback, and the error that the paths left of the equation.

        It returns the share of that error which a change of the paths explains, beyond chance.
        """
        count, references = residual.shape[1], len(noise)
        known = np.trace(self._covariance[..., 0]) / (self._samples + TINY) + TINY
        fresh = count * min(np.var(noise[:, -count:] * envelope, axis=1).sum() / known, 1.0)
        kept = np.exp(-fresh / (MEMORY_SECONDS * self._rate))
        first, self._samples = not self._samples, kept * self._samples + fresh
        taps = int(np.clip(self._samples // (SAMPLES_PER_TAP * references), 1, self.longest))
        prior, steps = kept * self._covariance, 4 if first else 1
        old = self.at(movement)[..., : self.longest]
        sound = np.var(through(old, noise)[:, -count:] + residual, axis=1).sum()
        limits = {"prior": prior, "most_sound": sound + TINY}
        fit = fit_firs(noise, residual, taps, steps=steps, envelope=envelope, **limits)
        self._covariance = fit.covariance
        self._set(lengthened(old, taps) + lengthened(fit.filters, old.shape[2]), movement)
        centred = residual - residual.mean(axis=1, keepdims=True)
        before, after = (np.sum(one**2 @ fit.weights) + TINY for one in (centred, fit.left))
        chance = min(2 * taps * references * fresh / (count * self._samples + TINY), 0.5)
        return float(max(1 - after / before / (1 - chance), 0.0))

    def _set(self, taps: Array, movement: Array) -> None:
        self._taps, self._fitted_at = taps, movement
        self._movable = MovableTaps(taps, 2 * self.longest)
