"""A filter that has gone bad goes back to weights that worked, and only to its own."""

from types import SimpleNamespace

import numpy as np
from closed_loop import RATE, ClosedLoop, delay_duct, speaker_changed, white

from ancrt.engine.telemetry import Command
from ancrt.guards.rollback import Checkpoints

DUCT = delay_duct()
SLOW = {"tuning": "paper", "taps": 64, "step": 0.002}  # it learns about 2 dB a second


def trained(**options):
    loop = ClosedLoop(DUCT, "fxnlms", SLOW, **options).play(white(10))
    assert loop.removed_db() > 15 > 3 > loop.removed_db(0, 1)
    return loop


def until(loop, kind):
    for poll in range(200):
        if kind in loop.kinds:
            return loop.said(kind)[0]
        loop.play(white(0.1, seed=100 + poll))
    raise AssertionError(loop.kinds)


def spoil(loop):
    """The plain rule takes a spike at its full size. Returns the rollback."""
    loop.play(white(0.1, seed=1), background=np.pad([2000, -2000], (700, RATE // 10 - 702)))
    return until(loop, "rollback")


def test_spoilt_weights_are_replaced_by_some_that_worked():
    loop = trained()
    assert "weights that worked earlier" in spoil(loop).message
    assert loop.trips[0].kind == "louder"
    assert loop.play(white(1, seed=2)).removed_db(-0.5) > 12


def test_weights_from_before_a_reset_do_not_come_back():
    loop = trained().command(Command.RESET).play(white(0.6, seed=2))
    assert "from nothing" in spoil(loop).message
    assert np.abs(loop.play(white(0.1, seed=3)).supervisor.weights).max() < 0.2


def test_a_new_identification_carries_the_filter_over_but_not_its_checkpoints():
    loop = trained(may_probe=True).move(speaker_changed(DUCT, -1))
    until(loop, "identified")
    assert loop.play(white(0.8, seed=2)).removed_db(-0.2) > 12
    assert "from nothing" in spoil(loop).message
    assert loop.play(white(1, seed=3)).removed_db(-0.5) > 0


def test_the_model_to_recover_from_is_one_that_made_the_duct_quieter():
    controller, checkpoints = SimpleNamespace(weights=np.ones(1)), Checkpoints("identified")
    for second, (quieter, model) in enumerate([(True, "proven"), (True, "new"), (False, "bad")], 1):
        checkpoints.offer(second, quieter, controller, model)
    assert checkpoints.model == "proven"
