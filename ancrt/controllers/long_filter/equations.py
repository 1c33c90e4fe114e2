"""The least-squares problem that one window of samples poses."""

from functools import cached_property

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.arrays import Array
from ancrt.dsp.segments import Segments
from ancrt.dsp.spectral import TINY, power

ROUNDING = 1e-11  # of the diagonal, added to it
STALE = 0.25  # of the Hessian at any frequency: a penalty that moves less needs no new inverse


class WindowEquations:
    """Minimises J(w) = Σ a(t)·|v * (d - s * w * x)|² + Σ Λ(f)·|W(f)|².

    x is the references, d the disturbances, s the secondary paths, v the error's weighting, a the
    samples' weights and Λ a penalty. A filter w is (speakers, references, taps). The gradient is
    exact. The Hessian is that of the tapered references, which is block Toeplitz, so a step needs
    a line search and leaves a little for the next.
    """

    def __init__(
        self, references: Array, disturbances: Array, secondary: Array, weighting: Array, taps: int
    ) -> None:
        span = taps + secondary.shape[2] + len(weighting) - 2
        self._segments = segments = Segments(references.shape[1], span)
        self.size, self.span, self._references = segments.size, span, references
        self._spectra = segments.spectra(references)
        self.weighting = rfft(weighting, self.size)
        self._paths = rfft(secondary, self.size) * self.weighting
        self._inverted: Array | None = None  # the penalty in `_inverse`
        self.targets = float(weighting[0]) * disturbances
        if len(weighting) > 1:
            each = segments.spectra(disturbances)[:, None]
            self.targets = np.vstack([segments.filter(self.weighting[None, None], d) for d in each])

    def spectrum(self, weights: Array) -> Array:
        """The other methods take a filter in this form."""
        return rfft(weights, self.size)

    def sound(self, spectrum: Array, last: int | None = None) -> Array:
        """v * s * w * x at each microphone."""
        through = np.sum(self._paths[:, :, None] * spectrum, axis=1)
        return self._segments.filter(through, self._spectra, last)

    def residual(self, weights: Array) -> Array:
        return self.targets - self.sound(self.spectrum(weights))

    def drive(self, spectrum: Array) -> Array:
        """w * x for each speaker."""
        return self._segments.filter(spectrum, self._spectra)

    def gradient(self, weighted_residual: Array) -> Array:
        """The spectrum of -∇J/2 without the penalty, given a(t) times the residual."""
        cross = self._segments.correlate(weighted_residual, self._spectra)
        return np.sum(self._paths.conj()[:, :, None] * cross[:, None], axis=0)

    def taper(self, envelope: Array, onset: float) -> None:
        """Form the Hessian, for an a(t) that is about the square of this smooth `envelope`.

        `spread_curvature` is its diagonal for the same noise in bursts of `onset` samples.
        """
        # Its ridge lies below the rounding of single precision.
        segments, tapered = self._segments, np.multiply(self._references, envelope, dtype=float)
        lags = irfft(segments.correlate(tapered, segments.spectra(tapered)))[..., : self.span + 1]
        lags[..., 0] /= 2
        half = rfft(lags, self.size)
        covariance = half.conj() + half.transpose(1, 0, 2)
        mixing = np.einsum("cvf,cuf->vuf", self._paths.conj(), self._paths)
        self._hessian = np.einsum("vuf,rqf->vruqf", mixing, covariance)
        # A Bohman lag window keeps the smoothed spectrum above zero.
        place = np.arange(self.span + 1) / (self.span + 1)
        window = (1 - place) * np.cos(np.pi * place) + np.sin(np.pi * place) / np.pi
        self._smoothed_lags = lags * window
        own_lags = np.einsum("rrn->rn", self._smoothed_lags)
        smoothed = 2 * rfft(own_lags, self.size).real
        self.reference_density = np.maximum(smoothed, 0.0)  # (references, bins)
        self._gains = gains = power(self._paths).sum(axis=0)[:, None]
        self.curvature = gains * self.reference_density
        # Each reference is measured against its own level, so its input's gain does not matter.
        self.mean_curvature = self.curvature.mean(axis=(0, 2), keepdims=True)
        spread = 2 * rfft(own_lags * np.exp(-np.arange(self.span + 1) / onset), self.size).real
        self.spread_curvature = gains * np.maximum(spread, 0.0)

    @cached_property
    def own_curvature(self) -> Array:
        """Each reference's, as the others' filters make up for it: the Schur complement."""
        if len(self._references) == 1:
            return self.curvature
        half = rfft(self._smoothed_lags, self.size).T
        ridge = (
            np.eye(len(self._references)) * (ROUNDING * self.reference_density.T + TINY)[:, None]
        )
        inverse = np.linalg.inv(half + half.conj().swapaxes(1, 2) + ridge)
        return self._gains / np.abs(np.einsum("frr->rf", inverse))

    def gains(self, gradient: Array, spectrum: Array, penalty: Array, taps: int) -> Array:
        """By how much the best filter of each length up to `taps` lowers J, against none."""
        return self._factorise(penalty, taps, self._in_time(gradient + self.bend(spectrum), taps))

    def solve(self, pull: Array, penalty: Array, taps: int) -> Array:
        """Newton's step of `taps`, given the spectrum of -∇J/2."""
        if not self._will_guide(penalty, taps):
            self._factorise(penalty, taps)
        return self._inverse.solve(self._in_time(pull, taps)).reshape(*pull.shape[:2], taps)

    def bend(self, spectrum: Array) -> Array:
        """The Hessian times a filter."""
        return np.sum(self._hessian * spectrum, axis=(2, 3))

    def _in_time(self, spectra: Array, taps: int) -> Array:
        return irfft(spectra)[..., :taps].reshape(-1, taps)

    def _will_guide(self, penalty: Array, taps: int) -> bool:
        """The last inverse still does, as the line search makes up for a small difference."""
        if self._inverted is None or self._inverse.taps != taps:
            return False
        change = np.abs(penalty - self._inverted)
        return bool(np.all(change <= STALE * (self.curvature + self._inverted)))

    def _factorise(self, penalty: Array, taps: int, right_side: Array | None = None) -> Array:
        count = self._hessian.shape[0] * self._hessian.shape[1]
        matrix = self._hessian.reshape(count, count, -1).copy()
        np.einsum("iif->if", matrix)[:] += penalty.reshape(count, -1)
        lags = irfft(matrix)[..., :taps]
        lags[..., 0] += np.diag(ROUNDING * count * lags[..., 0].diagonal() + TINY)
        self._inverse, self._inverted = ToeplitzInverse(lags, right_side), penalty
        return self._inverse.gains

    def share(self, change: Array, paths: Array) -> float:
        """The power that a change of the secondary paths makes of the references, over theirs."""
        density = self.reference_density.sum(axis=0)
        changed, whole = (np.sum(power(rfft(one, self.size)) @ density) for one in (change, paths))
        return float(changed / (whole + TINY))

    def penalised(self, penalty: Array, first: Array, second: Array) -> float:
        """The inner product of two filters in the penalty's metric, by Parseval's theorem."""
        products = penalty * (first.real * second.real + first.imag * second.imag)
        return float(2 * products.sum() - products[..., [0, -1]].sum()) / self.size
