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
from numpy.fft import irfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import difference, fast_size, lengthened
from ancrt.paths.history import History, Signals
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.paths.tracking.equation import EXPLAINED, MODEL_FLOOR, Innovation, reach
from ancrt.paths.tracking.error_record import MISFIT, NEW_SHAPE, Block, ErrorRecord
from ancrt.paths.tracking.hidden_doubt import HiddenDoubt
from ancrt.paths.tracking.kalman import PLAUSIBLE
from ancrt.paths.tracking.masked_probe import MaskedProbe, ProbeFinding
from ancrt.paths.tracking.model_in_use import ModelInUse
from ancrt.paths.tracking.movement import FLOW, GAIN, LATENCY
from ancrt.paths.tracking.moving_equation import MovingEquation
from ancrt.paths.tracking.noise_level import NoiseLevel, Rise
from ancrt.paths.tracking.rest import Rest
from ancrt.paths.tracking.step_search import LEAST_GAIN, Step, find_scale

BLOCK_SECONDS = 0.1
MOST_BLOCKS_BEHIND = 4  # a slow host skips the older ones
SEARCHED_BLOCKS, TRIAL_BLOCKS = 3, 5  # for a step, and for what would refute it
BATCH_BLOCKS = 10  # in a fit of P; half as many if the error has grown
LEAST_STEP = 0.01  # of the sound: a step that changes less is followed as a drift
GROSS = 0.5  # of the sound: so large an error is no drift
FIRST_SECONDS = 2.5  # of the identification's samples give the first P
SURE_SECONDS = 3e-5  # of the feedback's delay: with more doubt the filter gives up some treble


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
        self._rate, self._room, self._measured = model.rate, model.room, measured
        self._block = block = round(BLOCK_SECONDS * model.rate)
        self._first_gain = np.linalg.norm(model.secondary)
        timing = model.timing if measured else Timing()
        self._equation = MovingEquation(history, model, timing, now, block)
        self._filter, self._hidden = self._equation.filter, HiddenDoubt(model.rate, now)
        self._in_use = ModelInUse(self._equation, self._hidden, BLOCK_SECONDS)
        self._record, self._noise = ErrorRecord(len(model.secondary), block), NoiseLevel()
        self._unfitted = 0  # of the record's blocks
        self._rest, self._model_at_fit = Rest(history, block), model
        self._valid_from = now  # the history since then is of these paths and this noise
        self._last_step: Step | None = None
        self.probing = False
        self.steps: list[Step] = []  # found in the last update
        self.misfit = False  # the last block's error is far above the least of late
        if measured:
            self._filter.jump(np.array([0, 0, timing.at(now - block / 2), 0]))
            self._filter.widen((0.1, 0.1, 0.1, 0.1))
            self._fit_afresh(round(FIRST_SECONDS * self._rate))

    @property
    def model(self) -> PathModel:
        return self._in_use.model

    @property
    def wants_probe(self) -> bool:
        """The paths may be wrong in a way that only a probe can show, and one would be heard."""
        hidden = self._hidden
        doubt = self._equation.speakers.feedback_doubt(hidden.covariance)[0]
        unsure = doubt > (SURE_SECONDS * self._rate) ** 2 and self._record.last_share < EXPLAINED
        due = self._now >= hidden.probe_due and self._noise.is_on and self._in_use.lag < LEAST_STEP
        return due and (self._record.reshaping or unsure or hidden.rough)

    @property
    def follows(self) -> bool:
        """Without the noise's P, a speaker that cancels it looks just like one that is dead."""
        return self._noise.is_known

    @property
    def excess(self) -> float:
        """By how much power the speakers may be stronger than their model, since the last probe."""
        return max(1.0, self._record.most_since(self._hidden.probe_ended))

    @property
    def speaker_is_dead(self) -> bool:
        return bool(np.linalg.norm(self.model.secondary) < LEAST_GAIN * self._first_gain)

    @property
    def _now(self) -> int:
        return self._equation.now

    def update(self, now: int) -> None:
        self.steps = []
        if skipped := max((now - self._now) // self._block - MOST_BLOCKS_BEHIND, 0):
            self._equation.now, self._unfitted = self._now + skipped * self._block, 0
            self._filter.predict(skipped * BLOCK_SECONDS)
        while self._now + self._block <= now:
            self._equation.now += self._block
            if self.probing or not self._rest.skips(self._now):
                self._filter.predict(BLOCK_SECONDS)
                self._take_block()

    def doubt_paths(self) -> None:
        """They may be off by a movement. The P that is now learnt would take up that error."""
        self._hidden.doubt_movement(self._filter.widest)

    def has_heard(self, frame: int) -> bool:
        return self._now >= frame

    def take_probe(self, probe: MaskedProbe, start: int) -> Verdict:
        """Correct the model from a probe that began at `start`."""
        equation, count, since = self._equation, len(probe.samples), self._now - start
        error, envelope = self._record.errors(self._now, since)
        heard = equation.noise(since)[:, -since:][:, :count], error[:, :count], envelope[:count]
        found = probe.explain(
            *heard, equation.change_of_speakers_sound, self._filter.widest, self._hidden.rough
        )
        faded = found.step[GAIN] < np.log(GROSS)  # so faint a probe cannot tell that from dead
        if faded or self._is_gross(found):
            return Verdict.LOST
        reshaped = found.reshaped is not None
        moved = bool(found.step @ np.linalg.solve(found.covariance, found.step) > PLAUSIBLE)
        self._record.probed(reshaped)
        self._hidden.probed(found, moved, self._now)
        if reshaped or moved:
            self._correct(found)
        self._valid_from, self._last_step = start, None
        if reshaped or ((moved or self._record.has_grown) and self._noise.is_on):
            self._record.clear()
            self._fit_afresh(since)
        self._in_use.renew(equation.measure()[0])
        if reshaped or moved:
            return Verdict.RESHAPED if reshaped else Verdict.MOVED
        return Verdict.SAME if found.clear else Verdict.UNCLEAR

    def _is_gross(self, found: ProbeFinding) -> bool:
        """The change to G = S - P·F is larger than S was, or takes all of G away, as a reversal.

        But under a filter that still cancels, P has changed alike, and F will do as it is.
        """
        if found.reshaped is None or self.model.feedback is None:
            return False
        if self._record.recent(BATCH_BLOCKS)[1] < GROSS / 2:
            return False
        added, doubled = found.reshaped[..., : self._room], np.log(2) * np.eye(4)[GAIN]
        size = fast_size(added.shape[-1] + reach(self._equation.paths()))
        net = irfft(self._equation.change_of_speakers_sound(doubled, size), size)
        undone = np.vdot(net, lengthened(added, size)) < -np.vdot(net, net)
        strongest = max(self._first_gain, np.linalg.norm(self.model.secondary))
        return bool(undone or np.linalg.norm(added) > strongest)

    def _correct(self, found: ProbeFinding) -> None:
        """Start from the paths as the probe found them."""
        self._filter.jump(found.step)
        model = self._equation.speakers.model(self._filter.movement, np.zeros((4, 4)))
        if found.reshaped is not None:
            secondary = difference(model.secondary, -found.reshaped[..., : self._room])
            model = replace(
                model, secondary=secondary, secondary_error=found.error, movement=np.zeros(4)
            )
        self._equation.rebase(replace(model, corrections=model.corrections + 1))
        self._in_use.rebase()

    def _take_block(self) -> None:
        found, signals = self._equation.measure()
        record, newest = self._record, slice(-self._block, None)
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
            self._in_use.renew(found, stepped=True)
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
        self._in_use.renew(found)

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
        self._in_use.note_lag(found)
        return step

    def _judge_shape(self) -> None:
        """While the duct is silent beyond the speakers, a change there hardly shows in r."""
        self._record.judge(self.follows, self._in_use.lag)
        if self._record.reshaping and self._measured:
            self._hidden.doubt_ends(self._now)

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
            self._equation.scale(step.scale)
            self._first_gain *= step.scale
        elif searched := self._search(SEARCHED_BLOCKS) or self._search(1):
            step = self._last_step = searched
        else:
            return False
        self._equation.take_step(step)
        self.steps.append(step)
        self._valid_from, self._unfitted = self._now, 0
        self._record.stepped()
        return True

    def _search(self, blocks: int) -> Step | None:
        """The inputs may skip at a slip. Only a window that begins after that then shows it."""
        return self._equation.search(min(blocks * self._block, self._now - self._valid_from))

    def _fit_afresh(self, count: int) -> None:
        self._equation.fit_primary_afresh(count)
        self._unfitted = 0
        self._noise.fitted(self._equation.measure()[0].noise)

    def _fit_primary(self) -> None:
        blocks, self._unfitted = self._unfitted, 0
        errors = self._record.errors(self._now, blocks * self._block)
        self._record.fitted(blocks, self._equation.refine_primary(*errors))
        share, left = self._record.recent(blocks)
        self._rest_if_still(left, blocks)
        if share > max(NEW_SHAPE, MISFIT * left) and self._noise.is_on:  # a far better P exists
            # What the filter has learnt since the last model came from the worse one.
            self._filter.jump(self._in_use.movement - self._filter.movement)
            self._fit_afresh(min(round(FIRST_SECONDS * self._rate), self._now - self._valid_from))

    def _rest_if_still(self, left: float, blocks: int) -> None:
        """With feedback, a smaller move could howl, so the residual must be fainter to show it."""
        faint = left < (1 / MISFIT if self.model.feedback is None else NEW_SHAPE)
        still = self.model is self._model_at_fit and self._record.is_settled
        self._model_at_fit = self.model
        if faint and still and not self._equation.timing.drift:
            self._rest.begin(self._now, blocks)
        else:
            self._rest.end()
