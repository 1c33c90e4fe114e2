"""The loudness guard. It mutes the speakers when they may be making the duct louder.

A wrong model makes the estimated disturbance wrong too, so that the controller believes it is
helping while the duct gets louder. The guard therefore knows the uncontrolled level only from what
the microphones hear, and it has two tests:

- `_stays_louder` keeps the promise, and uses no model at all.
- `_is_suddenly_louder` acts within tens of milliseconds, which it can afford by also asking the
  model whether the speakers are loud enough to be the cause.

After muting it listens, and leaves the levels from before and after for the supervisor, which
alone ends the muting. docs/algorithms.md has the equations.
"""

import math

import numpy as np

from ancrt.arrays import Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.offset import Blockers

TICK_SECONDS = 0.004  # between the guard's decisions
FAST_SECONDS = 0.02  # catches a reversed speaker before a whole 100 ms is loud
SLOW_SECONDS = 0.1  # tells a milder fault from chance
BASELINE_SECONDS = 0.2  # muted at the start, to learn how loud the duct is by itself
SETTLE_SECONDS = 0.04  # for the speakers' sound to die after muting, on top of the path's delay
LISTEN_SECONDS = 0.12  # muted after that: several cycles of rumble, yet a short gap in control
RING_SECONDS = 0.25  # the duct still rings this long after the reference has fallen
PEAK_SECONDS = 3.0  # for the noise's peak to fall by 1/e, so that it outlasts a gap between shots
LOUDEST_SECONDS = 60.0  # the same for the loudest that the duct has been while muted
PROBATION_SECONDS = 1.0  # after a muting that the speakers may have caused

# Ratios of power.
LOUDER = 2.0  # the promise: 3 dB
LOUDER_SECONDS = 0.6  # for which that must last; a shot or a slam is shorter
FAST_LOUD, SLOW_LOUD = 2.5, 1.25  # times the noise's peak
ACCOUNTS_FOR = 0.2  # of the error: a fainter speaker is not what made it loud
OWN_SHARE = 0.4  # of the error: 3 dB would take half, and a band-pass filter loses a little
OVERDRIVEN = 4.0  # times the noise's peak: cancelling takes only 1, so the speaker may be dead
QUIETER = 0.2  # of the noise: a wrong model cannot make the duct this quiet
ONSET = 30.0  # times the reference's recent power: no howl grows so fast, so a noise has begun
SPIKE = 40.0  # times (mean √|e|)⁴, which is 4 standard deviations of a Gaussian noise


class Powers(State):
    """A tick's sums of squares, over its samples and channels, averaged over one window."""

    reference: float  # as heard
    error: float
    estimate: float  # of the disturbance
    played: float  # the speakers' sound, by the model
    drive: float
    out_of_reach: float  # of the error: in bands where the speakers play nothing


class LoudnessGuard(State):
    tick: Powers
    fast: Powers
    slow: Powers
    before: Powers  # the window that was loud
    after: Powers  # while muted
    roots: Doubles  # each microphone's mean of √|e| over a tick, which a spike hardly moves
    offsets: Blockers
    feeds_back: bool  # the speakers reach the references, so a fault can howl at once
    tick_samples: int
    settle_ticks: int
    samples: int
    silent_ticks: int  # since a speaker last played
    waiting: int  # ticks left of the baseline
    onset: int  # ticks until a noise that has just begun will have reached the error microphones
    envelope: float  # the reference's, with its ring-out

    gain: float  # the error's power over the envelope, when the speakers were last silent
    earlier_gain: float  # the least before a muting, in which other sound may have raised it
    gain_fall: float  # the factor by which it may go back to that in a tick
    loudest: float  # the highest error with the speakers silent
    peak: float  # the disturbance's, at times when its estimate could be believed
    louder_ticks: int
    probation: int  # ticks of play left in which the model is not asked
    listening: int  # ticks left of a muting

    # It mutes while the first exceeds the second. Each has one writer, so neither is ever lost.
    mutings: int
    released: int  # by the supervisor
    resembled: bool  # before the last muting, the error was like the speakers' sound
    runaway: bool  # the drive was not a number

    def __init__(self, rate: int, delay: int, microphones: int, feeds_back: bool) -> None:
        self.roots, self.offsets = zeros(microphones, np.float64), Blockers(microphones, rate)
        self.tick, self.fast, self.slow = Powers(), Powers(), Powers()
        self.before, self.after = Powers(), Powers()
        self.earlier_gain, self.feeds_back = math.inf, feeds_back
        self.tick_samples = max(1, round(TICK_SECONDS * rate))
        self.settle_ticks = round((SETTLE_SECONDS + delay / rate) / TICK_SECONDS)
        self.waiting = round((BASELINE_SECONDS + delay / rate) / TICK_SECONDS)

    @property
    def muted(self) -> bool:
        return self.mutings > self.released

    @property
    def is_quieter(self) -> bool:
        """By 3 dB, and by no model: with a dead speaker a model would show 6 dB."""
        return LOUDER * self.slow.error < self.gain * self.envelope

    def release(self) -> None:
        self.runaway, self.released = False, self.mutings

    def excuse(self) -> None:
        """The muting was a false alarm, so the noise is known to reach what was heard before it."""
        self.peak, self.probation = max(self.peak, self.before.estimate, self.after.error), 0
        self.gain_fall = 1 - TICK_SECONDS / PEAK_SECONDS  # other sound may well come back

    def suspect(self) -> None:
        """The speakers may be at fault, so the noise is only what was heard while muted."""
        fall = self.before.reference / (self.after.reference + 1e-30)
        self.peak = min(self.peak, LOUDER * self.after.error * max(fall, 1.0))
        if fall > LOUDER or self.resembled:
            self.probation = round(PROBATION_SECONDS / TICK_SECONDS)

    @property
    def has_listened(self) -> bool:
        """It has muted, and `before` and `after` are ready."""
        return self.muted and self.listening == 0


