"""The FxFoNSPN controllers with auto tuning: the paper's rule, ahead of the long filter.

The rule starts the cancelling. Once it adapts the full filter, the long filter is fitted and takes
over what the rule has learnt. From then on the rule works on what the long filter leaves, sample by
sample, and so follows any change until the next fit. Of several references, the rule takes the
first that is live. It rests while the fit is steady and it has nothing to add.

With NKP the rule stays on its factors, and each fit is played as a sum of Kronecker products too.
"""

import numpy as np

from ancrt.arrays import Array
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State
from ancrt.controllers.auto_subband import AutoSubband, adapt_rule, hand_over
from ancrt.controllers.interface import Controller, Link
from ancrt.controllers.long_filter.cadence import NEGLIGIBLE_GAIN
from ancrt.controllers.long_filter.length import default_segment, default_taps
from ancrt.controllers.long_filter.playback import LongFilter, end_long_sample, play_long, record
from ancrt.controllers.long_filter.refitter import Refitter
from ancrt.controllers.long_filter.terms import KroneckerTerms
from ancrt.controllers.restraints import SlowReport
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.two_path import TwoPathFilter, play
from ancrt.dsp.fir import replace_taps
from ancrt.dsp.spectral import lengthened
from ancrt.paths.model import PathModel

FIRST_FIT_SECONDS = 0.5  # the speaker has faded in, and the window holds several times 500 taps
RULE_SHARE = 0.02  # of the long filter's peak drive; with more, it undoes that one's care in gusts
RULE_CEILING = 2.0  # times that share: nothing bounds the rule's loop gain, so its drive is clipped
LIVE_SHARE = 1e-3  # of the loudest reference's power: a fainter one may be dead
LIVE_SECONDS = 0.1  # over which that is judged


class AutoLong(State):
    link: Link
    long: LongFilter
    rule: AutoSubband
    followed: int  # the reference that the rule takes
    ceiling: float  # of the rule's drive; it waits until a new fit has taken over
    may_rest: bool  # from the next fit on
    resting: bool
    stale: int  # samples for which the rule's delay lines still hold some from before its rest


def build(
    settings: ControlSettings,
    model: PathModel,
    weights: Array | None,
    *,
    factors: bool,
    switches: bool,
) -> Controller:
    terms = None
    if factors and not switches:
        segment = settings.segment or default_segment(model.rate)
        settings, terms = settings.model_copy(update={"segment": segment}), KroneckerTerms(segment)
    refitter, state = Refitter(settings, model, weights, terms), AutoLong()
    start = None if weights is None else np.zeros((len(weights), 1))
    room = model.room + refitter.fit.weighting.longest
    state.long, state.link = refitter.player, refitter.player.link
    state.rule = rule = AutoSubband(
        _shortened(settings, model.rate), model, start, factors, switches, room
    )
    state.link.wants_anr, state.link.switched = rule.link.wants_anr, rule.link.switched
    head, state.ceiling = rule.filters.foreground, np.inf

    def total() -> Array:
        both = lengthened(refitter.weights(), head.shape[1])
        both.reshape(len(head), model.references, -1)[:, state.followed, : head.shape[1]] += head
        return both

    def follow_design() -> None:
        paths = state.long.next_design.paths
        replace_taps(rule.filters.model, paths.reshape(-1, 1, paths.shape[2]))

    def replace_paths(new: PathModel) -> None:
        refitter.replace_paths(new)
        follow_design()

    def refit(load: float | None) -> SlowReport:
        if model.references > 1 and not head.any():  # weights are good for one reference only
            state.followed = _first_live(state.long, model)
        switching = switches and rule.on_factors
        ready = not switching and state.long.ring.written >= FIRST_FIT_SECONDS * model.rate
        before, note = state.long.next_design, refitter.refit(load, ready)
        if state.long.next_design is not before:
            follow_design()
            state.may_rest = state.resting or not _has_helped(rule.filters)
        state.may_rest &= refitter.fit.cadence.steady
        rule.link.limit = RULE_SHARE * refitter.fit.penalty.peak_drive or state.link.limit
        return note

    return Controller(state, _output, _adapt, total, replace_paths, refit, refitter.discard)


def _has_helped(filters: TwoPathFilter) -> bool:
    """Since this was last asked."""
    helped = filters.tested_left < (1 - NEGLIGIBLE_GAIN) * filters.tested_target
    filters.tested_left = filters.tested_target = 0.0
    return helped


def _first_live(long: LongFilter, model: PathModel) -> int:
    stop = long.ring.written
    frames = long.ring.read(max(stop - round(LIVE_SECONDS * model.rate), 0), stop)
    energies = np.sum(frames[:, : model.references] ** 2, axis=0)
    return int(np.argmax(energies >= LIVE_SHARE * energies.max()))


def _shortened(settings: ControlSettings, rate: int) -> ControlSettings:
    """The rule's settings: a length past the default is the long filter's alone."""
    usual, segment = default_taps(rate), settings.segment or 1
    if settings.taps is None or settings.taps <= usual:
        return settings
    taps = max(usual + -usual % segment, segment * (settings.rank or 1))
    return settings.model_copy(update={"taps": min(taps, settings.taps)})


def _output(state: AutoLong) -> None:
    link, inner = state.link, state.rule.link
    play_long(state.long)
    if state.resting:
        return
    inner.reference = link.references[state.followed]
    play(state.rule.filters)
    for speaker in range(len(link.drive)):
        link.drive[speaker] += min(max(inner.drive[speaker], -state.ceiling), state.ceiling)


def _adapt(state: AutoLong) -> None:
    long = state.long
    record(long)
    if not state.resting:
        _adapt_rule(state)
    faded = long.renewed  # the rule fades out while a new fit fades in
    if end_long_sample(long):
        hand_over(state.rule)
    elif long.windows.age == 0:  # so the rule's windows stay in step with the long filter's
        state.ceiling = RULE_CEILING * state.rule.link.limit
        state.resting = state.may_rest and (state.resting or faded)
        if state.resting:
            filters = state.rule.filters
            state.stale = filters.model.taps.values.shape[2] + filters.regression.regressors.length


@kernel
def _adapt_rule(state: AutoLong) -> None:
    link, inner = state.link, state.rule.link
    for microphone in range(len(link.errors)):  # its errors stay zero: spikes are clipped already
        inner.disturbances[microphone] = state.long.residuals[microphone]
    inner.blocked, inner.anr_db = link.blocked, link.anr_db
    inner.learning, state.stale = link.learning and state.stale == 0, max(state.stale - 1, 0)
    adapt_rule(state.rule)
    link.switched = inner.switched
