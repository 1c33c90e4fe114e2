"""The fit of one path, from one speaker to one microphone."""

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.arrays import Array
from ancrt.dsp.spectral import RIDGE, TINY
from ancrt.paths.identification.denoise import denoise, trim
from ancrt.paths.identification.evidence import Evidence
from ancrt.paths.identification.probe_recording import Recording
from ancrt.paths.identification.under_tones import filled_in

DETECTION = 6.5  # standard deviations; noise alone reaches this at one lag in 1e10
WORTH = 1.6  # noise variances: a run of taps must hold this much on average to be fitted
LEAD_SECONDS = 0.002  # kept before the first significant tap
TAIL_SHARE = 0.8  # of the significant taps' span, added after it: the bass rings on unseen
SQUARED_NORMAL_MEDIAN = 0.455
ROUNDING = 1e-13  # of the response's energy: a tap below this is not worth fitting
HOPELESS_ERROR = 0.5  # halves that differ by this much have found only noise


class PathFit:
    """A path's taps, refined as the recording grows.

    Even and odd stretches are fitted apart. Each half tests the other's taps on samples that they
    were not fitted to, and noise that has nothing to do with the probe drops out of that test.
    """

    evidence: Evidence
    variance: float  # of the noise on each tap of `evidence.whitened`
    noise_ratio: float  # that over the energy of all its taps

    def __init__(self, longest: int) -> None:
        self.longest = longest  # taps, with the delay
        self.forget()

    def forget(self) -> None:
        self.taps = np.zeros(1)
        self.span = slice(0, 0)  # the taps that are fitted
        self.delay = 0  # of the strongest tap
        self.error = np.inf  # the power of the model's error, over that of the response
        self.scatter = np.zeros(1)  # a sample of the noise in the fitted taps
        self.cut_off = 0.0  # the part of `error` that lies past the last tap

    @property
    def found(self) -> bool:
        return self.span.stop > 0

    def deconvolve(self, recording: Recording, heard: Array) -> None:
        """Start from the plain quotient of spectra, which is exact where there is no noise."""
        cross = np.sum(recording.spectrum.conj() * rfft(heard), axis=0)
        self.taps = irfft(cross / (recording.density.sum(axis=0) + TINY))[: self.longest]
        self.span = slice(0, len(self.taps))

    def refine(self, recording: Recording, heard: Array, trust: Array) -> None:
        """Choose the span of taps afresh, and take one Gauss-Newton step within it."""
        self.evidence = Evidence(recording, heard, trust, self.taps, self.delay)
        energy = self.evidence.whitened[: max(self.longest, recording.size // 2)] ** 2
        self.variance = self._noise_variance(energy)
        energy = energy[: self.longest]
        if not energy.max() > DETECTION**2 * self.variance:
            self.forget()
            return
        self.delay = int(np.argmax(energy))
        self.noise_ratio = self.variance / energy.sum()
        span = self._significant_span(energy, recording.samples(LEAD_SECONDS))
        if span.start > self.span.start or span.stop < self.span.stop:
            self.taps = _within(self.taps, span)
            self.evidence = Evidence(recording, heard, trust, self.taps, self.delay)
        self.span = span
        step, scatter = self._solve_halves()
        self.taps = _within(self.taps, span)
        self.taps[span] += step
        self._judge(recording, scatter)

    def _noise_variance(self, energy: Array) -> float:
        """The larger of two estimates, since noise that comes in bursts can fool either."""
        outside = np.delete(energy, self.span)
        enough = len(outside) > len(energy) // 4
        typical = np.median(outside) / SQUARED_NORMAL_MEDIAN if enough else 0.0
        return float(max(self.evidence.variance, typical, ROUNDING * energy.sum()))

    def _significant_span(self, energy: Array, lead: int) -> slice:
        """The run of taps around the strongest that stands furthest above the noise."""
        worth = energy - WORTH * self.variance
        first = self.delay - int(np.argmax(np.cumsum(worth[self.delay :: -1])))
        last = self.delay + int(np.argmax(np.cumsum(worth[self.delay :])))
        stop = last + lead + round(TAIL_SHARE * (last - first))
        return slice(max(0, first - lead), min(stop, len(energy)))

    def _solve_halves(self) -> tuple[Array, Array | None]:
        """The pooled step, and a sample of its noise if both halves hold some probe."""
        information, gradient = (
            np.array([rows[0::2].sum(axis=0), rows[1::2].sum(axis=0)])
            for rows in (self.evidence.information, self.evidence.gradient)
        )
        shares = information.sum(axis=1) / information.sum()
        lags = irfft(information)[:, : self.span.stop - self.span.start]
        lags[:, 0] *= 1 + RIDGE
        halves = zip(lags[:, None, None], irfft(gradient)[:, None, self.span], strict=True)
        steps = np.vstack([ToeplitzInverse(matrix).solve(right) for matrix, right in halves])
        scatter = np.sqrt(shares.prod()) * (steps[0] - steps[1]) if shares.all() else None
        return shares @ steps, scatter

    def _judge(self, recording: Recording, scatter: Array | None) -> None:
        if scatter is None:
            return
        whitened, span = self.evidence.whitened, self.span
        signal = whitened[span] @ whitened[span] + TINY
        noise = self.evidence.whiten(scatter)
        if noise @ noise > HOPELESS_ERROR * signal:
            self.forget()
            return
        count = span.stop - span.start
        # A long ring passes for noise once it is cut, so then the last taps are counted with it.
        first = span.stop - count // 3 if span.stop == self.longest else span.stop
        beyond = whitened[first : max(span.stop, min(span.stop + count, recording.size // 2))]
        self.cut_off = max(0.0, float((beyond @ beyond - len(beyond) * self.variance) / signal))
        both = np.array([self.taps, np.pad(scatter, (span.start, 0))])
        noises = self.evidence.tonal_noise, self.evidence.tap_noise
        taps, scatter = filled_in(both, *noises, recording.rate)[:, span]
        self.scatter = scatter
        self.taps[span] = denoise(taps, scatter, recording.rate)
        self.error = recording.gain(scatter) / (recording.gain(self.taps) + TINY) + self.cut_off
        self.taps = trim(self.taps, self.error)


def _within(taps: Array, span: slice) -> Array:
    """The taps up to the span's end, with zeros before its start."""
    kept = np.zeros(span.stop)
    inside = taps[span]
    kept[span.start : span.start + len(inside)] = inside
    return kept