@kernel
def add_microphone(guard: LoudnessGuard, microphone: int, error: float, played: float) -> None:
    """Spikes are clipped, as they would make the levels of two windows differ by chance.

    `error` is as it was heard, since a DC blocker would give a spike a tail.
    """
    tick, roots, offsets = guard.tick, guard.roots, guard.offsets
    error -= offsets.means[microphone]
    most = math.sqrt(SPIKE) * roots[microphone] ** 2
    roots[microphone] += (math.sqrt(abs(error)) - roots[microphone]) / guard.tick_samples
    error = min(max(error, -most), most)
    offsets.means[microphone] += offsets.speed * error
    tick.error += error * error
    tick.estimate += (error - played) ** 2
    tick.played += played * played


@kernel
def update_guard(guard: LoudnessGuard, reference_power: float, drive_power: float) -> None:
    """End a sample. With no reference microphone, its power is any constant."""
    tick = guard.tick
    tick.reference += reference_power
    tick.drive += drive_power
    guard.samples += 1
    if guard.samples < guard.tick_samples:
        return
    guard.samples, guard.waiting = 0, max(guard.waiting - 1, 0)
    guard.silent_ticks = guard.silent_ticks + 1 if tick.drive == 0 else 0
    begins = tick.reference > ONSET * guard.envelope
    guard.onset = 2 * guard.settle_ticks if begins else max(guard.onset - 1, 0)
    _blend(guard.fast, tick, TICK_SECONDS / FAST_SECONDS)
    _blend(guard.slow, tick, TICK_SECONDS / SLOW_SECONDS)
    guard.envelope = max(guard.envelope * (1 - TICK_SECONDS / RING_SECONDS), guard.fast.reference)
    if guard.mutings > guard.released and guard.listening > 0:
        _listen(guard)
    else:
        _follow_noise(guard)
        if guard.silent_ticks == 0 and guard.mutings == guard.released:
            _judge(guard)
    tick.reference = tick.error = tick.estimate = tick.played = tick.drive = 0.0
    tick.out_of_reach = 0.0


@kernel
def mute(guard: LoudnessGuard, window: Powers) -> None:
    if guard.mutings == guard.released:
        _blend(guard.before, window, 1.0)
        guard.listening = guard.settle_ticks + round(LISTEN_SECONDS / TICK_SECONDS)
        guard.louder_ticks, guard.gain_fall = 0, 0.0
        guard.resembled = _resembles(window) or window.played > ACCOUNTS_FOR * window.error
        guard.earlier_gain = min(guard.earlier_gain, guard.gain)
        guard.mutings += 1


@kernel
def _judge(guard: LoudnessGuard) -> None:
    guard.probation = max(guard.probation - 1, 0)
    overdriven = guard.slow.played > OVERDRIVEN * guard.peak
    # A short window scatters only with what control leaves, so a howl can be caught sooner.
    left = min(guard.slow.error / (guard.slow.estimate + 1e-30), 1.0) if guard.feeds_back else 1.0
    if _is_suddenly_louder(guard, guard.fast, SLOW_LOUD + (FAST_LOUD - SLOW_LOUD) * left):
        mute(guard, guard.fast)
    elif _is_suddenly_louder(guard, guard.slow, SLOW_LOUD) or _stays_louder(guard) or overdriven:
        mute(guard, guard.slow)


