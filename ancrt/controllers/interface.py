"""What the engine and a controller share. This is all that a new controller has to fit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.kernel import method_address
from ancrt.compiled.state import State, address_of, zeros
from ancrt.controllers.restraints import SlowReport
from ancrt.paths.model import PathModel


class Link(State):
    """One sample's traffic. The engine calls the controller's `output`, then its `adapt`."""

    limit: float  # the largest sample that the speakers may play
    references: Doubles  # set before `output`, with the speakers' feedback removed
    reference: float  # the first of them, for a controller that takes only one
    drive: Doubles  # set by `output`: -w·x for each speaker

    # Set before `adapt`.
    blocked: bool  # the next two have passed a DC blocker
    errors: Doubles  # e at each microphone
    disturbances: Doubles  # the estimate e - model * speaker
    anr_db: float  # the paper's running ANR from those two; NaN until there is a disturbance
    wants_anr: bool  # a controller that never reads it may clear this, and save a logarithm
    learning: bool  # false when frozen, or on silent or clipped input: keep delay lines moving
    frozen: bool
    clipped: bool  # at an error microphone
    audible: bool  # false while the drive is muted, when `errors` says nothing of w

    out_of_reach: float  # the errors' power in bands where the controller plays nothing
    switched: bool  # set by a TNKP controller once it adapts the full filter

    def __init__(self, speakers: int, microphones: int, references: int = 1) -> None:
        self.limit, self.wants_anr = math.inf, True
        self.references = zeros(references, np.float64)
        self.drive = zeros(speakers, np.float64)
        self.errors = zeros(microphones, np.float64)
        self.disturbances = zeros(microphones, np.float64)


class Controller(State):
    """A compiled controller, as the engine sees it. Resetting one means building another."""

    link: Link
    output_address: int
    adapt_address: int
    state_address: int

    def __init__(
        self,
        state: Any,
        output: Callable[[Any], None],
        adapt: Callable[[Any], None],
        weights: Array | Callable[[], Array],
        replace_paths: Callable[[PathModel], None] = lambda model: None,
        refit: Callable[[float | None], SlowReport] = lambda load: SlowReport({}),
        discard: Callable[[int], None] | None = None,
    ) -> None:
        """`state` is a State with a `link` field; `output` and `adapt` are plain functions of it.

        `weights` is the (speakers, taps) filter that plays, shared and not copied, or gives it.
        `replace_paths` gives the running controller another model, of `model.room` taps at most.
        `refit` does any slow work, at each poll. It is given a live callback's load, and returns
        what holds the filter back. `discard` takes so many of the latest samples out of what it
        learns from. A controller without it is built anew when the paths step.
        """
        self.link = state.link
        self.output_address = method_address(output, type(state))
        self.adapt_address = method_address(adapt, type(state))
        self.state_address = address_of(state)
        self._state, self._weights = state, weights
        self.replace_paths, self.refit, self.discard = replace_paths, refit, discard

    @property
    def weights(self) -> Array:
        """A copy of the filter that plays, as (speakers, [references,] taps)."""
        return np.array(self._weights() if callable(self._weights) else self._weights, np.float64)


class _Idle(State):
    link: Link


def idle_controller(model: PathModel) -> Controller:
    """One that never drives a speaker, for the engine to hold before control begins."""
    state, layout = _Idle(), model.layout
    state.link = Link(layout.speakers, layout.microphones, layout.references)
    return Controller(state, _rest, _rest, zeros((layout.speakers, 1)))


def _rest(state: _Idle) -> None:
    pass
