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
    half = rfft(prior[..., :taps] * np.append(0.5, np.ones(taps - 1)), size)
    prior_spectrum = half.conj() + half.transpose(1, 0, 2)

    def pulled(filters: Array) -> Array:
        return irfft(np.einsum("rqf,cqf->crf", prior_spectrum, rfft(filters, size)))[..., :taps]

    def inner(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
        return (first[1] * second[1]) @ weights + np.sum(first[0] * pulled(second[0]), axis=(1, 2))

    filters = np.zeros((len(left), len(inputs), taps))
    last, curvature = (filters, 0 * left), np.ones(len(left))
    for _ in range(steps):
        ridge = RIDGE + taps / count * np.var(left * envelope, axis=1).sum() / most_sound
        guide[..., 0] = covariance[..., 0] + np.diag(ridge * energies + TINY)
        weighted = rfft(np.pad(left * weights, ((0, 0), (past, 0))), size)
        gradients = irfft(spectra.conj() * weighted[:, None])[..., :taps] - pulled(filters)
        step = np.array(list(map(ToeplitzInverse(guide).solve, gradients)))
        sound = irfft(np.sum(spectra * rfft(step, size), axis=1))[:, past : past + count]
        overlap = (inner((step, sound), last) / curvature)[:, None]
        last = step - overlap[..., None] * last[0], sound - overlap * last[1]
        curvature = inner(last, last) + TINY
        sizes = (np.sum(gradients * last[0], axis=(1, 2)) / curvature)[:, None]
        filters, left = filters + sizes[..., None] * last[0], left - sizes * last[1]
    return FirFit(filters, left, weights, covariance)
