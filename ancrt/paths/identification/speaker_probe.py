"""Probing one speaker: ramp the level up, go on until the fit is good, or name the fault."""

from collections.abc import Generator, Sequence

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, decibels
from ancrt.errors import ControlError
from ancrt.paths.identification import faults
from ancrt.paths.identification.background import BackgroundEstimate
from ancrt.paths.identification.level import Level
from ancrt.paths.identification.probe_recording import Stretch
from ancrt.paths.identification.probe_signal import ProbeSignal
from ancrt.paths.identification.prober import CLIPPED_SHARE, Prober
from ancrt.paths.identification.schedule import ProbeSchedule
from ancrt.paths.identification.speaker_fit import SpeakerFit
from ancrt.paths.probing import LONGEST_PROBE_SECONDS, Capture, Probe

EXACT_ERROR = 1e-7  # a fit this good needs no more bursts, whatever their level
ACCEPTED_LOOP_ERROR = 0.1  # of power; a loop with a third of the gain that howls is still stable
DOUBT_WEIGHT = 0.25  # feedback that the noise may hide counts for less than error that is seen
USUAL_LOOP_ERROR = 0.04  # with more than this, probing goes on past the usual time
RINGING_SECONDS = 0.15  # a duct that rings for longer has sharper peaks, and so has that loop
EQUALISING_ERROR = 0.01  # with less, the model shows where the speaker is weak
RING_OUT_SECONDS = 0.06  # past the model's last tap
UNHEARD_SECONDS = 3.0  # at the highest level, before a speaker is given up
LAST_CALL_SECONDS = 0.9  # the burst that looks for a very late response
SAME_DELAY_SECONDS = 0.02  # two such bursts may pick different echoes of one response
MOST_CLIPPED_BURSTS = 3
FITS_PER_DOUBLING = 4  # of the recording; fitting after every burst would take too long
CLEARLY_HEARD = 2.0  # the response's power over the noise's


