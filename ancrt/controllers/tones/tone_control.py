"""Adds tone control to a controller with a long filter. This half runs in Python.

With no reference microphone the long filter is only a predictor. It is then fitted all the time,
but plays only while it removes more than the tones alone would.
"""

import math

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.interface import Controller
from ancrt.controllers.long_filter.penalty import HEADROOM
from ancrt.controllers.long_filter.review import LEAST_COST_DB
from ancrt.controllers.restraints import SlowReport, ToneReading
from ancrt.controllers.tones.bank import BLEND_SECONDS, ToneDesign
from ancrt.controllers.tones.caution import BURSTS, Caution
from ancrt.controllers.tones.readout import ReadoutFit
from ancrt.controllers.tones.tone_state import (
    ToneRecord,
    WithTones,
    adapt_with_tones,
    output_with_tones,
)
from ancrt.controllers.tones.tracker import WINDOW_SECONDS, Tone, ToneTracker, untonal_share
from ancrt.dsp.fir import replace_taps
from ancrt.dsp.offset import BLOCKER_HZ
from ancrt.dsp.spectral import TINY, decibels
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Dither

DESIGN_SECONDS, MEASURING_SECONDS = 0.09, 0.25  # between designs, and between looks at the dither
BETTER, WORSE = 0.7, 0.9  # of what the tones would leave: the predictor starts, and stops
AMPLE = 3e-3  # of the noise: with less than this left, the sturdier tones are enough
FORGETTING_DB = 0.2  # a second, by which that share may rise: so talk does not bring it in
CREST = 4.0  # of the dither
IDLE_SECONDS = 3.0  # between fits of a predictor that cannot be of use; an export needs one


def with_tones(
    inner: Controller, model: PathModel, pulses: int | None, started: bool
) -> Controller:
    """`pulses` is a tachometer's, in a turn. `started` says that `inner` was given weights."""
    tones = ToneControl(inner, model, pulses, started)
    slow_work = tones.replace_paths, tones.refit, inner.discard
    state, weights = tones.state, lambda: inner.weights
    return Controller(state, output_with_tones, adapt_with_tones, weights, *slow_work)


