"""A movement of the paths, in the units that the dashboard shows."""

import numpy as np
import pytest

from ancrt.engine.path_change import path_change
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import MovableModel

MODEL = PathModel(8000, np.eye(1, 100, 80)[None])


def moved(*movement):
    return MovableModel(MODEL, MODEL.room).model(np.array(movement), np.zeros((4, 4)))


def test_a_movement_is_shown_in_plain_units():
    factor = np.sqrt(293.15 / 308.15)
    change = path_change(moved(np.log(factor), 0.8, 1.6, np.log(0.5)))
    assert change.warming_celsius == pytest.approx(15)
    assert change.delay_ms == pytest.approx(10 * factor - 10 + 0.2, abs=2e-3)
    assert (change.flow_ms, change.gain_db) == pytest.approx((0.1, -6.02))


def test_a_movement_that_rounds_to_nothing_is_not_shown():
    assert path_change(moved(*[1e-5] * 4)) is None