class SpeakerProbe:
    """The state of probing one speaker. `run` is a part of a `Procedure`."""

    def __init__(
        self,
        prober: Prober,
        speaker: int,
        schedule: ProbeSchedule,
        listening: Stretch,
        earlier: Sequence[Array] | None,
    ) -> None:
        self.prober, self.speaker, self.schedule, self.earlier = prober, speaker, schedule, earlier
        self.background = BackgroundEstimate(prober.rate, listening, prober.layout)
        self.signal = ProbeSignal(prober.rate, self.background.density, prober.next_seed())
        self._errors = prober.layout.error_inputs
        known = earlier is not None and any(taps.any() for taps in earlier[self._errors])
        gains = self.signal.gains(earlier) if earlier and known else None
        dead = self._errors_dead(listening)
        self.level = Level(schedule, prober.limit, self._allowed_response(), gains, dead)
        self.stretches = [listening]
        self.fit = self._fresh_fit()
        self.seconds = 0.0
        self._unfitted = self._bursts = self._clipped_bursts = 0
        self._unheard_seconds = 0.0
        self._missed = False  # a burst at full level went unheard
        self._drowning = False  # the probe is loud at a microphone, and yet no path fits it

    def run(self) -> Generator[Probe, Capture, SpeakerFit]:
        """Probe until the fit is good or the time is up. `require_model` then judges it."""
        while not (self._finished() or self.outgrown):
            long = self._settled and self.background.noisy  # in silence a short one is enough
            seconds = self.schedule.burst_seconds if long else self.schedule.step_seconds
            stretch = yield from self._play(seconds, self._ring_out())
            if not self._back_off_from_clipping(stretch):
                self._learn(stretch)
        self.fit.discard_phantoms()
        self.prober.drift = self.fit.timing.drift
        return self.fit

    def require_model(self) -> Generator[Probe, Capture, None]:
        """Raise ControlError, with the cause, unless the fit is fit for control."""
        if not self.fit.heard:
            raise (yield from self._why_unheard())
        self._require_short_delay(self.fit.delay)
        if not self.acceptable:
            raise self._why_poor()

    @property
    def acceptable(self) -> bool:
        return self.fit.error <= self.prober.max_error and self._loop_risk <= ACCEPTED_LOOP_ERROR

    @property
    def outgrown(self) -> bool:
        """A quiet probe was sized in a silence that has ended, as a fan or an input is back."""
        return self.schedule.quiet and self.background.has_begun

    @property
    def _loop_risk(self) -> float:
        return max(self.fit.loop_error, DOUBT_WEIGHT * self.fit.loop_doubt)

    @property
    def _settled(self) -> bool:
        """Whether the ramp is over. A path from one burst is mostly noise, and seems too loud."""
        return self.level.settled and not (self.fit.heard and np.isinf(self.fit.error))

    def _finished(self) -> bool:
        if self._unfitted:
            return False
        if not self.fit.heard:
            return self._unheard_seconds >= UNHEARD_SECONDS or self._out_of_time()
        doubt = self.fit.loop_doubt
        if max(self.fit.error, doubt) <= EXACT_ERROR:
            return True
        peaked = doubt * max(self.fit.length / (RINGING_SECONDS * self.prober.rate), 1.0)
        good = (
            self.fit.error <= self.schedule.wanted_error
            and peaked <= self.schedule.wanted_loop_error
        )
        good |= self.fit.unchanged and self.fit.error <= self.schedule.close_match
        enough = good or (self.seconds >= self.schedule.usual_seconds and doubt <= USUAL_LOOP_ERROR)
        least = self.schedule.least_bursts + (self.fit.timing.drift != self.prober.drift)
        done = enough and self.acceptable and self._bursts >= least
        return done or self._out_of_time()

    def _errors_dead(self, stretch: Stretch) -> bool:
        return bool(stretch.dead[self._errors].all())

    def _out_of_time(self) -> bool:
        return self.seconds >= self.prober.options.max_seconds

    def _allowed_response(self) -> Array:
        if self.schedule.quiet:
            return self.background.quiet_response()
        return self.background.plain_response(self.prober.options.level_db)

    def _ring_out(self) -> int:
        """Samples of silence after a burst, in which its response dies away."""
        margin = round(RING_OUT_SECONDS * self.prober.rate)
        if not self.background.noisy:
            return self.prober.longest + margin
        if self.fit.heard:
            return self.fit.length + margin
        if self.earlier is not None and not self.level.settled:
            return min(max(map(len, self.earlier)), self.prober.longest) + margin
        return self.prober.max_delay + margin

    def _play(self, seconds: float, ring_out: int) -> Generator[Probe, Capture, Stretch]:
        samples = self.signal.burst(self.level.drive, seconds, ring_out)
        start, self.seconds = self.seconds, self.seconds + len(samples) / self.prober.rate
        note = self.schedule.note
        if self.prober.layout.speakers > 1:
            note += f" (speaker {self.speaker + 1} of {self.prober.layout.speakers})"
        if np.isfinite(self.fit.error):
            note += f": model error {decibels(self.fit.error):.0f} dB"
        shares = [self._progress(start), self._progress(self.seconds)]
        return (yield from self.prober.play(self.speaker, samples, note, *shares))

    def _progress(self, seconds: float) -> float:
        """A share of the whole procedure that never quite arrives, as the end is not known."""
        return (
            self.speaker + np.tanh(1.5 * seconds / self.schedule.usual_seconds)
        ) / self.prober.layout.speakers

    def _back_off_from_clipping(self, stretch: Stretch) -> bool:
        """If the probe made a microphone clip, lower it. True if the stretch is to be dropped."""
        shares = stretch.clipped.mean(axis=1)
        if shares.max() <= CLIPPED_SHARE:
            return False
        self._clipped_bursts += 1
        if self._clipped_bursts > MOST_CLIPPED_BURSTS:
            raise faults.clipping(
                self.prober.layout.input_name(int(np.argmax(shares))), shares.max()
            )
        self.level.back_off()
        return True

    def _learn(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.background.follow(stretch.heard)
        self.level.inputs_dead = self._errors_dead(stretch)
        self._bursts += self._settled
        self._unfitted += 1
        if self.level.at_top and not self.fit.heard:
            self._unheard_seconds += len(stretch.probe) / self.prober.rate
        waiting = self._unfitted < len(self.stretches) // FITS_PER_DOUBLING
        if not (waiting and self.level.settled and self.fit.heard) or self._out_of_time():
            self._unfitted = 0
            self.fit.update(self.stretches, self.background.noisy)
        if self._missed and self.fit.heard and self._has_come_on(stretch):
            return
        self._missed = self.level.settled and not self.fit.heard
        self._drowning = not self.fit.heard and self.background.drowned(stretch.heard)
        if self._drowning:
            self.level.hold()
        else:
            self._choose_next_burst()

    def _has_come_on(self, stretch: Stretch) -> bool:
        """If the last burst is heard by itself, an amplifier or a microphone was off until then.

        It may have been off for a part of that burst too, so the probe starts again.
        """
        listening, alone = self.stretches[0], self._fresh_fit()
        alone.update([listening, stretch], self.background.noisy)
        if alone.heard:
            self.fit = alone
            self._choose_next_burst()
            self.stretches, self.fit = [listening], self._fresh_fit()
            self._missed, self._bursts, self._unheard_seconds = False, 0, 0.0
        return alone.heard

    def _fresh_fit(self) -> SpeakerFit:
        return SpeakerFit(self.prober, self.prober.longest, self.earlier, self.schedule.close_match)

    def _choose_next_burst(self) -> None:
        paths = [self.fit.taps(channel) for channel in range(len(self.fit.paths))]
        allowed = self._allowed_response()
        if self.fit.error < EQUALISING_ERROR:
            spare = self.level.spare(allowed, self.signal.gains(paths))
            noise = self.fit.disturbance_density() if self.background.noisy else None
            self.signal.equalise(paths[self._errors], noise, max(spare, 1.0))
        self.level.adjust(allowed, self.signal.gains(paths), self.fit.heard)

    def _require_short_delay(self, delay: int) -> None:
        if delay > self.prober.max_delay:
            delay_ms = 1000 * delay / self.prober.rate
            raise faults.long_delay(self.speaker, delay_ms, self.prober.options.max_delay_ms)

    def _call_and_wait(self) -> Generator[Probe, Capture, int]:
        """The delay of a response that comes up to 3 s late; zero if there is none."""
        wait = round((LONGEST_PROBE_SECONDS - LAST_CALL_SECONDS - 0.1) * self.prober.rate)
        late = SpeakerFit(self.prober, wait)
        late.update([(yield from self._play(LAST_CALL_SECONDS, wait))], self.background.noisy)
        return late.delay

    def _why_unheard(self) -> Generator[Probe, Capture, ControlError]:
        if delay := (yield from self._call_and_wait()):
            again = yield from self._call_and_wait()  # since a bang can pass for one response
            if abs(again - delay) < SAME_DELAY_SECONDS * self.prober.rate:
                self._require_short_delay(delay)
        if self._drowning:
            return faults.unsteady(self.speaker, 1.0, self.prober.max_error)
        if self.fit.fed_back:
            return faults.reference_only(self.speaker)
        if self.level.inputs_dead:
            return faults.dead_inputs(self.speaker, all(self.stretches[-1].dead))
        return faults.silent_speaker(self.speaker, self.level.drive)

    def _why_poor(self) -> ControlError:
        if self.level.inputs_dead:
            return faults.dead_inputs(self.speaker, all(self.stretches[-1].dead))
        fit, error, needed = self.fit, self.fit.error, self.prober.max_error
        if error <= needed:
            error, needed = self._loop_risk, ACCEPTED_LOOP_ERROR
        if fit.strongest.span.stop >= self.prober.longest and fit.strongest.cut_off > error / 4:
            return faults.long_decay(self.speaker, 1000 * self.prober.longest / self.prober.rate)
        noise = self.background.power[self._errors].sum() + TINY
        over_noise = self.level.drive**2 * fit.gains[self._errors].sum() / noise
        if over_noise > CLEARLY_HEARD:
            return faults.unsteady(self.speaker, error, needed)
        return faults.weak_probe(self.speaker, over_noise, min(error, 1.0), needed)
