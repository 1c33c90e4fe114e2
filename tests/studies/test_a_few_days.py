"""The real controllers, through a few of the days of `scripts/days`."""

import pytest
from studies.days.scoring import run_day


@pytest.mark.parametrize(
    ("seed", "controller", "kinds"),
    [
        (0, "tnkp-fxfonspn", ["slip", "fan_stop"]),
        (1, "fxnewton", ["late_fan", "knob"]),
        (2, "tnkp-fxfonspn", ["warming", "damper"]),
        (3, "fxnewton", ["damper"]),  # it howls unless the creeping residual is noticed
    ],
)
def test_an_ordinary_day_is_a_good_one(seed, controller, kinds):
    day = run_day(seed, controller, kinds)
    print(day)
    assert day.good, day