class ToneControl:
    def __init__(
        self, inner: Controller, model: PathModel, pulses: int | None, started: bool
    ) -> None:
        self.state = state = WithTones(inner, model)
        self._rate, self._pulses = model.rate, pulses
        self._unreferenced = model.references == bool(pulses)  # no microphone hears it coming
        state.has_shaft, state.link.switched = bool(pulses), inner.link.switched
        state.share = state.wanted_share = (started and not pulses) or not self._unreferenced
        self._tracker, self._fit = ToneTracker(model.rate), ReadoutFit(model, state.bank.speed)
        self._cautions: dict[Tone, Caution] = {}
        self._speed, self._untonal = 1.0, math.inf
        self._designed_at = self._measured_at = self._fitted_at = 0
        self._inner_report, self._report = SlowReport({}), SlowReport({})

    def replace_paths(self, model: PathModel) -> None:
        self._fit.set_model(model)
        self.state.inner.replace_paths(model)
        replace_taps(self.state.inner_sound, model.secondary)

    def refit(self, load: float | None) -> SlowReport:
        _, now = self.state.ring.unread(0)
        elapsed, dither = (now - self._designed_at) / self._rate, None
        if elapsed >= DESIGN_SECONDS:
            self._designed_at, heard = now, self.state.record(now - 2 * self._tracker.samples, now)
            turning = not self._pulses or heard.speeds[-self._tracker.samples :].all()
            if now >= self._tracker.samples and heard.adapting[-1] and turning:
                dither = self._dither(heard, now)
                self._follow(heard, min(elapsed, WINDOW_SECONDS))
        inner = self._refit_inner(load, now)
        costs = inner.costs | self._report.costs
        return inner._replace(costs=costs, tones=self._report.tones, dither=dither)

    def _refit_inner(self, load: float | None, now: int) -> SlowReport:
        state, idle = self.state, self._untonal < AMPLE and not self.state.share
        if not idle or now >= self._fitted_at + IDLE_SECONDS * self._rate:
            self._inner_report, self._fitted_at = state.inner.refit(load), now
        left, bound = self._inner_report.left, WORSE if state.wanted_share else BETTER
        if self._unreferenced and left is not None and self._untonal <= 1:
            state.wanted_share = left + AMPLE < bound * self._untonal
        return self._inner_report if state.wanted_share else SlowReport({})

    def _dither(self, heard: ToneRecord, now: int) -> Dither | None:
        due = now >= self._measured_at + MEASURING_SECONDS * self._rate and heard.dithers.any()
        if not (due and self._cautions and heard.audible[-self._tracker.samples * 3 // 2 :].all()):
            return None
        self._measured_at = now
        hertz = [
            tone.hertz_after(-WINDOW_SECONDS / 2)
            for tone, one in self._cautions.items()
            if not one.sweeping
        ]
        return Dither(heard.dithers, now, hertz) if hertz else None

    def _follow(self, heard: ToneRecord, elapsed: float) -> None:
        tracker = self._tracker
        remaining, errors, whole = self._by_angle(heard)[..., -tracker.samples :]
        tracker.update(remaining, elapsed)
        before, after = tracker.density(whole), tracker.density(errors)
        rise = 10 ** (FORGETTING_DB * elapsed / 10)
        self._untonal = min(rise * self._untonal, untonal_share(before))
        tones = sorted((one for one in tracker.tones if not one.trial), key=lambda one: one.hertz)
        self._cautions = {tone: self._cautions.get(tone) or Caution() for tone in tones}
        readings = []
        for tone, caution in self._cautions.items():
            around = tracker.around[round(tone.hertz)]
            glide = (
                tone.glide + tone.hertz * self._rate * self.state.shaft.acceleration / self._speed
            )
            caution.update(tone.power, tracker.power_near(after, tone), around, glide, elapsed)
            fall = tracker.power_near(before, tone) / (caution.left + TINY)
            readings += [] if tone.unheard else [self._reading(tone, fall)]
        self._report = SlowReport(self._design(elapsed), tones=readings)

    def _by_angle(self, heard: ToneRecord) -> Array:
        """The sounds as they would be if the shaft had always turned as it does now."""
        if not self._pulses:
            return heard.sounds
        self._tracker.rescale(heard.speeds[-1] / self._speed)
        self._speed, angles = heard.speeds[-1], np.cumsum(heard.speeds) / heard.speeds[-1]
        even = angles[-1] - np.arange(self._tracker.samples)[::-1]
        return np.apply_along_axis(lambda sound: np.interp(even, angles, sound), -1, heard.sounds)

    def _reading(self, tone: Tone, fall: float) -> ToneReading:
        order = self._pulses and round(tone.hertz * self._pulses / (self._speed * self._rate), 2)
        hertz = round(float(tone.hertz_after(0)), 1)
        return ToneReading(hertz, round(decibels(fall), 1), order and float(order))

    def _design(self, elapsed: float) -> dict[str, float]:
        """For the frequencies as they will be while it plays. Returns what holds it back."""
        state, tones, per_hertz = self.state, list(self._cautions), 2 * np.pi / self._rate
        design = ToneDesign(len(state.link.drive), len(state.link.errors))
        ahead, around = BLEND_SECONDS + elapsed / 2, BURSTS * self._tracker.around
        faster = 1 + state.shaft.acceleration * ahead * self._rate / self._speed
        later = np.array([faster * per_hertz * tone.hertz_after(ahead) for tone in tones])
        blocker, amplitudes = per_hertz * BLOCKER_HZ * state.link.blocked, np.zeros(len(tones))
        doubted, spare = (
            0.0,
            (1 - HEADROOM) * state.link.limit / (CREST * max(len(tones), 1) ** 0.5),
        )
        for index, (tone, caution) in enumerate(self._cautions.items()):
            found = self._fit.solve(tone, later[index], later, around, blocker, caution.doubt)
            design.readout[tone.place], amplitudes[index] = found.readout, found.amplitude
            design.frequencies[tone.place] = per_hertz * tone.hertz_after(0) / self._speed
            design.glides[tone.place] = per_hertz * tone.glide / self._rate / self._speed
            design.calm[tone.place] = caution.calm
            dither = math.sqrt(caution.dither / (found.nearby + TINY))
            design.dithers[tone.place] = min(dither, spare) * self._unreferenced
            doubted += tone.power * found.doubted**2
        powers = np.array([tone.power for tone in tones])
        shares = affordable_shares(amplitudes, powers, HEADROOM * state.link.limit)
        design.readout[[tone.place for tone in tones]] *= shares[:, None, None]
        state.bank.next_design = design
        floor = self._tracker.floor.sum() + AMPLE * powers.sum() + TINY
        lost = {"headroom": powers @ (1 - shares) ** 2, "doubt": doubted}
        costs = {name: round(decibels(1 + power / floor), 1) for name, power in lost.items()}
        return {name: cost for name, cost in costs.items() if cost >= LEAST_COST_DB}


def affordable_shares(amplitudes: Array, powers: Array, bound: float) -> Array:
    """The share of each tone to cancel that leaves least, with the amplitudes' sum in bounds."""
    if amplitudes.sum() <= bound:
        return np.ones(len(powers))
    prices = amplitudes / (powers + TINY)
    multipliers = np.sort(np.append(0, 1 / (prices + TINY)))
    sums = np.maximum(1 - np.outer(multipliers, prices), 0) @ amplitudes
    return np.maximum(1 - np.interp(-bound, -sums, multipliers) * prices, 0)
