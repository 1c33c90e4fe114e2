"""What the engine promises of any controller: fades, a limit, and obedience to the keys."""

import numpy as np
import pytest
from closed_loop import AUTO_TUNED, RATE, ClosedLoop, delay, delay_duct, white
from hypothesis import given, settings
from hypothesis import strategies as st

from ancrt.controllers.catalogue import CONTROLLERS
from ancrt.engine.telemetry import Command, Stage
from ancrt.paths.history import RingColumns

each_controller = pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
LIMIT = 0.25
ODD_VALUES = [np.nan, np.inf, -np.inf, 1e300, 3e38, 9e8, -1e4, 1.0, 1e-20, 1e-42, 5e-324, 0.0]
SHAPES = {
    "noise": white(0.3) / 0.05,
    "steady": np.ones(len(white(0.3))),
    "click": np.eye(1, len(white(0.3)), 100)[0],
}
stretches = st.tuples(st.sampled_from(ODD_VALUES), st.sampled_from(list(SHAPES)))


def settled(controller=None):
    return ClosedLoop(delay_duct(), controller).play(white(2))


def gain_of_a_fixed_filter(loop):
    """Play a square wave through frozen weights of 1, so that the drive's size is the gain."""
    loop.command(Command.HOLD)
    loop.play(0.1 * (-1.0) ** np.arange(RATE))
    return np.abs(loop.track("speaker", -1)[:, 0]) / 0.1


def test_the_speaker_fades_in():
    gain = gain_of_a_fixed_filter(ClosedLoop(delay_duct(10, 10), weights=delay(0)[None]))
    assert gain[0] == 0
    assert gain[-1] == pytest.approx(1, abs=0.02)
    assert np.abs(np.diff(gain)).max() < 0.005


@pytest.mark.parametrize("command", [Command.TOGGLE, Command.QUIT])
def test_the_speaker_fades_out_quickly_and_without_a_click(command):
    loop = ClosedLoop(delay_duct(10, 10), weights=delay(0)[None])
    gain_of_a_fixed_filter(loop)
    loop.supervisor.command(command)
    gain_of_a_fixed_filter(loop)
    ring = loop.supervisor.engine.ring  # after a quit, the recording ends with the fade
    gain = (
        np.abs(RingColumns(ring.read(RATE, 2 * RATE), loop.supervisor.engine.layout).speaker[:, 0])
        / 0.1
    )
    assert gain[0] > 0.9
    assert np.abs(np.diff(gain)).max() < 0.05
    assert not gain[RATE // 50 :].any()
    assert loop.supervisor.done == (command == Command.QUIT)


@each_controller
def test_a_limit_that_is_too_low_holds_and_still_helps(controller):
    loop = ClosedLoop(delay_duct(), controller, limit=0.1).play(white(4))
    assert 0.05 < np.abs(loop.track("speaker")).max() <= 0.1
    assert loop.removed_db() > 1
    assert not loop.trips


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the simulated duct's own overflows
@pytest.mark.parametrize(
    ("controller", "tuning"),
    [*((name, "auto") for name in CONTROLLERS), ("tnkp-fxfonspn", "paper"), ("fxlms", "paper")],
)
@settings(max_examples=8)
@given(st.lists(st.tuples(stretches, stretches), min_size=1, max_size=4), st.booleans())
def test_the_speaker_is_finite_and_limited_for_any_input(controller, tuning, sounds, warm):
    loop = ClosedLoop(delay_duct(), controller, {"tuning": tuning, "taps": 64}, limit=LIMIT)
    if warm:
        loop.play(white(0.6))
    for sound in sounds:
        loop.play(*(np.where(SHAPES[shape], size * SHAPES[shape], 0) for size, shape in sound))
    loop.play(white(0.6))
    assert np.all(np.abs(loop.track("speaker")) <= LIMIT)


@each_controller
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_control_outlives_a_sample_that_is_not_finite(controller, value):
    loop, background = settled(controller), np.zeros(2 * RATE)
    background[100] = value
    loop.play(white(2, seed=1), background)
    assert loop.removed_db() > loop.removed_db(1, 2) - 3
    assert not loop.trips


@each_controller
def test_switching_off_and_on_keeps_the_filter(controller):
    loop = settled(controller)
    loop.supervisor.command(Command.TOGGLE)
    assert not loop.play(white(1, seed=1)).track("speaker", -0.9).any()
    loop.supervisor.command(Command.TOGGLE)
    assert loop.play(white(1, seed=2)).removed_db(-0.5) > min(loop.removed_db(1.5, 2) - 3, 30)
    assert loop.kinds.count("toggle") == 2
    assert not loop.trips


@pytest.mark.parametrize(
    ("field", "first", "second"),
    [("control_on", Command.OFF, Command.ON), ("frozen", Command.HOLD, Command.ADAPT)],
)
def test_a_command_sets_a_value_however_often_it_is_given(field, first, second):
    loop, shown = ClosedLoop(delay_duct(), "fxnlms").play(white(0.1)), []
    usual = getattr(loop.frames[-1], field)
    for command in (second, first, first, second, second):
        shown.append(getattr(loop.command(command).play(white(0.1)).frames[-1], field) == usual)
    assert shown == [True, False, False, True, True]
    assert len(loop.events) == 2


def test_switching_off_measures_the_true_difference():
    loop = ClosedLoop(delay_duct()).play(white(5), background=0.2 * white(5, seed=1))
    assert loop.supervisor.measured_db is None
    loop.supervisor.command(Command.TOGGLE)
    loop.play(white(2, seed=2), background=0.2 * white(2, seed=3))
    assert loop.supervisor.measured_db == pytest.approx(-loop.removed_db(3, 5), abs=1)


@each_controller
def test_a_frozen_filter_plays_on_and_learns_nothing(controller):
    loop = settled(controller)
    loop.supervisor.command(Command.FREEZE)
    frozen = loop.play(white(0.2, seed=1)).supervisor.weights.copy()
    loop.change(delay_duct(primary=41))
    loop.play(0.5 * white(1, seed=2))
    np.testing.assert_array_equal(loop.supervisor.weights, frozen)
    assert loop.track("speaker", -0.5).any()
    loop.supervisor.command(Command.FREEZE)
    assert loop.play(white(4, seed=3)).removed_db() > 10


@each_controller
def test_reset_forgets_the_filter_and_learns_it_again(controller):
    loop = settled(controller)
    loop.supervisor.command(Command.RESET)
    assert not loop.play(white(0.1, seed=1)).supervisor.weights.any()
    assert loop.play(white(3, seed=2)).removed_db() > 10
    assert "reset" in loop.kinds
    assert not loop.trips


def test_control_stops_after_the_samples_asked_for():
    loop = ClosedLoop(delay_duct(), control_samples=RATE + 7).play(white(2))
    assert len(loop.track("speaker")) == RATE + 7
    assert loop.supervisor.done
    assert loop.supervisor.stage == Stage.STOPPED
    assert loop.supervisor.failure is None
