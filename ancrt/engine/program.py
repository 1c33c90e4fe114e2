"""What a run does in each of its states.

Each state is a generator that yields once a poll, and returns its outcome. `states.TRANSITIONS`
alone says which state comes next.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

from ancrt.arrays import Array
from ancrt.controllers.settings import ControlSettings
from ancrt.dsp.spectral import TINY
from ancrt.engine.control import Control
from ancrt.engine.core import AddedProbe
from ancrt.engine.dispatcher import Dispatcher
from ancrt.engine.states import TRANSITIONS, Outcome, RunState, Status
from ancrt.engine.telemetry import Stage
from ancrt.errors import ControlError, InputError
from ancrt.guards import trips
from ancrt.guards.loudness import LOUDER, LOUDER_SECONDS
from ancrt.guards.rollback import Allowance
from ancrt.paths.identification.calibration import calibrate
from ancrt.paths.identification.faults import PoorFitError
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.procedure import check, identify
from ancrt.paths.identification.special_inputs import Identification, on_microphones
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Procedure
from ancrt.paths.tracking.carry_over import carried_over
from ancrt.paths.tracking.estimate import Verdict
from ancrt.paths.tracking.masked_probe import MaskedProbe

Work = Generator[None, None, Outcome]

ROLLBACKS = 4
PROBATION_SECONDS = 2.0  # of control: a muting that comes sooner after the last has the same cause
TONE_PROBATION_SECONDS = 0.5  # the same for tones: they back off by themselves, and rooms hold talk
RECOVERY_CALM_SECONDS = 120.0  # of control, after which the recoveries count from zero again
LONGEST_WAIT_SECONDS = 600.0  # the wait doubles from one second up to this
EVIDENCE_SECONDS = 0.5  # from before a muting: what the estimate found then bears on it
MASKER_SECONDS = 0.12  # of sound that shape a masked probe; a muting is no longer
MASKERS = 4  # of which the quietest counts during control, as the loudest may be a blow

CLEARED = "Muted briefly to listen: the speaker was not at fault."
DOUBTFUL = "Muted briefly to listen: the speaker may be at fault."
CALIBRATED = (
    "The virtual microphone is calibrated, to within {:.0f} dB below the noise. It may be taken "
    "away now. The figures for its place are estimates."
)
MEASURING = "Measuring the paths again, with a probe under the noise"
FINDINGS = {
    Verdict.SAME: ("checked", "The paths were checked with a probe under the noise. They hold."),
    Verdict.UNCLEAR: ("checked", "Other sound hid a probe that was to check the paths."),
    Verdict.MOVED: ("checked", "A probe under the noise showed that the paths had moved."),
    Verdict.RESHAPED: (
        "measured",
        "The secondary path has changed. It was measured again under the noise.",
    ),
}


@dataclass(frozen=True)
class Policy:
    """What a run is allowed to do."""

    settings: ControlSettings
    probing: ProbeOptions
    probe_limit: float
    guards: bool
    may_probe: bool
    max_recoveries: float  # infinite to never give up
    identify_only: bool


class Program:
    def __init__(
        self,
        orders: Dispatcher,
        policy: Policy,
        model: PathModel | None,
        weights: Array | None,
        report: Callable[..., None],
    ) -> None:
        self._orders, self._policy, self._report = orders, policy, report
        self._engine, self._rate = orders.engine, orders.engine.rate
        self._model, self._weights = model, weights  # to start from
        self.status, self.state = Status(), RunState.IDENTIFYING
        self.control: Control | None = None
        self._procedure: Procedure | None = None
        self._fault = ControlError()  # why it is waiting
        self._trip = trips.WRONG_MODEL  # the suspicion that a muted probe tests
        self._controlled = self._resumed_at = 0.0  # seconds in that state
        self._mutings = Allowance(math.inf, PROBATION_SECONDS)
        self._rollbacks = Allowance(ROLLBACKS, PROBATION_SECONDS)
        self._recoveries = Allowance(policy.max_recoveries, RECOVERY_CALM_SECONDS)
        self._probes = 0

    @property
    def model(self) -> PathModel | None:
        return self.control.model if self.control else self._model

    def run(self, procedure: Procedure | None) -> Generator[None, None, None]:
        """Identify with `procedure`, or with none use the model as it is. Then control."""
        work = {
            RunState.IDENTIFYING: self._identify,
            RunState.CONTROLLING: self._control,
            RunState.LISTENING: self._listen,
            RunState.MEASURING: self._measure,
            RunState.WAITING: self._wait,
        }
        self._procedure, self.state = procedure, RunState.IDENTIFYING
        while not (self._policy.identify_only and self.state == RunState.CONTROLLING):
            outcome = yield from work[self.state]()
            self.state = TRANSITIONS[self.state, outcome]

    def identification(self) -> Procedure:
        """Once control has begun, people expect quiet, so the probe hides under the noise."""
        limits, quiet = (self._policy.probing, self._policy.probe_limit), self.control is not None
        return self._on_microphones(
            lambda layout, known: identify(
                self._rate, layout, *limits, quiet=quiet, previous=known if quiet else None
            )
        )

    def first_procedure(self, checked: bool) -> Procedure | None:
        """A given model may be `checked`. Any virtual microphones that it lacks are calibrated."""
        model, policy, virtual = self._model, self._policy, self._engine.layout.virtual
        if model is None:
            return self.identification()
        if model.virtual not in (0, virtual):
            raise InputError(
                f"The saved model has {model.virtual} virtual microphone(s), but this rig has "
                f"{virtual}. Name the same ones, or leave the model out to identify again."
            )
        if checked:
            limits = policy.probing, policy.probe_limit
            return self._on_microphones(lambda _, known: check(known or model, *limits))
        return calibrate(model, virtual, policy.probe_limit) if virtual > model.virtual else None

    def _on_microphones(self, identification: Identification) -> Procedure:
        tachometer, limit = bool(self._policy.settings.tachometer), self._policy.probe_limit
        # Paths that were corrected only around tones may have taken up a part of the fault.
        followed = self.control and self.control.estimate and self.control.checkpoints.model
        known = followed or self._model
        return on_microphones(identification, self._engine.layout, known, tachometer, limit)

    def _identify(self) -> Work:
        model = self.model
        if self._procedure:
            try:
                model = yield from self._play(self._procedure)
            except ControlError as fault:
                # At the start somebody is there to mend a wire, unless the run is to be left alone.
                hopeful = isinstance(fault, PoorFitError) or self._recoveries.tries == math.inf
                if self._policy.identify_only or not (self.control or hopeful):
                    raise
                self._fault = fault
                self._report("probe-failed", str(fault))
                return Outcome.FAILED
            fit = "" if model.error_db is None else f", model error {model.error_db:.0f} dB"
            if ppm := round(1e6 * model.timing.drift):
                fit += f", delay drifting by {ppm:+} ppm"
            self._report("identified", f"Paths identified: {model.secondary.shape[2]} taps{fit}.")
        assert model is not None
        if model.virtual and not self._engine.calibrated:
            self._engine.calibrated = True
            self._report("calibrated", CALIBRATED.format(-(model.observation_error_db or 0)))
        weights, self._model, policy = self._weights, model, self._policy
        if recovering := self.control:
            proven = recovering.checkpoints
            weights = carried_over(proven.take(), proven.model, model)
        if not policy.identify_only:
            given = {"guards": policy.guards, "measured": self._procedure is not None}
            self.control = Control(
                self._orders, policy.settings, model, weights, **given, report=self._report
            )
            self._mutings.renew()
            if recovering and self._procedure and self.control.estimate:
                self.control.estimate.doubt_paths()  # they may have gone on changing meanwhile
        return Outcome.DONE

    def _play(self, procedure: Procedure) -> Generator[None, None, PathModel]:
        try:
            probe = next(procedure)
            while True:
                (first, last), started = probe.progress, self._orders.probe(probe.samples)
                self.status.needs_noise = probe.needs_noise
                while (share := self._orders.played_share(started)) is not None:
                    self.status.show(Stage.IDENTIFYING, probe.note, first + (last - first) * share)
                    yield
                probe = procedure.send(self._orders.capture(started))
        except StopIteration as finished:
            model: PathModel = finished.value
            return model

    def _control(self) -> Work:
        control = self._running
        guard, estimate = control.loop.guard, control.estimate
        guard.release()
        self._resumed_at = self._controlled
        self.status.show(Stage.CONTROLLING)
        while True:
            began = self._orders.now
            yield
            self._controlled += (self._orders.now - began) / self._rate
            if guard.muted:
                return Outcome.MUTED
            if fault := control.fault:
                self._blame(fault)
                return Outcome.FAILED
            control.checkpoints.offer(
                self._controlled, guard.is_quieter, control.controller, control.model
            )
            playing = self._engine.control_on and not self._engine.frozen
            if estimate and estimate.wants_probe and self._policy.may_probe and playing:
                return Outcome.PATHS_IN_DOUBT

    def _listen(self) -> Work:
        """The cure grows with each muting in a row: try again, measure, and identify afresh."""
        control, since = self._running, self._orders.now - EVIDENCE_SECONDS * self._rate
        guard, estimate = control.loop.guard, control.estimate
        while not guard.has_listened:
            yield
        misfit = control.misfit_at >= since
        trip = trips.RUNAWAY if guard.runaway else trips.diagnose(guard.before, guard.after, misfit)
        if trip is None:
            guard.excuse()
            self._report("listened", CLEARED)
            return Outcome.DONE
        guard.suspect()
        if control.tones and self._controlled > self._resumed_at + TONE_PROBATION_SECONDS:
            self._mutings.renew()
        self._mutings.take(self._controlled)
        mended = control.stepped_at >= since and self._mutings.used <= 2
        if mended or (self._mutings.used == 1 and not guard.runaway):
            if not mended:
                self._report("listened", DOUBTFUL)
            return Outcome.DONE
        self._trip = trip
        if trip.paths_at_fault and estimate and self._policy.may_probe and self._mutings.used <= 3:
            self.status.show(Stage.MUTED)
            return Outcome.PATHS_IN_DOUBT
        self._blame(trip)
        if trip.paths_at_fault:
            return Outcome.FAILED
        if not (self._policy.guards and self._rollbacks.take(self._controlled)):
            if self._recoveries.tries < math.inf or not self._policy.guards:
                raise self._fault
            return Outcome.FAILED
        weights = control.checkpoints.take()
        start = "nothing" if weights is None else "weights that worked earlier"
        self._report("rollback", f"Starting again from {start}.")
        control.start(weights)
        return Outcome.DONE

    def _measure(self) -> Work:
        control, orders = self._running, self._orders
        guard, estimate, muted = control.loop.guard, control.estimate, control.loop.guard.muted
        assert estimate is not None
        self.status.show(self.status.stage, MEASURING)
        self._probes += 1
        length = round(MASKER_SECONDS * self._rate)
        # A busy host's last poll may be from before the muting, so the newest samples are read.
        masker = orders.history.quietest(self._engine.ring.written, length, 1 if muted else MASKERS)
        # What was heard before a muting bounds how much stronger than its model the speaker is.
        excess = max(muted * guard.before.error / (guard.before.played + TINY), estimate.excess)
        probe = MaskedProbe(estimate.model, masker, self._engine.limit, self._probes, 1 / excess)
        # Both are made now, as Python may be shutting down by the time that the probe is stopped.
        added, nothing, loud = AddedProbe(probe.samples), AddedProbe(None), 0
        orders.add_probe(added)
        estimate.probing = True
        try:
            while added.started_at < 0 or not estimate.has_heard(added.ends_at):
                began = orders.now
                yield
                if guard.muted and not muted:
                    return Outcome.MUTED
                if muted and control.stepped_at > began:  # that was the cause
                    return Outcome.DONE
                if muted and guard.slow.error > LOUDER * max(guard.peak, guard.after.error):
                    loud += orders.now - began
                if loud > LOUDER_SECONDS * self._rate:
                    self._blame(self._trip)
                    return Outcome.FAILED
        finally:
            orders.add_probe(nothing)
            estimate.probing = False
        verdict = estimate.take_probe(probe, added.started_at)
        if verdict == Verdict.LOST:
            self._blame(trips.WRONG_MODEL)
            return Outcome.FAILED
        control.take_up(estimate.model)
        if muted and verdict == Verdict.SAME:
            guard.excuse()
        elif muted and verdict != Verdict.UNCLEAR:
            self._blame(self._trip)
        if muted and verdict == Verdict.RESHAPED:
            control.start(None)
        self._report(*FINDINGS[verdict])
        return Outcome.DONE

    def _blame(self, trip: trips.Trip) -> None:
        self.status.show(Stage.MUTED, f"{trip.cause}.")
        self._report(trip.kind, f"{trip.cause}. The speaker is muted.", guard=True)
        self._fault = ControlError(f"{trip.cause}, so control has ended. {trip.cure}.")

    def _wait(self) -> Work:
        self._orders.silence()
        tries = self._recoveries
        if not tries.take(self._controlled) or (tries.used > 1 and not self._policy.may_probe):
            raise self._fault
        seconds = min(2 ** min(tries.used - 1, 20) - 1, LONGEST_WAIT_SECONDS)
        if seconds:
            self._report("waiting", f"Waiting in silence for {seconds:g} s before the next probe.")
        self.status.show(Stage.MUTED, self.status.note if not seconds else "Waiting to probe again")
        while self._orders.elapsed <= seconds * self._rate:
            yield
        self._procedure = self.identification() if self._policy.may_probe else None
        if not self._procedure:
            self._report("retry", "Trying the same model once more.")
        return Outcome.DONE

    @property
    def _running(self) -> Control:
        assert self.control is not None
        return self.control
