"""The paper's subband rules with auto tuning: on Kronecker factors, and on the full filter."""

import math

import numpy as np

from ancrt.adaptive.normalised_factors import NormalisedFactors, adapt_factors, restart_factors
from ancrt.adaptive.subbands import Subbands, history_needed, load_chunk, take_sample
from ancrt.adaptive.whitened_filter import WhitenedFilter, adapt_full, finish_chunk, whiten_chunk
from ancrt.adaptive.whitener import STRETCH, update_whitener
from ancrt.arrays import Array
from ancrt.compiled.intrinsics import span
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State
from ancrt.compiled.vectors import add_scaled
from ancrt.controllers.interface import Controller, Link
from ancrt.controllers.long_filter.length import default_taps
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.two_path import BETA, P, TwoPathFilter, end_sample, fade_to_zero, feed, play
from ancrt.dsp.blocks import clear
from ancrt.paths.model import PathModel

SUBBANDS, RANK = 4, 5  # the paper's
STEP, LARGEST_STEP = 1.0, 1.5  # a normalised step; from 2 on it would diverge
PROGRESS = 0.8  # the factors go on while each block's error is below this share of the best so far
FEWEST_BLOCKS, MOST_BLOCKS = 4, 10  # on the factors


class AutoSubband(State):
    link: Link
    filters: TwoPathFilter
    bands: Subbands
    factors: NormalisedFactors
    full: WhitenedFilter
    on_factors: bool
    switches: bool
    switch_db: float  # NaN to find the switch point
    blocks: int  # that the factors have learnt from
    best_left: float

    def __init__(
        self,
        settings: ControlSettings,
        model: PathModel,
        weights: Array | None,
        factors: bool,
        switches: bool,
        room: int,
    ) -> None:
        """`room` is the most taps that a later model may have."""
        taps, segment, rank = settings.taps or default_taps(model.rate), 1, 1
        if factors:
            taps, segment, rank = settings.layout(taps, RANK)
        if weights is not None:
            weights = np.pad(weights, ((0, 0), (0, taps - weights.shape[1])))
        count, beta = settings.subbands or SUBBANDS, settings.beta or BETA
        exponent, history = (settings.p or P) - beta, max(STRETCH, history_needed(count, taps))
        self.filters = TwoPathFilter(model, taps, history, exponent, weights, room)
        self.link, step = self.filters.link, min(settings.step or STEP, LARGEST_STEP)
        self.bands = Subbands(self.filters.regression, count, exponent, step)
        self.factors = NormalisedFactors(self.bands, segment, rank, beta)
        self.full = WhitenedFilter(self.bands, beta)
        self.link.switched = switches and weights is not None  # the factors only give a quick start
        self.on_factors, self.switches = factors and not self.link.switched, switches
        self.switch_db = math.nan if settings.switch_db is None else settings.switch_db
        self.best_left, self.link.wants_anr = math.inf, settings.switch_db is not None


def build(
    settings: ControlSettings,
    model: PathModel,
    weights: Array | None,
    *,
    factors: bool,
    switches: bool,
) -> Controller:
    state = AutoSubband(settings, model, weights, factors, switches, model.room)
    return Controller(state, _output, _adapt, state.filters.foreground, state.filters.replace_paths)


def _output(state: AutoSubband) -> None:
    play(state.filters)


def _adapt(state: AutoSubband) -> None:
    adapt_rule(state)


@kernel
def adapt_rule(state: AutoSubband) -> None:
    """The controller's second half."""
    filters, bands = state.filters, state.bands
    feed(filters)
    take_sample(bands)
    update_whitener(state.full.whitener, filters.regression)
    if state.on_factors:
        adapt_factors(state.factors)
    else:
        adapt_full(state.full)
        if bands.back == 0:
            finish_chunk(state.full)
    end_sample(filters)  # its windows end where the blocks do
    if bands.back == 0:
        _next_chunk(state)


@kernel
def hand_over(state: AutoSubband) -> None:
    """At a window's end, fade the filter out and start from zero: a new fit holds what it knew."""
    bands = state.bands
    fade_to_zero(state.filters)
    restart_factors(state.factors)
    bands.usable = False  # the chunk in hand has the old targets
    clear(span(bands.targets.samples, 0, bands.targets.samples.size))


@kernel
def _next_chunk(state: AutoSubband) -> None:
    switching = False
    if state.filters.diverged:
        _roll_back(state)
    elif state.on_factors and state.switches and state.bands.age == 0 and _factors_are_spent(state):
        state.on_factors, state.link.switched, switching = False, True, True
    load_chunk(state.bands, state.on_factors)
    if not state.on_factors:
        whiten_chunk(state.full, switching or state.full.error_filter[0] == 0)


@kernel
def _roll_back(state: AutoSubband) -> None:
    """A gradient rule would take long to undo what it learnt from a lull. This starts it afresh."""
    filters, weights = state.filters, state.filters.regression.weights
    clear(span(filters.change, 0, weights.size))
    clear(span(weights, 0, weights.size))
    add_scaled(span(weights, 0, weights.size), 1.0, span(filters.foreground, 0, weights.size))
    restart_factors(state.factors)
    state.bands.step_size.memory = state.bands.step_size.error_ratio = 0.0


@kernel
def _factors_are_spent(state: AutoSubband) -> bool:
    """Asked after each block: has the error stopped falling?"""
    if not math.isnan(state.switch_db):
        return state.link.anr_db <= state.switch_db
    left = state.factors.left
    if not left > 0:
        return False
    state.blocks += 1
    stalled = left > PROGRESS * state.best_left
    state.best_left = min(left, state.best_left)
    return state.blocks >= MOST_BLOCKS or (stalled and state.blocks >= FEWEST_BLOCKS)
