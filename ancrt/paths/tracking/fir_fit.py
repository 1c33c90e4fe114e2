"""The least-squares FIR filters from a few seconds of some signals to others."""

from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, fast_size

RIDGE = 1e-8  # of each input's power
TAPER_SHARE = 0.25  # of the samples at each end, so that tones stay narrow
MOST_WORK = 2**27  # of a solve, as inputs³ · taps²


class FirFit(NamedTuple):
    filters: Array  # (targets, inputs, taps)
    left: Array  # of the targets
    weights: Array  # of each sample
    covariance: Array  # of the weighted inputs and the prior, as (inputs, inputs, lags)


class _Direction(NamedTuple):
    """A change of each target's filters, its sound, and the prior's matrix times it."""

    taps: Array
    sound: Array
    pull: Array

    def plus(self, shares: Array, other: "_Direction") -> "_Direction":
        pairs = zip(self, other, strict=True)
        return _Direction(*(ours + (shares * theirs.T).T for ours, theirs in pairs))


def affordable_taps(inputs: int) -> int:
    return int(np.sqrt(MOST_WORK / inputs**3))


def fit_firs(
    inputs: Array,
    targets: Array,
    taps: int,
    *,
    steps: int = 3,
    envelope: Array | float = 1.0,
    prior: Array | None = None,
    most_sound: float = np.inf,
) -> FirFit:
    """Minimise Σ envelope²·|targets - filters * inputs|² + filters·prior·filters.

    Signals are in rows that end together, and the inputs' earlier samples are the filters' past.
    The `prior` is an earlier fit's covariance. The steps are of conjugate gradients, with the
    tapered inputs' Toeplitz matrix as the guide. If the filters' sound can have no more power than
    `most_sound`, each step is damped to suit, so that no band with little input gets a wild gain.
    """
    inputs, left = (rows - rows.mean(axis=1, keepdims=True) for rows in (inputs, targets))
    count, past = left.shape[1], inputs.shape[1] - left.shape[1]
    lags = taps if prior is None else prior.shape[2]
    size = fast_size(past + count + lags)
    envelope = envelope * fade(count, *[TAPER_SHARE * count] * 2)
    spectra, tapered = rfft(inputs, size), rfft(inputs[:, past:] * envelope, size)
    prior = np.zeros((len(inputs), len(inputs), taps)) if prior is None else prior
    covariance = irfft(tapered.conj()[:, None] * tapered)[..., :lags] + prior
    guide, weights = covariance[..., :taps].copy(), envelope**2
    energies = covariance[..., 0].diagonal()
    half = rfft(prior[..., :taps] * np.append(0.5, np.ones(taps - 1)), fast_size(2 * taps))
    prior_spectrum = half.conj() + half.transpose(1, 0, 2)

    def by_prior(filters: Array) -> Array:
        spectrum = rfft(filters, fast_size(2 * taps))[:, None]
        return irfft(np.sum(prior_spectrum * spectrum, axis=2))[..., :taps]

    def inner(first: _Direction, second: _Direction) -> Array:
        return (first.sound * second.sound) @ weights + np.sum(first.taps * second.pull, (1, 2))

    filters = np.zeros((len(left), len(inputs), taps))
    total = last = _Direction(filters, 0 * left, filters)
    targets, curvature = left, np.ones(len(left))
    for _ in range(steps):
        ridge = RIDGE + taps / count * np.var(left * envelope, axis=1).sum() / most_sound
        guide[..., 0] = covariance[..., 0] + np.diag(ridge * energies + TINY)
        weighted = rfft(np.pad(left * weights, ((0, 0), (past, 0))), size)
        gradients = irfft(spectra.conj() * weighted[:, None])[..., :taps] - total.pull
        filters = np.array(list(map(ToeplitzInverse(guide).solve, gradients)))
        sound = irfft(np.sum(spectra * rfft(filters, size), axis=1))[:, past : past + count]
        step = _Direction(filters, sound, by_prior(filters))
        last = step.plus(-inner(step, last) / curvature, last)
        curvature = inner(last, last) + TINY
        total = total.plus(np.sum(gradients * last.taps, axis=(1, 2)) / curvature, last)
        left = targets - total.sound
    return FirFit(total.taps, left, weights, covariance)
