"""The engine's Python half: it reads what the engine did, takes commands, and runs the `Program`.

Nothing here is on the audio thread, and a replay polls at fixed samples, so that its result is
repeatable.
"""

import math
from typing import Literal

from ancrt.arrays import Array
from ancrt.controllers.build import build_controller
from ancrt.controllers.long_filter.compiling import compile_solvers
from ancrt.controllers.settings import ControlSettings
from ancrt.dsp.meters import AnrMeter
from ancrt.engine.control import Control
from ancrt.engine.core import Engine
from ancrt.engine.dispatcher import Dispatcher
from ancrt.engine.path_change import path_change
from ancrt.engine.program import Policy, Program
from ancrt.engine.readings import OnOffMeter, fill_levels, seconds_since_switch
from ancrt.engine.states import RunState
from ancrt.engine.telemetry import Command, Event, Frame, Stage, Update
from ancrt.errors import ControlError
from ancrt.guards.dead_microphone import DeadMicrophoneDetector
from ancrt.paths.channels import ChannelLayout, squeeze_references
from ancrt.paths.history import RingColumns
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.model import PathModel, blank_model
from ancrt.paths.probing import Procedure

FULL_SCALE = 1.0
POLLS_PER_SECOND = 10  # of signal, for the hosts that poll at fixed samples
FILTER_PLAYS = RunState.CONTROLLING, RunState.LISTENING, RunState.MEASURING


