"""The level with control on against off, however late the polls come."""

import numpy as np
import pytest

from ancrt.engine.readings import OnOffMeter

RATE = 1000


@pytest.mark.parametrize("polls", [[50] * 30, [50, 50, 1400], [50, 900, *[50] * 11], [1500]])
def test_the_measured_difference_does_not_depend_on_when_it_is_polled(polls):
    meter = OnOffMeter(RATE)
    for on, level in ((True, 0.5), (False, 1.0), (True, 0.1)):
        sound = np.full((sum(polls), 1), level)
        sound[:200] = 3.0  # the fade, and the duct's ring
        for block in np.split(sound, np.cumsum(polls)[:-1]):
            meter.add(block, on)
    assert meter.difference_db == pytest.approx(-20)


def test_the_fade_is_left_out_when_the_switch_comes_late_in_a_block():
    meter = OnOffMeter(RATE)
    meter.add(np.ones((1000, 1)), False)
    meter.add(np.ones((400, 1)), True, seconds_since=0.05)
    meter.add(np.append(np.ones(250), np.full(1000, 0.01))[:, None], True)
    assert meter.difference_db == pytest.approx(-40)
