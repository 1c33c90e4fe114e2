"""Measures the speakers' paths during control, with a probe that hides under the noise.

During control the drive follows the references, so an error in S or F looks just like one in P. A
probe v tells them apart: the equation's error is r = A·x + ΔG·v, where ΔG = ΔS - P·ΔF. Fitting both
terms takes the noise out, so a faint probe is enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, fast_size, power, resized, running_mean, smooth
from ancrt.paths.history import RingColumns
from ancrt.paths.identification.denoise import denoise
from ancrt.paths.identification.probe_signal import PROBE_STREAM
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.fir_fit import affordable_taps, fit_firs

PROBE_SECONDS, PATH_SECONDS = 1.2, 0.15
FADE_SECONDS = 0.02
LEVEL_SECONDS = 0.025  # to either side, for the noise's level
ORDINARY_RISE = 1.5  # of that level, which a steady noise reaches by chance
# The probe's power at the microphones: a muted duct gets 1 dB louder, and a quiet one stays so.
OF_RESIDUAL, OF_NOISE = 0.25, 0.008
WEAKEST = 0.03  # of the paths' peak power gain: where they are weaker, the probe grows no more
MOST_PEAK = 0.25  # of the limit
CHANGED, MOVED = 0.02, 0.002  # of the probe's sound: a smaller change of shape, or move, is left
CLEAR = 0.25  # of it: with more scatter, finding no change proves nothing
BEYOND_SCATTER = 2.0  # times the decoy's sound, or a gust during the probe could pass for a change
MODEL_FLOOR = 0.01  # of the paths' power gain: a movement describes no duct better
WORTH_REFINING = 0.8  # of the model's error: a probe that leaves more is the last
FIT_STEPS = 6  # with fewer, a large error of P would spill into ΔG
ITERATIONS = 5  # of Gauss and Newton's method
NUDGE = 1e-2  # of a standard deviation, for the derivatives


class ProbeFinding(NamedTuple):
    step: Array  # of the movement
    covariance: Array
    reshaped: Array | None  # taps to add to the secondary paths, if no movement explains ΔG
    clear: bool = True  # a large change would have shown
    error: Array | None = None  # the power of the error that those taps leave, as `PathModel`'s


class MaskedProbe:
    """`samples` is added to the drive."""

    def __init__(
        self, model: PathModel, masker: RingColumns, limit: float, seed: int, share: float = 1.0
    ) -> None:
        """The probe's sound is shaped, in every band, by what was heard in the `masker`.

        It has this `share` of its usual power.
        """
        speakers, self._model = model.layout.speakers, model
        count = round(PROBE_SECONDS * model.rate * speakers**0.5)
        size, window = fast_size(count), np.hanning(len(masker.frames))
        left, noise = (
            smooth(power(rfft(one.T * window, size)).sum(axis=0) / (window @ window), least=30)
            for one in (masker.residual, masker.disturbance)
        )
        gains = power(rfft(model.secondary, size)).sum(axis=(0, 1))
        density = share * (OF_RESIDUAL * left + OF_NOISE * noise)
        density /= smooth(gains) + WEAKEST * gains.max()
        phases = np.random.default_rng([PROBE_STREAM, 1, seed]).random((2, speakers, len(density)))
        both = irfft(np.sqrt(size * density) * np.exp(2j * np.pi * phases))[..., :count]
        both *= fade(count, *[FADE_SECONDS * model.rate] * 2)
        both *= min(1.0, MOST_PEAK * limit / (np.abs(both).max() + TINY))
        self._played, self._decoy = both  # the decoy is never played, and so shows the fit's noise
        self.samples = self._played.T

    def explain(
        self,
        noise: Array,
        error: Array,
        envelope: Array,
        change: Callable[[Array, int], Array],
        doubt: Array,
        refining: bool = False,
    ) -> ProbeFinding:
        """From the references less the feedback, r and its weights, for as long as it played.

        `change` gives the spectrum of ΔG for a step of the movement, whose covariance is `doubt`.
        When `refining`, the model and the probe are weighed by their errors at each frequency.
        """
        rate, inputs = self._model.rate, np.vstack([noise, self._played])
        taps = min(round(PATH_SECONDS * rate), self._model.room, affordable_taps(len(inputs)))
        late, envelope = slice(taps // 2, None), envelope * _in_lulls(noise, rate)
        fit = fit_firs(inputs, error[:, late], taps, steps=FIT_STEPS, envelope=envelope[late])
        found = fit.filters[:, len(noise) :]
        scatter = fit_firs(self._decoy, fit.left, taps, steps=2, envelope=envelope[late]).filters
        # Each unknown has taken some noise out of what the decoy saw, and put it into the taps.
        samples = fit.weights.sum() ** 2 / (fit.weights @ fit.weights + TINY)
        scatter /= max(1 - taps * len(inputs) / (samples + TINY), 0.2)
        size = fast_size(4 * taps)
        spectrum, gains = rfft(found, size), power(rfft(self._model.secondary, size))
        noises = np.apply_along_axis(smooth, 2, power(rfft(scatter, size)))
        # Bins that are closer than the taps resolve repeat each other, and each has two parts.
        weights = np.sqrt(2 * taps / size / (noises + MODEL_FLOOR * gains + TINY))
        step, covariance = _fit_movement(spectrum, weights, lambda one: change(one, size), doubt)
        density = smooth(power(rfft(self._played, fast_size(self._played.shape[1]))).sum(axis=0))
        density = np.interp(
            np.linspace(0, 1, size // 2 + 1), np.linspace(0, 1, len(density)), density
        )
        moved = change(step, size)
        left, explained, chance, whole = (
            np.sum(one @ density) for one in (power(spectrum - moved), power(moved), noises, gains)
        )
        if refining and self._model.secondary_error is not None:
            known = resized(self._model.secondary_error, len(density))
            added, error = _weighed(spectrum, known, noises.sum(axis=0, keepdims=True))
            before, after = (np.sum(one @ density) for one in (known, error))
            worth_it = max(after / WORTH_REFINING, MODEL_FLOOR * whole) < before
            if worth_it and left < BEYOND_SCATTER * (chance + before):
                return ProbeFinding(0 * step, covariance, added[..., :taps], error=error)
        if left < BEYOND_SCATTER * chance + CHANGED * whole:
            clear = bool(chance < CLEAR * whole and samples > taps * len(inputs))
            return ProbeFinding(step * (explained > MOVED * whole), covariance, None, clear)
        for path in np.ndindex(found.shape[:2]):
            found[path] = denoise(found[path], scatter[path], rate)
        # ΔG is expected to go with S, so a band whose noise is far stronger tells nothing.
        expected = np.apply_along_axis(smooth, 2, gains) * (left - chance) / whole
        added, error = _weighed(rfft(found, size), expected, noises)
        return ProbeFinding(0 * step, covariance, added[..., :taps], error=error)


def _weighed(found: Array, expected: Array, noise: Array) -> tuple[Array, Array]:
    """Wiener's estimate of the change, as taps, and its error's power over all microphones.

    `expected` is the change's power before it was measured, and `noise` the measurement's.
    """
    share = expected / (expected + noise + TINY)
    return irfft(share * found), (share * noise).sum(axis=0)


def _in_lulls(noise: Array, rate: int) -> Array:
    """The root of each sample's weight. r goes with the noise, so the lulls show a probe best."""
    reach = round(LEVEL_SECONDS * rate)
    centred = noise - noise.mean(axis=1, keepdims=True)
    level = running_mean(running_mean(np.sum(centred**2, axis=0), reach), reach) + TINY
    level = np.maximum(level, np.append(level[:reach], level[:-reach]))  # r comes later
    return np.sqrt(np.minimum(ORDINARY_RISE * np.median(level) / level, 1))


def _fit_movement(
    found: Array, weights: Array, change: Callable[[Array], Array], doubt: Array
) -> tuple[Array, Array]:
    """The most likely step, and its covariance. It is solved for in standard deviations."""
    root, step = np.linalg.cholesky(doubt), np.zeros(4)
    for _ in range(ITERATIONS):
        now = change(root @ step)
        nudged = np.array([change(root @ (step + NUDGE * unit)) for unit in np.eye(4)])
        slopes = ((nudged - now) * weights / NUDGE).reshape(4, -1)
        information = (slopes.conj() @ slopes.T).real + np.eye(4)
        pull = (slopes.conj() @ ((found - now) * weights).ravel()).real - step
        step = step + np.linalg.solve(information, pull)
    return root @ step, root @ np.linalg.inv(information) @ root.T
