"""Fits become rare in a steady duct, and come back when anything changes."""

import numpy as np
import pytest
from closed_loop import RATE, ClosedLoop, delay, delay_duct, white

from ancrt.controllers.long_filter import cadence
from ancrt.controllers.long_filter.cadence import FitCadence
from ancrt.controllers.long_filter.fit import LongFilterFit
from ancrt.controllers.settings import make_settings
from ancrt.sim.duct import Duct


def turns_to_next_fit(fits, level=1.0):
    return next(turn for turn in range(1, 100) if not fits.passes(level))


def rested():
    fits = FitCadence()
    for _ in range(10):
        fits.fitted(0.0, True)
    return fits


def test_the_stride_doubles_while_fits_find_nothing():
    fits, strides = FitCadence(), []
    for gain, settled in [(0, True)] * 7 + [(0.05, True), (0, False), (0, True)]:
        fits.fitted(gain, settled)
        strides.append(turns_to_next_fit(fits))
    assert strides == [2, 4, 8, 16, 32, 64, 64, 1, 1, 32]


@pytest.mark.parametrize(("decibels", "turns"), [(3, 1), (-3, 1), (1, 4), (-1, 4), (0.3, 64)])
def test_a_change_of_level_brings_the_next_fit_forward(decibels, turns):
    assert turns_to_next_fit(rested(), 10 ** (decibels / 10)) == turns


@pytest.mark.parametrize("controller", ["tnkp-fxfonspn", "fxnewton"])
@pytest.mark.parametrize("echo", [0.01, 0.4])
def test_leaving_fits_out_costs_only_a_turns_delay_after_a_change(controller, echo, monkeypatch):
    fits, update = [], LongFilterFit.update
    monkeypatch.setattr("ancrt.controllers.long_filter.fit.WINDOW_SECONDS", 3.0)
    monkeypatch.setattr(LongFilterFit, "update", lambda *given: fits.append(update(*given)))

    def run(late):
        duct, start = delay_duct(), len(fits)
        loop = ClosedLoop(duct, controller, {"taps": 100}).play(white(16), white(16, 1) / 100)
        count, before = len(fits) - start, loop.removed_db(-8)
        primary = delay(40, 0.8) + np.pad(delay(35, echo), (0, 5))
        loop.move(Duct("changed", duct.rate, primary[None], duct.secondary))
        loop.play(white(5, 2), white(5, 3) / 100)
        return count, np.array([before, loop.removed_db(late - 4, late - 2), loop.removed_db(-2)])

    few, removed = run(3.0 / 8)
    monkeypatch.setattr(cadence, "NEGLIGIBLE_GAIN", -np.inf)
    many, always = run(0.0)
    assert few <= many - 20
    assert removed[0] > always[0] - 0.1
    assert removed[1:].mean() > always[1:].mean() - 1, (removed, always)


def test_the_rule_rests_in_a_steady_duct_and_wakes_with_a_change(monkeypatch):
    monkeypatch.setattr("ancrt.controllers.long_filter.fit.WINDOW_SECONDS", 2.0)
    duct = delay_duct()
    loop = ClosedLoop(duct, "tnkp-fxfonspn", {"taps": 100}).play(white(6), white(6, 1) / 100)
    state = loop.supervisor.engine.order.controller._state
    assert state.resting
    assert not state.rule.filters.foreground.any()
    primary = delay(40, 0.8) + np.pad(delay(35, 0.1), (0, 5))
    loop.move(Duct("changed", duct.rate, primary[None], duct.secondary))
    learnt = []
    for poll in range(6):
        loop.play(white(0.1, 2 + poll), white(0.1, 20 + poll) / 100)
        assert not state.resting or poll == 0
        learnt.append(state.rule.filters.regression.weights.any())
    assert any(learnt)


@pytest.mark.parametrize(("rise", "polls"), [(100, 1), (6, 3)])
def test_a_jump_of_the_error_is_fitted_once_it_is_an_eighth_of_the_windows(rise, polls):
    duct, poll = delay_duct(), RATE // 10
    fit = LongFilterFit(duct.exact_model, make_settings("fxnewton", None, {"taps": 100}), None)
    fit.add(np.array([white(12), white(12, 1)]), np.ones(12 * RATE, bool), np.zeros(12 * RATE))
    fit.update(1.0)
    signals, usable = np.array([white(0.1, 2), white(0.1, 3)]), np.ones(poll, bool)
    for _ in range(polls):
        assert not fit.due
        fit.add(signals, usable, np.full(poll, rise * white(12, 1).var()))
    assert fit.due
