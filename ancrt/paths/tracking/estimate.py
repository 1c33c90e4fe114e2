"""The one estimate of the rig: its paths, how sure they are, and what has just changed.

Each block of the raw history is held against e = P·(x - F·u) + S·u. The equation's error has four
possible causes, which are tried in this order. docs/algorithms.md has the equations.

1. A step in the speakers' delay or gain, which a search finds.
2. A drift, which a Kalman filter follows.
3. A new shape, if the references explain the error. P takes it up, and a probe is asked for.
4. Other sound, which only lowers the block's weight.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size, lengthened, through
from ancrt.paths.history import History, Signals
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.paths.tracking.equation import MODEL_FLOOR, Innovation, LinearisedPaths, chained, reach
from ancrt.paths.tracking.error_record import MISFIT, NEW_SHAPE, Block, ErrorRecord
from ancrt.paths.tracking.kalman import PLAUSIBLE, MovementFilter
from ancrt.paths.tracking.masked_probe import MaskedProbe
from ancrt.paths.tracking.movement import FLOW, GAIN, LATENCY, MovableModel, arrival
from ancrt.paths.tracking.noise_level import NoiseLevel, Rise
from ancrt.paths.tracking.primary import PrimaryPaths
from ancrt.paths.tracking.rest import Rest
from ancrt.paths.tracking.step_search import LEAST_GAIN, Step, find_scale, find_step, samples_needed

BLOCK_SECONDS = 0.1
MOST_BLOCKS_BEHIND = 4  # a slow host skips the older ones
SEARCHED_BLOCKS, TRIAL_BLOCKS = 3, 5  # for a step, and for what would refute it
BATCH_BLOCKS = 10  # in a fit of P; half as many if the error has grown
LEAST_STEP = 0.01  # of the sound: a step that changes less is followed as a drift
LAG_KEPT = 0.8  # from block to block, while the filter catches up with a movement
GROSS = 0.5  # of the sound: so large an error is no drift
EXPLAINED = 0.1  # of the sound: with less error than this, P is known
FIRST_SECONDS = 2.5  # of the identification's samples give the first P
LINEAR_MOVE = 1e-4  # of the sound: so small a change is linear in the movement
WORTH_MOVING = 0.15  # of the equation's error: a smaller change is within the estimate's own noise
LEAST_MOVE = 1e-5  # of the sound, as moving the taps is no more exact
FIRST_MOVE = 1e-3  # of the sound: within this, the model is kept exactly as it was measured
LOOK_AHEAD_SECONDS = 0.3  # the doubt that a filter must allow for is that of so much later
SURE_SECONDS = 3e-5  # of the feedback's delay: with more doubt the filter gives up some treble
ENDS_SECONDS = 10.0  # for which the duct's ends stay in doubt after that, as a damper turns slowly
PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 600.0  # between probes
UNCONFIRMED = 1 / 16  # of the doubt outlasts a probe that was unclear, or that found a move
PAUSE_GROWTH = 4.0  # with each probe that finds nothing


class Verdict(Enum):
    """What a probe showed of the paths."""

    SAME = auto()
    MOVED = auto()
    RESHAPED = auto()
    LOST = auto()  # too changed for this probe, which cannot measure the feedback
    UNCLEAR = auto()  # other sound hid the probe


class RigEstimate:
    """Call `update` at each poll. `model` is then what the controller should use."""

    def __init__(self, history: History, model: PathModel, now: int, measured: bool) -> None:
        """A `measured` model came from a probe just before `now`. Any other is taken as exact."""
        self._history, self._rate, self._now, self._room = history, model.rate, now, model.room
        self._block, self._measured = round(BLOCK_SECONDS * model.rate), measured
        self._first_gain = np.linalg.norm(model.secondary)
        self._timing = model.timing if measured else Timing()
        delay, back = arrival(model.secondary), 0
        if model.feedback is not None:
            back = arrival(model.feedback)
        self._filter = MovementFilter(model.rate, delay, self._timing.drift, back)
        self._primary, self._noise = PrimaryPaths(model), NoiseLevel()
        self._record = ErrorRecord(len(model.secondary), self._block)
        self._unfitted = 0  # of its blocks
        self._rest, self._model_at_fit = Rest(history, self._block), model
        self._lag = 0.0  # of the sound: what a filter may leave by lagging the movement
        self._hidden = np.zeros((4, 4))  # the covariance of an error that P has taken up
        self._ends_sure_at = 0.0
        self._valid_from = now  # the history since then is of these paths and this noise
        self._probe_due, self._probe_ended, self._pause = now, now, PAUSE_SECONDS
        self._last_step: Step | None = None
        self.probing = False
        self._rough = False  # the last probe found a new shape, which another may measure better
        self.steps: list[Step] = []  # found in the last update
        self.misfit = False  # the last block's error is far above the least of late
        self._rebase(model)
        if measured:
            self._filter.jump(np.array([0, 0, self._timing.at(now - self._block / 2), 0]))
            self._filter.widen((0.1, 0.1, 0.1, 0.1))
            self._fit_afresh(round(FIRST_SECONDS * self._rate))

    @property
    def wants_probe(self) -> bool:
        """The paths may be wrong in a way that only a probe can show, and one would be heard."""
        hidden = self._paths.feedback_doubt(self._hidden)[0] > (SURE_SECONDS * self._rate) ** 2
        known = self._record.last_share < EXPLAINED
        due = self._now >= self._probe_due and self._noise.is_on and self._lag < LEAST_STEP
        return due and (self._record.reshaping or (hidden and known) or self._rough)

    @property
    def follows(self) -> bool:
        """Without the noise's P, a speaker that cancels it looks just like one that is dead."""
        return self._noise.is_known

    @property
    def excess(self) -> float:
        """By how much power the speakers may be stronger than their model, since the last probe."""
        return max(1.0, self._record.most_since(self._probe_ended))

    @property
    def speaker_is_dead(self) -> bool:
        return bool(np.linalg.norm(self.model.secondary) < LEAST_GAIN * self._first_gain)

    def update(self, now: int) -> None:
        self.steps = []
        if skipped := max((now - self._now) // self._block - MOST_BLOCKS_BEHIND, 0):
            self._now, self._unfitted = self._now + skipped * self._block, 0
            self._filter.predict(skipped * BLOCK_SECONDS)
        while self._now + self._block <= now:
            self._now += self._block
            if self.probing or not self._rest.skips(self._now):
                self._filter.predict(BLOCK_SECONDS)
                self._take_block()

    def doubt_paths(self) -> None:
        """They may be off by a movement. The P that is now learnt would take up that error."""
        self._hidden, self._probe_due, self._pause = self._filter.widest, 0, PAUSE_SECONDS

    def has_heard(self, frame: int) -> bool:
        return self._now >= frame

    def take_probe(self, probe: MaskedProbe, start: int) -> Verdict:
        """Correct the model from a probe that began at `start`."""
        count, since = len(probe.samples), self._now - start
        noise, _ = self._noise_and_disturbance(since)
        error, envelope = self._record.errors(self._now, since)
        heard = noise[:, -since:][:, :count], error[:, :count], envelope[:count]
        found = probe.explain(
            *heard, self._change_of_speakers_sound, self._filter.widest, self._rough
        )
        self._rough = reshaped = found.reshaped is not None
        added = np.zeros(1) if found.reshaped is None else found.reshaped[..., : self._room]
        faded = found.step[GAIN] < np.log(GROSS)  # so faint a probe cannot tell that from dead
        if faded or (self.model.feedback is not None and reshaped and self._is_gross(added)):
            return Verdict.LOST
        self._record.probed(reshaped)
        moved = found.step @ np.linalg.solve(found.covariance, found.step) > PLAUSIBLE
        if reshaped or moved:
            self._filter.jump(found.step)
            model = self._paths.model(self._filter.movement, np.zeros((4, 4)))
            taps = max(added.shape[-1], model.secondary.shape[2])
            secondary = lengthened(model.secondary, taps) + lengthened(added, taps)
            if reshaped:  # a new starting point
                model = replace(model, movement=np.zeros(4), secondary_error=found.error)
            self._rebase(replace(model, secondary=secondary, corrections=model.corrections + 1))
        self._valid_from, self._probe_ended, self._last_step = start, self._now, None
        if reshaped or ((moved or self._record.has_grown) and self._noise.is_on):
            self._record.clear()
            self._fit_afresh(since)
        if reshaped:  # the probe has measured only ΔS - P·ΔF
            self._ends_sure_at = np.inf
        if self._hidden.any():
            unconfirmed = moved or not found.clear
            self._hidden = found.covariance + unconfirmed * UNCONFIRMED * self._hidden
        longer = min(PAUSE_GROWTH * self._pause, LONGEST_PAUSE_SECONDS)
        self._pause = PAUSE_SECONDS if reshaped or moved else longer
        self._probe_due = self._now + round(self._pause * self._rate)
        self._hand_over(self._measure()[0], moved=False)
        if reshaped or moved:
            return Verdict.RESHAPED if reshaped else Verdict.MOVED
        return Verdict.SAME if found.clear else Verdict.UNCLEAR

    def _is_gross(self, added: Array) -> bool:
        """The change to G = S - P·F is larger than S was, or takes all of G away, as a reversal.

        But under a filter that still cancels, P has changed alike, and F will do as it is.
        """
        if self._record.recent(BATCH_BLOCKS)[1] < GROSS / 2:
            return False
        size = fast_size(added.shape[-1] + reach(self._equation()))
        net = irfft(self._change_of_speakers_sound(np.log(2) * np.eye(4)[GAIN], size), size)
        undone = np.vdot(net, lengthened(added, size)) < -np.vdot(net, net)
        strongest = max(self._first_gain, np.linalg.norm(self.model.secondary))
        return bool(undone or np.linalg.norm(added) > strongest)

    def _rebase(self, model: PathModel) -> None:
        """Count the movement from `model` on."""
        self._filter.jump(-self._filter.movement)
        self.model, self._paths = model, MovableModel(model, self._room)
        self._applied, self._applied_doubt = np.zeros(4), 0.0
        self._linearised: LinearisedPaths | None = None
        self._linearised_at, self._change = np.zeros(4), np.zeros((4, 4))

    def _equation(self) -> tuple[Array, Array, Array]:
        movement = self._filter.movement
        return self._primary.at(movement), *self._paths.paths(movement)

    def _change_of_speakers_sound(self, step: Array, size: int) -> Array:
        """The spectrum of ΔS - P·ΔF."""
        primary, *now = (rfft(taps, size) for taps in self._equation())
        then = [rfft(taps, size) for taps in self._paths.paths(self._filter.movement + step)]
        return then[0] - now[0] - chained(primary, then[1] - now[1])

    def _signals(self, count: int) -> Signals:
        """The last samples, with each drive as it was played, against the last block's latency."""
        signals = self._history.signals(self._now - count, self._now)
        if not (self._timing.drift or self._timing.slips):
            return signals
        timing = self._timing.since(self._now - self._block / 2)
        frames = np.arange(self._now - count, self._now)
        return signals._replace(drives=timing.played(signals.drives, frames))

    def _take_block(self) -> None:
        (found, signals), record, newest = self._measure(), self._record, slice(-self._block, None)
        share, error = found.unexplained / found.sound, found.error / found.sound
        usual = record.usual(share)
        sudden = error > MISFIT * usual
        self._note_noise(found.noise, error)
        self.misfit = self.follows and error > MISFIT * record.least_share
        # An error that is larger than the residual is P's own, and shows no movement.
        # Nor does one in a duct that is ringing out, as P ends before the ringing does.
        heard = min(max(found.left, MODEL_FLOOR) / error, 1.0)
        live = np.ptp(signals.errors[:, newest], axis=1).all()  # a constant shows nothing
        heard *= live and self.follows and not self._noise.rings_out
        if sudden and error > LEAST_STEP and MISFIT * heard > 1 and self._stepped(found, signals):
            self._hand_over(found, moved=True)
            return
        clipped = signals.clipped[:, newest].any()
        weight = 0.0 if clipped else min(MISFIT * max(usual, NEW_SHAPE) / share, 1.0)  # Huber's
        step = self._follow_drift(found, heard**2 * weight)
        known = self.follows and record.least_share < EXPLAINED
        record.add(Block(self._now, found.residual(step), share, found.left, weight, known))
        stopped = not live or self._noise.has_stopped
        # During a probe P's error must hold still, to be told from the probe's sound.
        self._unfitted = 0 if self.probing or stopped else self._unfitted + 1
        if self._unfitted >= BATCH_BLOCKS // (2 if sudden or share > EXPLAINED else 1):
            self._fit_primary()
        if not signals.drives[:, newest].any(axis=0).all():  # the filter has been silent
            self._filter.hold(GAIN)
            record.silenced()
        if stopped:
            record.stopped()
        self._judge_shape()
        self._hand_over(found, moved=False)

    def _note_noise(self, power: float, error: float) -> None:
        rise = self._noise.add(power, error < EXPLAINED)
        if rise == Rise.SWITCHED_ON:
            self._valid_from = self._now - self._block
        elif rise == Rise.SPED_UP and self._measured:
            self.doubt_paths()

    def _follow_drift(self, found: Innovation, weight: float) -> Array:
        """Returns the step that the movement took."""
        playing = not self.probing or found.left < GROSS  # a probe alone is for `take_probe`
        weight *= playing and found.error < GROSS * found.sound
        information, gradient = found.information, found.gradient
        # A P that is still growing looks like a falling gain, and so do reversed wires.
        if self._record.converging or gradient[GAIN] < -GROSS * information[GAIN, GAIN]:
            information, gradient = found.without(GAIN)
        step = self._filter.correct(weight * information, weight * gradient)
        # Speeds would add up through a silence. Dropped before the correction, they would be
        # corrected twice, and swing ever wider.
        if not self._noise.is_on:
            self._filter.hold(FLOW, LATENCY)
        behind = self._filter.movement - self._applied + LOOK_AHEAD_SECONDS * self._filter.speed
        self._lag = max(float(behind @ self._change @ behind), LAG_KEPT * self._lag)
        return step

    def _judge_shape(self) -> None:
        """While the duct is silent beyond the speakers, a change there hardly shows in r.

        With no feedback nothing can howl, so a probe can wait for a far clearer rise.
        """
        rise = MISFIT**2 if self.model.feedback is None else MISFIT
        self._record.judge(self.follows, self._lag, rise)
        if self._record.reshaping and self._measured:
            self._ends_sure_at = max(self._ends_sure_at, self._now + ENDS_SECONDS * self._rate)

    def _measure(self) -> tuple[Innovation, Signals]:
        """The paths are moved again only when first order would no longer do."""
        movement = self._filter.movement
        offset = movement - self._linearised_at
        if self._linearised is None or offset**2 @ self._change.diagonal() > LINEAR_MOVE:
            self._linearised = LinearisedPaths(self._rate, self._equation(), self._block)
            self._linearised_at = movement
        signals = self._signals(self._linearised.size)
        found = self._linearised.measure(signals, movement - self._linearised_at)
        self._change = found.change / found.sound
        return found, signals

    def _stepped(self, found: Innovation, signals: Signals) -> bool:
        """Search for a step, or withdraw the last.

        A change of P's gain looks like a step until the drive has changed to suit it.
        """
        on_trial = self._now - self._valid_from <= TRIAL_BLOCKS * self._block
        waves = signals.errors[:, -self._block :], found.waves[4], found.waves[GAIN]
        moved = found.unexplained / found.error
        if on_trial and found.error > GROSS * found.sound and (last := self._last_step):
            step, self._last_step = Step(-last.delay, 1 / last.gain), None
            self._noise.forget()
        elif not self._record.converging and (scaled := find_scale(*waves, moved)):
            step, self._last_step = scaled, None
            self._scale(step.scale)
        elif searched := self._search(SEARCHED_BLOCKS) or self._search(1):
            step = self._last_step = searched
        else:
            return False
        self._filter.jump(np.array([0, 0, step.delay, np.log(step.gain)]))
        self._filter.widen((0, 0, 0.5, 1.0))
        self._timing = self._timing.slipped(self._now - step.age, step.delay)
        self.steps.append(step)
        self._valid_from, self._unfitted, self._linearised = self._now, 0, None
        self._record.stepped()
        return True

    def _scale(self, gain: float) -> None:
        base, self._first_gain = self._paths.base, gain * self._first_gain
        error = None if base.secondary_error is None else gain**2 * base.secondary_error
        base = replace(base, secondary=gain * base.secondary, secondary_error=error)
        self._paths = MovableModel(replace(base, corrections=base.corrections + 1), self._room)
        self._primary.scale(gain)

    def _search(self, blocks: int) -> Step | None:
        """The inputs may skip at a slip. Only a window that begins after that then shows it."""
        paths = self._equation()
        count = min(blocks * self._block, self._now - self._valid_from)
        signals = self._signals(samples_needed(self._rate, paths, count))
        return find_step(self._rate, paths, signals, count) if signals.drives.any() else None

    def _noise_and_disturbance(self, count: int) -> tuple[Array, Array]:
        """x - F·u, from early enough for P, and e - S·u over the last `count` samples."""
        paths, needed = self._equation(), count + self._primary.longest
        heard = self._signals(needed + reach(paths))
        noise = heard.references - through(paths[2], heard.drives)
        return noise[:, -needed:], (heard.errors - through(paths[1], heard.drives))[:, -count:]

    def _fit_afresh(self, count: int) -> None:
        self._primary.forget()
        self._primary.learn(*self._noise_and_disturbance(count), self._filter.movement)
        self._unfitted, self._linearised = 0, None
        self._noise.fitted(self._measure()[0].noise)

    def _fit_primary(self) -> None:
        count = self._unfitted * self._block
        noise, _ = self._noise_and_disturbance(count)
        error, envelope = self._record.errors(self._now, count)
        explained = self._primary.learn(noise, error, self._filter.movement, envelope)
        self._record.fitted(self._unfitted, explained)
        share, left = self._record.recent(self._unfitted)
        self._rest_if_still(left)
        self._unfitted, self._linearised = 0, None
        if share > max(NEW_SHAPE, MISFIT * left) and self._noise.is_on:  # a far better P exists
            self._filter.jump(self._applied - self._filter.movement)  # learnt from the worse one
            self._fit_afresh(min(round(FIRST_SECONDS * self._rate), self._now - self._valid_from))

    def _rest_if_still(self, left: float) -> None:
        """With feedback, a smaller move could howl, so the residual must be fainter to show it."""
        faint = left < (1 / MISFIT if self.model.feedback is None else NEW_SHAPE)
        still = self.model is self._model_at_fit and self._record.is_settled
        self._model_at_fit = self.model
        if faint and still and not self._timing.drift:
            self._rest.begin(self._now, self._unfitted)
        else:
            self._rest.end()

    def _hand_over(self, found: Innovation, moved: bool) -> None:
        """Make a new `model` if the paths have moved audibly, or the doubt has changed twofold."""
        movement, _ = self._filter.ahead(BLOCK_SECONDS)
        covariance = self._filter.ahead(LOOK_AHEAD_SECONDS)[1] + self._hidden
        doubt = self._paths.feedback_doubt(covariance)[0]
        whole = self._paths.base.movement + movement
        heard = found.left < EXPLAINED or not self.model.movement.any()  # else all seem small
        if heard and not moved and whole @ found.change @ whole < FIRST_MOVE * found.sound:
            movement = movement - whole
        step = movement - self._applied
        least = max(WORTH_MOVING * found.unexplained, LEAST_MOVE * found.sound)
        moved = moved or bool(step @ found.change @ step > least)
        ends, alike = self._now < self._ends_sure_at, doubt / 2 <= self._applied_doubt <= 2 * doubt
        if moved or not alike or ends != self.model.ends_in_doubt:
            self._applied, self._applied_doubt = movement if moved else self._applied, doubt
            self.model = replace(self._paths.model(self._applied, covariance), ends_in_doubt=ends)
