"""One noise in one duct, and how a controller's replay of it is scored."""

import tempfile
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from ancrt.analysis import scores
from ancrt.analysis.bands import measure_levels, worst_rise
from ancrt.analysis.limit import best_fixed_filter, fixed_filter_residual
from ancrt.analysis.long_limit import long_limit
from ancrt.arrays import Array
from ancrt.controllers.settings import make_settings
from ancrt.errors import InputError
from ancrt.readers.sound import Sound
from ancrt.sim.duct import Duct
from ancrt.sim.noises import PEAK
from ancrt.sim.replay import ModelChoice, Replay

SECONDS = 10
LEVEL_TAPS = 500  # of the filter whose drive sets the noise's level
SPEAKER_LIMIT = 1.0
LOWEST_BAND_HZ = 50
SENSOR_NOISE = 0.01  # of the disturbance's RMS: 40 dB down
MOST_DRIVE = 0.5  # of the speaker's limit

Span = tuple[float, float]  # seconds


@dataclass(frozen=True, eq=False)
class Case:
    """Signals at the error microphones are (samples, microphones)."""

    name: str
    duct: Duct
    noise: Array
    background: Array  # at the error microphones only
    unrelated: Array | float = 0.0  # likewise, but taken out again before scoring
    model: ModelChoice = "identify"
    span: Span | None = None  # what is scored, if not the last quarter

    @cached_property
    def disturbance(self) -> Array:
        return through(self.duct.primary, self.noise) + self.background

    @cached_property
    def limit(self) -> "Outcome":
        """The best long filter. It is fitted to all but the last quarter, so score only that."""
        known = self.noise, self.disturbance, self.duct.secondary
        recorded = self.duct.needs_disturbance
        best = long_limit(*known, self.duct.rate, largest_drive=SPEAKER_LIMIT, mid_sound=recorded)
        if best is None:
            raise InputError(f"{self.name} is too short or too quiet to have a limit.")
        return Outcome(self, fixed_filter_residual(*known, best.weights), taps=best.taps)

    @property
    def time(self) -> Array:
        return np.arange(len(self.noise)) / self.duct.rate

    def scaled(self, gain: Array | float) -> "Case":
        """The noise and the background times a gain, which may differ from sample to sample."""
        background = self.background * np.reshape(gain, (-1, 1))
        return replace(self, noise=self.noise * gain, background=background)

    def run(self, controller: str, **values: object) -> "Outcome":
        rate, recorded = self.duct.rate, self.duct.needs_disturbance
        heard = Sound.from_array(self.background + self.unrelated, rate)
        with tempfile.TemporaryDirectory() as folder:
            prepared = Replay(
                Sound.from_array(self.noise, rate),
                self.duct,
                make_settings(controller, None, values),
                disturbance=heard if recorded else None,
                background=None if recorded else heard,
                secondary_model=self.model,
            )
            run = prepared.run(prepared.open_folder(folder))
            trips = len(scores.guard_trips(run.events))
            taps = 0 if run.weights is None else run.weights.shape[-1]
            return Outcome(self, run.read("residual") - self.unrelated, trips, taps)


@dataclass(frozen=True, eq=False)
class Outcome:
    case: Case
    residual: Array
    trips: int = 0
    taps: int = 0

    def attenuation_db(self, span: Span | None = None) -> float:
        return scores.attenuation_db(*self._scored(span))

    @property
    def gap_db(self) -> float:
        return self.case.limit.attenuation_db() - self.attenuation_db()

    @property
    def rise_db(self) -> float:
        """Of the third octave that rose most."""
        before, after = (measure_levels(one, self.case.duct.rate) for one in self._scored(None))
        return (worst_rise(before, after, LOWEST_BAND_HZ) or (np.nan,))[0]

    @property
    def loudest_db(self) -> float:
        signals = self.case.disturbance, self.residual
        before, after = (window_energies(signal, self.case.duct.rate) for signal in signals)
        return scores.loudest_moment_db(before, after) or 0.0

    def _scored(self, span: Span | None) -> tuple[Array, Array]:
        scored = slice(scores.final_start(len(self.residual)), None)
        if span := span or self.case.span:
            scored = slice(*(round(time * self.case.duct.rate) for time in span))
        return self.case.disturbance[scored], self.residual[scored]


def window_energies(signal: Array, rate: int) -> Array:
    windows = scores.WindowEnergies(rate)
    windows.add(signal)
    return windows.values


def make_case(name: str, duct: Duct, sound: Array) -> Case:
    """Add sensor noise, and set a level at which the speaker is strong enough."""
    noise = sound * (PEAK / np.abs(sound).max())
    clean = through(duct.primary, noise)
    sensor = SENSOR_NOISE * clean.std() * np.random.default_rng(1000).normal(size=clean.shape)
    case = Case(name, duct, noise, sensor)
    weights = best_fixed_filter(noise, case.disturbance, duct.secondary, LEVEL_TAPS)
    drive = np.abs(through(weights, noise)).max()
    return case if drive <= MOST_DRIVE else case.scaled(MOST_DRIVE / drive)


def delayed(paths: Array, samples: int) -> Array:
    return np.pad(paths, [(0, 0)] * (paths.ndim - 1) + [(samples, 0)])


def through(paths: Array, sound: Array) -> Array:
    """`sound` through each of `paths`, as (samples, paths)."""
    return np.asarray(signal.oaconvolve(sound[:, None], paths.T, axes=0)[: len(sound)])
