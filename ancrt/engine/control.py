"""Control on one identification: the filter, and the estimate that keeps its model true."""

from collections.abc import Callable, Sequence

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.build import build_controller
from ancrt.controllers.internal_model import uses_estimates
from ancrt.controllers.restraints import ToneReading, explain_restraint
from ancrt.controllers.settings import ControlSettings
from ancrt.engine.dispatcher import Dispatcher
from ancrt.engine.loop import Loop
from ancrt.guards import trips
from ancrt.guards.rollback import Checkpoints
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Dither
from ancrt.paths.tracking.carry_over import carried_over
from ancrt.paths.tracking.drifting_model import DriftingModel
from ancrt.paths.tracking.estimate import RigEstimate
from ancrt.paths.tracking.near_tones import path_correction
from ancrt.paths.tracking.step_search import Step
from ancrt.paths.tracking.virtual_paths import VirtualPaths

Report = Callable[[str, str], None]  # an event's kind and message

PATIENCE_SECONDS = 10.0
STEP_SECONDS = 1.0  # that a step may go unfound, while the guard mutes and listens
MOST_STRAYED = 0.5  # of the paths' power; reversed wires give 4
NOT_FOLLOWING = (
    "The paths are not being followed, as the references explain too little of what the error "
    "microphones hear. If the duct changes, the guard mutes the speaker and it is measured again."
)


class Control:
    def __init__(
        self,
        orders: Dispatcher,
        settings: ControlSettings,
        model: PathModel,
        weights: Array | None,
        *,
        guards: bool,
        measured: bool,
        report: Report,
    ) -> None:
        """A `measured` model has just been identified on this rig."""
        self._orders, self._settings, self._report = orders, settings, report
        self.model, self.estimate, self._virtual = model, None, VirtualPaths(model)
        self._followed = heard = model.measured
        self.loop = Loop(model, guards, uses_estimates(settings, model.references))
        if (
            guards
            and settings.tuning == "auto"
            and model.references > 0
            and not settings.tachometer
        ):
            self.estimate = RigEstimate(orders.history, heard, orders.now, measured)
        follows = guards and settings.tuning == "auto" and not self.estimate
        self._drifting = DriftingModel(heard, measured) if follows else None
        self.stepped_at = self.misfit_at = -np.inf  # the ring's frames
        self._followed_at = orders.now
        self.held_back, self._told = dict[str, float](), set[str]()
        self.deaf: set[int] = set()  # error microphones that deliver a constant
        self.tones: Sequence[ToneReading] = ()
        self.checkpoints = Checkpoints(model)
        self.start(weights)

    def start(self, weights: Array | None) -> None:
        """Play a new filter. The guard keeps what it knows of the noise."""
        self.controller = build_controller(self._settings, self.model.as_observed, weights)
        self.checkpoints, self._switched = Checkpoints(self.checkpoints.model), False
        self._order = self._orders.control(self.loop, self.controller)

    def set_model(self, model: PathModel) -> None:
        """Use `model` from the next sample on, with no fade and no loss of the weights."""
        self.model = model
        self.loop.replace_paths(model)
        self.controller.replace_paths(model.as_observed)

    def take_up(self, measured: PathModel) -> None:
        """The same for a model of the microphones that are still there."""
        self._followed = measured
        self.set_model(self._virtual.beside(measured))

    def follow_paths(self) -> None:
        """Bring the estimate up to date, and hand over what it has found."""
        if self._drifting:
            self._drifting.update(self._orders.now)
            if self._drifting.model is not self._followed:
                self.take_up(self._drifting.model)
        if not (estimate := self.estimate):
            return
        estimate.update(self._orders.now)
        if estimate.misfit:
            self.misfit_at = self._orders.now
        if estimate.follows:
            self._followed_at = self._orders.now
        elif self._orders.now > self._followed_at + PATIENCE_SECONDS * self.model.rate:
            self._tell_once("not-following", NOT_FOLLOWING)
        if self._orders.engine.frozen or estimate.model is self._followed:
            return
        if estimate.steps:
            self._take_steps(estimate.steps, estimate.model)
        else:
            self.take_up(estimate.model)

    def refit(self, load: float | None) -> None:
        self.held_back, shortened, _, self.tones, dither = self.controller.refit(load)
        if dither:
            self._look_for(dither)
        if shortened:
            self._tell_once("length", shortened)
        for name in sorted(self.held_back.keys() - self._told):
            self._told.add(name)
            self._report("held-back", explain_restraint(name, self.held_back[name]))
        if self.controller.link.switched and not self._switched:
            self._switched = True
            self._report("switch", "Switched from the Kronecker factors to the full filter.")

    def _look_for(self, dither: Dither) -> None:
        stop = self._order.started_at + dither.stop
        heard = self._orders.history.signals(stop - dither.samples.shape[1], stop)
        paths = self._drifting
        if paths and (added := path_correction(paths.model, heard, dither)) is not None:
            paths.correct(added, dither.tones)
            self._virtual.correct(added)
            self.take_up(paths.model)

    @property
    def fault(self) -> trips.Trip | None:
        """One that need not be loud where the guard listens.

        A microphone or a speaker is dead, or a virtual microphone's paths have strayed.
        """
        if self.deaf:
            return trips.dead_microphone(min(self.deaf))
        if self._drifting and self.model.virtual:
            return trips.WRONG_MODEL if self._drifting.strayed > MOST_STRAYED else None
        return trips.WRONG_MODEL if self.estimate and self.estimate.speaker_is_dead else None

    def _tell_once(self, kind: str, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._report(kind, message)

    def _take_steps(self, steps: list[Step], model: PathModel) -> None:
        self.stepped_at = self._orders.now
        for step in steps:
            self._report("step", step.describe(model.rate))
        if self.controller.discard:
            self.controller.discard(round(STEP_SECONDS * model.rate))
            self.take_up(model)
            return
        weights = carried_over(self.controller.weights, self.model, model)
        self.take_up(model)
        self.start(weights)
