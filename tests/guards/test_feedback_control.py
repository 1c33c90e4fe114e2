"""Control from the estimated disturbance, and its guard, which has no reference to lean on."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import RATE, ClosedLoop, delay, tone, white

from ancrt.controllers.internal_model import with_estimates
from ancrt.paths.model import PathModel
from ancrt.sim.duct import Duct

DUCT = Duct("hum", RATE, None, delay(30, 0.5)[None, None], references=0)
HUM = 0.3 * tone(7, 100) + 0.2 * tone(7, 300) + 0.02 * white(7)
CHANGE = 4 * RATE


def play(loop, sound):
    """It reaches the error microphone alone."""
    return loop.play(np.zeros(len(sound)), sound)


def test_the_secondary_path_is_the_estimates_feedback_a_sample_later():
    feedback = delay(50, 0.2)[None]
    seen = with_estimates(PathModel(RATE, DUCT.secondary, feedback))
    assert seen.references == 2
    np.testing.assert_array_equal(np.trim_zeros(seen.feedback[0, 0], "b"), feedback[0])
    np.testing.assert_array_equal(np.trim_zeros(seen.feedback[1, 0], "b"), delay(31, 0.5))


@pytest.mark.parametrize("gain", [-1, 0])
def test_a_reversed_or_dead_speaker_is_caught(gain):
    loop = play(ClosedLoop(DUCT), HUM[:CHANGE])
    assert loop.removed_db() > 24  # the hiss is 28 dB down
    loop.move(replace(DUCT, secondary=gain * DUCT.secondary))
    play(loop, HUM[CHANGE:])
    assert loop.trips[0].kind == "wrong-model"
    assert loop.trips[0].time < (5 if gain else 6)
    assert loop.loudest_db < 7


def test_a_noise_that_grows_or_comes_in_bursts_is_no_fault():
    gains = np.repeat([1, 1, 1, 1, 1, 1, 10, 1, 1, 10, 1, 10, 10, 10], RATE // 2) / 3
    loop = play(ClosedLoop(DUCT), gains * HUM)
    assert not loop.trips
    assert loop.removed_db(-0.5) > 12