@kernel
def _is_suddenly_louder(guard: LoudnessGuard, window: Powers, bound: float) -> bool:
    accounted = _is_accounted_for(guard, window) or guard.probation > 0
    dying_away = LOUDER * guard.fast.error < guard.slow.error  # as after a slam
    within_reach = _is_within_reach(window, guard.peak)
    return window.error > bound * guard.peak and accounted and within_reach and not dying_away


@kernel
def _is_accounted_for(guard: LoudnessGuard, window: Powers) -> bool:
    """The error is like the speakers' sound, or they play more than the noise could need.

    Speakers that seem too faint to matter may be stronger than their model, unless the references
    show that the noise has grown.
    """
    if window.played > ACCOUNTS_FOR * window.error:
        return _resembles(window) or window.played > SLOW_LOUD * guard.peak
    return _resembles(window) and window.error > OVERDRIVEN * guard.gain * guard.envelope


@kernel
def _resembles(window: Powers) -> bool:
    """By the squared correlation of the error and the speakers' sound."""
    product = (window.error + window.played - window.estimate) / 2
    return product * product > ACCOUNTS_FOR * window.error * window.played


@kernel
def _is_within_reach(window: Powers, noise: float) -> bool:
    """The speakers cannot have made it much louder unless their own bands are loud."""
    return window.error - window.out_of_reach > max(noise, OWN_SHARE * window.error)


@kernel
def _stays_louder(guard: LoudnessGuard) -> bool:
    """A howl raises the reference too, so that may predict no more than has been heard."""
    uncontrolled = min(guard.gain * guard.envelope, guard.loudest)
    error = guard.slow.error
    louder = error > LOUDER * uncontrolled and _is_within_reach(guard.slow, uncontrolled)
    guard.louder_ticks = max(guard.louder_ticks + (1 if louder else -1), 0)
    return guard.louder_ticks * TICK_SECONDS > LOUDER_SECONDS


@kernel
def _follow_noise(guard: LoudnessGuard) -> None:
    """The levels may always fall with the noise. They rise only on evidence that needs no model."""
    slow, predicted = guard.slow, guard.gain * guard.envelope
    if guard.waiting > 0 or guard.silent_ticks > guard.settle_ticks:
        guard.loudest = max(guard.loudest, slow.error)
        if guard.envelope > 0:
            guard.gain = slow.error / min(guard.envelope, slow.reference + 1e-30)
        if guard.waiting > 0:
            guard.earlier_gain = guard.gain
    else:
        if predicted < guard.loudest:
            guard.loudest *= 1 - TICK_SECONDS / LOUDEST_SECONDS
        estimated = slow.estimate / (min(guard.envelope, slow.reference) + 1e-30)
        if LOUDER * estimated < guard.gain:
            least = max(guard.earlier_gain, SLOW_LOUD * estimated, guard.gain_fall * guard.gain)
            guard.gain = min(guard.gain, least)
    if slow.estimate < guard.peak / LOUDER:
        guard.peak *= 1 - TICK_SECONDS / PEAK_SECONDS
    faint = slow.played < ACCOUNTS_FOR**2 * slow.error and slow.error < LOUDER * predicted
    quieter = guard.fast.error < QUIETER * min(guard.fast.estimate, predicted)
    if guard.onset > 0:
        guard.peak = max(guard.peak, guard.fast.estimate)
    elif quieter or (faint and guard.probation == 0):
        guard.peak = max(guard.peak, slow.estimate, guard.fast.estimate / FAST_LOUD)


@kernel
def _listen(guard: LoudnessGuard) -> None:
    heard = round(LISTEN_SECONDS / TICK_SECONDS) - guard.listening + 1
    if heard > 0:
        _blend(guard.after, guard.tick, 1 / heard)
    if guard.listening == 1:  # the windows go on from the noise alone
        _blend(guard.fast, guard.after, 1.0)
        _blend(guard.slow, guard.after, 1.0)
        guard.envelope = guard.after.reference
        _follow_noise(guard)
    guard.listening -= 1


@kernel
def _blend(into: Powers, new: Powers, share: float) -> None:
    into.reference += share * (new.reference - into.reference)
    into.error += share * (new.error - into.error)
    into.estimate += share * (new.estimate - into.estimate)
    into.out_of_reach += share * (new.out_of_reach - into.out_of_reach)
    into.played += share * (new.played - into.played)
