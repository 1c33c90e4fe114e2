"""Removing from an error microphone the noise that the reference microphone heard first.

With x = n + F u and e = P n + S u, the controller works from x' = x - F̂ u, for which
e = P x' + (S - P (F - F̂)) u. Taking P x' out leaves the probe's response in near silence, and
that response is the very path that the controller has to know.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, lengthened
from ancrt.paths.identification.probe_recording import PADDING_SECONDS, Recording, centred

SAMPLES_PER_TAP = 8  # at least; with fewer the filter would learn the probe's response too
SETTLING_SECONDS = 0.2  # a stretch's start counts less: the sound before it was not recorded
RIDGE = 1e-5  # of the reference's power
# Of each of several references' spectrum, taken as noise of its own. Without it, two that are
# nearly alike would get large and opposite filters.
OWN_NOISE = 0.03
MOST_WORK = 2**28  # of one solve for several, as references³ · taps²: about 0.1 s


class References:
    """The reference microphones less the modelled feedback, ready for regression."""

    def __init__(self, recording: Recording, feedback: Sequence[Array]) -> None:
        count = len(feedback)
        trust = recording.trust[:count].min(axis=0)
        responses = np.array([recording.response(taps) for taps in feedback])
        noise = centred(recording.heard[:count] - responses, trust)
        rise = recording.samples(SETTLING_SECONDS)
        settled = recording.stack([fade(length, rise, rise // 2) for length in recording.lengths])
        self.weights = settled * trust
        self.spectrum = rfft(noise * recording.inside)
        self.tapered = rfft(noise * self.weights)
        supported = sum(recording.lengths) // (SAMPLES_PER_TAP * count)
        self.taps = min(recording.samples(PADDING_SECONDS), supported)
        if count > 1:
            self.taps = min(self.taps, math.isqrt(MOST_WORK // count**3))
        cross = np.einsum("rsf,qsf->rqf", self.tapered.conj(), self.tapered)
        lags = irfft(cross)[..., : self.taps].copy()
        own = np.einsum("rrn->rn", lags)
        own *= 1 + OWN_NOISE * (count > 1)
        own[:, 0] += RIDGE * own[:, 0].mean() + TINY
        self.inverse = ToeplitzInverse(lags)

    def through(self, taps: Array) -> Array:
        return irfft(np.sum(self.spectrum * rfft(taps, self.weights.shape[1])[:, None], axis=0))


def refine_primary(
    primary: Array, reference: References, disturbance: Array, trust: Array
) -> tuple[Array, Array]:
    """One least-squares step on the primary paths. Returns them, and the noise they predict."""
    primary = lengthened(primary, reference.taps)
    weights = reference.weights * trust
    predicted = reference.through(primary)
    residual = centred(disturbance - predicted, weights) * weights
    gradient = irfft(np.sum(reference.tapered.conj() * rfft(residual), axis=1))
    step = reference.inverse.solve(gradient[:, : reference.taps])
    change = reference.through(step)
    # The tapers make the Toeplitz matrix approximate, so search along the step.
    length = np.sum(residual * weights * change) / (np.sum((weights * change) ** 2) + TINY)
    return primary + length * step, predicted + length * change