class Supervisor:
    """Runs an engine from identification to the end. One thread calls all of it."""

    def __init__(
        self,
        rate: int,
        layout: ChannelLayout,
        settings: ControlSettings,
        *,
        model: PathModel | None = None,
        weights: Array | None = None,
        check_model: bool = False,
        identify_only: bool = False,
        procedure: Procedure | None = None,
        guards: bool = True,
        limit: float = FULL_SCALE,
        may_probe: bool = True,
        max_recoveries: int | Literal["unlimited"] = 3,
        probing: ProbeOptions | None = None,
        control_samples: int | None = None,
    ) -> None:
        self.engine = Engine(rate, layout, limit)
        self.failure: ControlError | None = None
        self.load: float | None = None  # of a live callback, which its host keeps up to date
        self._rate, self._layout, self._wanted_samples = rate, layout, control_samples
        targets = layout.virtual or layout.microphones
        self._dead_microphones = DeadMicrophoneDetector(targets)
        self._meter, self._on_off = AnrMeter(targets), OnOffMeter(rate)
        self._orders = Dispatcher(self.engine)
        self._events: list[Event] = []
        self._samples, self._checked_at = 0, 0.0
        self._limited = [0] * layout.speakers
        self._reset_wanted, self._restartable = False, procedure is None
        self._order = self.engine.next_order
        compile_solvers()
        if not identify_only:  # compile, and check the settings, before any speaker plays
            build_controller(settings, blank_model(rate, layout).as_observed, weights)
        policy = Policy(
            settings,
            probing or ProbeOptions(),
            min(limit, FULL_SCALE),
            guards,
            may_probe,
            math.inf if max_recoveries == "unlimited" else max_recoveries,
            identify_only,
        )
        self._program = Program(self._orders, policy, model, weights, self.report)
        self._steps = self._program.run(procedure or self._program.first_procedure(check_model))
        self.poll()  # of nothing: it compiles the meters, and gives the first order

    @property
    def stage(self) -> Stage:
        return self._program.status.stage

    @property
    def model(self) -> PathModel | None:
        return self._program.model

    @property
    def done(self) -> bool:
        """The run is over and the speakers are silent."""
        return self.stage == Stage.STOPPED and self._orders.taken_up

    @property
    def control_began(self) -> bool:
        return self._orders.control_began

    @property
    def wants_noise(self) -> bool:
        """A noise that is played or simulated is to be on: otherwise the probe has silence."""
        return self.control_began or self._program.status.needs_noise

    @property
    def weights(self) -> Array | None:
        control = self._program.control
        return control.controller.weights if control else None

    @property
    def measured_db(self) -> float | None:
        return self._on_off.difference_db

    def command(self, command: Command) -> None:
        engine = self.engine
        if command in (Command.TOGGLE, Command.ON, Command.OFF):
            on = not engine.control_on if command == Command.TOGGLE else command == Command.ON
            if on != engine.control_on:
                engine.control_on = on
                # A live engine has run on since the last poll, and far if that made a fit.
                unread = (engine.ring.written - self._orders.now) * self.control_began
                message = f"Control switched {'on' if on else 'off'}."
                self._events.append(Event(self._time + unread / self._rate, "toggle", message))
        elif command in (Command.FREEZE, Command.HOLD, Command.ADAPT):
            frozen = not engine.frozen if command == Command.FREEZE else command == Command.HOLD
            if frozen != engine.frozen:
                engine.frozen = frozen
                self.report("freeze", f"Adaptation {'frozen' if frozen else 'resumed'}.")
        elif command == Command.RESET:
            self._reset_wanted = True
        else:
            self._stop()
            self._orders.end_recording()

    def replace_paths(self, model: PathModel) -> None:
        """Use `model` from the next sample on, with no fade and no loss of the weights."""
        if not self._program.control or self.stage != Stage.CONTROLLING:
            raise ValueError("paths can be replaced only during control")
        if (model.rate, model.layout) != (self._rate, self._layout):
            raise ValueError("the new paths are for another rig")
        self._program.control.set_model(model)

    def identify_again(self) -> None:
        """Go silent and probe afresh, as the delay is changing. A given procedure goes on."""
        if self._restartable and self.stage != Stage.STOPPED:
            self._steps.close()
            self._orders.silence()
            self._steps = self._program.run(self._program.identification())

    def fail(self, failure: ControlError) -> None:
        """End control for this reason, unless it has failed already."""
        if self.failure is None:
            self.failure = failure
            self.report("failed", str(failure), guard=self.control_began)
            self._stop(str(failure))

    def report(self, kind: str, message: str, guard: bool = False) -> None:
        self._events.append(Event(self._time, kind, message, guard))

    def poll(self, truth: tuple[Array, Array] | None = None) -> Update:
        """Read what the engine did since the last call, and give it its next order.

        A simulated duct passes the true (residual, disturbance) for the figures. The controller
        and the guards never see them.
        """
        frames, controlled = self._orders.drain()
        if self._wanted_samples is not None:
            controlled = controlled[: self._wanted_samples - self._samples]
        kept = RingColumns(controlled, self._layout)
        sounds, targets = truth or (kept.residual, kept.disturbance), self._layout.targets
        residual, disturbance = (sound[: len(kept.frames), targets] for sound in sounds)
        self._samples += len(kept.frames)
        self._meter.add(residual, disturbance)
        if truth is None:
            self._dead_microphones.add(residual)
        if self.stage == Stage.CONTROLLING:
            since = seconds_since_switch(self._events, self._time)
            self._on_off.add(kept.residual[:, targets], self.engine.control_on, since)
        self._step(live=truth is None)
        if self._order is not self.engine.next_order:
            self._order = self.engine.next_order
            self._on_off.hold()
        if self._samples == self._wanted_samples:
            self._stop()
        frame = self._frame(frames)
        heard, noise = (squeeze_references(one, 1) for one in (kept.references, kept.noise))
        return Update(frame, heard, noise, kept.speaker, residual, disturbance)

    @property
    def _time(self) -> float:
        return self._samples / self._rate

    def _frame(self, frames: Array) -> Frame:
        engine, status, control = self.engine, self._program.status, self._program.control
        frame = Frame(self._time, status.stage, status.note, status.progress)
        frame.anr_db, frame.microphone_anr_db = self._meter.read()
        frame.measured_db = self.measured_db
        frame.control_on, frame.frozen = engine.control_on, engine.frozen
        if control:
            frame.switched, frame.held_back = control.controller.link.switched, control.held_back
            frame.tones = list(control.tones) if status.stage == Stage.CONTROLLING else []
            frame.moved = path_change(control.model)
        frame.events, self._events = self._events, []
        before, self._limited = self._limited, engine.limited.tolist()
        fill_levels(
            frame,
            frames,
            self._layout,
            [a != b for a, b in zip(before, self._limited, strict=True)],
        )
        return frame

    def _step(self, live: bool) -> None:
        """A reaction never waits for a fit, so the filter's turn comes last."""
        try:
            if control := self._playing():
                control.follow_paths()
            next(self._steps)
            if control := self._playing():
                self._tend(control, live)
        except StopIteration:
            self._stop()
        except ControlError as failure:
            self.fail(failure)
        except BaseException:
            self._stop()
            raise

    def _playing(self) -> Control | None:
        playing = self.stage != Stage.STOPPED and self._program.state in FILTER_PLAYS
        return self._program.control if playing else None

    def _tend(self, control: Control, live: bool) -> None:
        if self._reset_wanted:
            self._reset_wanted = False
            control.start(None)
            self.report("reset", "The filter was reset.")
        control.refit(self.load)
        if live and self._time >= self._checked_at + 1:
            self._checked_at = self._time
            control.deaf, doubts = self._dead_microphones.check(control.loop.meter.read()[1])
            for doubt in doubts:
                self.report("faint", doubt)

    def _stop(self, note: str = "") -> None:
        if self.stage != Stage.STOPPED:
            self._steps.close()
            self._orders.silence()
            self._program.status.show(Stage.STOPPED, note)
