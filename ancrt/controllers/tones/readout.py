"""The readout of each tone's resonators, by least squares over frequency.

H is the response from the microphones through that tone's chains to the speakers. It minimises

    ∫ (|1 - S·H|² + σ²·|H|²)·Φ + |S·H|²·(N + μ) + μ·Δ²·|H|² df

Φ is the tone's spectrum, N the sound around it, which is to be left alone, and σ the doubt about S.
μ is a noise that is only imagined. It keeps the notch narrow and its edges low, so that the loop
stays stable when the path changes by Δ.
"""

from typing import NamedTuple

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.tones.bank import chain_responses
from ancrt.controllers.tones.tracker import Tone
from ancrt.dsp.spectral import TINY, power
from ancrt.paths.model import PathModel

POINTS = 64  # of the integral, which are closest together near the tone
NEAREST, FARTHEST, NEARBY = 1 / 30, 50.0, 4.0  # in resonators' widths
LEAST_SPREAD_HERTZ = 0.1  # a tone may start to glide, or a microphone to move
IMAGINED = 3e-4  # of a steady tone's power, in each hertz
CENTRE = 2.0  # more weight at a steady tone's very middle, so that it goes altogether
STEADY_HERTZ = 0.15  # of spread: a wider tone needs the margin that those two keep
LINE_SHARE, UNSURE = 0.3, 0.05  # of a beating pair's spread is each one's own; and of its power
PATH_CHANGE = 0.5  # of the path's RMS gain nearby, as from a move by an eighth of a wavelength
COHERENCE = 1e-3  # of a tone may reach the microphones in any pattern


class Solution(NamedTuple):
    readout: Array  # (speakers, microphones · stages)
    amplitude: float  # the largest that a speaker will play
    nearby: float  # the paths' power gain around the tone
    doubted: float  # about the share of the tone's amplitude that is left for doubt


class ReadoutFit:
    def __init__(self, model: PathModel, speed: float) -> None:
        self._rate, self._speed = model.rate, speed
        places = np.linspace(-1, 1, POINTS + 1) * np.arcsinh(FARTHEST / NEAREST)
        edges = NEAREST * speed * np.sinh(places)
        self._offsets = (edges[1:] + edges[:-1]) / 2  # radians
        per_radian = model.rate / (2 * np.pi)
        self._hertz, self._widths = per_radian * self._offsets, per_radian * np.diff(edges)
        self._nearby = self._widths / (1 + (self._offsets / (NEARBY * speed)) ** 4)
        self._delays = np.zeros((0, POINTS), complex)
        self.set_model(model)

    def set_model(self, model: PathModel) -> None:
        self._measurable = model.measurable
        self._secondary, taps = model.secondary, model.secondary.shape[2]
        if taps > len(self._delays):
            self._delays = np.exp(-1j * np.outer(range(2 * taps), self._offsets))

    def solve(
        self, tone: Tone, own: float, tones: Array, around: Array, blocker: float, doubt: float
    ) -> Solution:
        """`own` and `tones` are radians a sample. `around` is N, in each hertz.

        The sound has passed a DC blocker of that speed. `doubt` is σ² over the gain nearby.
        """
        (microphones, speakers, taps), radians = self._secondary.shape, own + self._offsets
        paths = (self._secondary * np.exp(-1j * own * np.arange(taps))) @ self._delays[:taps]
        step = np.exp(1j * radians) - 1
        basis = chain_responses(radians, own, tones, self._speed)
        basis *= (step / (step + blocker))[:, None]
        gains, unit = np.einsum("cvf,cwf->fvw", paths.conj(), paths), np.eye(speakers)
        nearby = float(np.average(power(paths).sum(axis=(0, 1)), weights=self._nearby))

        size = tone.power / (2 * microphones) + TINY
        steady = _steadiness(tone) if self._measurable else 1.0  # a virtual path is less sure
        shape, pattern = self._shape(tone), tone.covariance / size + COHERENCE * np.eye(microphones)
        hertz = np.abs(radians) * self._rate / (2 * np.pi)
        noise = np.interp(hertz, range(len(around)), around) / (2 * microphones * size)
        for_tone = shape[:, None, None] * (gains + doubt * nearby / speakers * unit)
        for_rest = (noise + IMAGINED * steady)[:, None, None] * gains
        for_rest += IMAGINED * steady * PATH_CHANGE**2 * nearby / speakers * unit
        for_rest *= self._widths[:, None, None]

        products = basis.conj()[:, :, None] * basis[:, None]
        matrix = sum(
            np.einsum("vwmn,dc->vcmwdn", np.tensordot(weights, products, (0, 0)), covariance)
            for weights, covariance in ((for_tone, pattern), (for_rest, np.eye(microphones)))
        )
        pull = np.einsum("dvm,dc->vcm", (paths.conj() * shape) @ basis.conj(), pattern)
        matrix = np.reshape(matrix, (pull.size, pull.size)) + TINY * np.eye(pull.size)
        readout = np.linalg.solve(matrix, pull.ravel()).reshape(pull.shape)
        played = readout @ (shape @ basis) / shape.sum()
        squares = np.einsum("vc,cd,vd->v", played, tone.covariance, played.conj()).real
        doubted = doubt * nearby / (doubt * nearby + gains[POINTS // 2].trace().real + TINY)
        amplitude = 2 * np.sqrt(max(squares.max(), 0))
        return Solution(readout.reshape(speakers, -1), amplitude, nearby, doubted)

    def _shape(self, tone: Tone) -> Array:
        """Φ·df, for a tone of unit power."""
        shape = self._line(0.0, tone.spread)
        if tone.beats:
            lines = (share * self._line(at, LINE_SHARE * tone.spread) for at, share in tone.beats)
            shape = UNSURE * shape + (1 - UNSURE) * sum(lines)
        shape[POINTS // 2 - 1 : POINTS // 2 + 1] += CENTRE * _steadiness(tone)
        return shape

    def _line(self, offset: float, spread: float) -> Array:
        """Student's t, as a tone strays further than Gauss would allow."""
        deviations = (self._hertz - offset) / np.hypot(spread, LEAST_SPREAD_HERTZ)
        shape = self._widths / (1 + deviations**2 / 9) ** 6
        return shape / shape.sum()


def _steadiness(tone: Tone) -> float:
    return 1 / (1 + (tone.spread / STEADY_HERTZ) ** 2)
