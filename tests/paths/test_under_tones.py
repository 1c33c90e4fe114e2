"""Identification under a hum, which drowns the probe at its own frequencies."""

import numpy as np
from closed_loop import ClosedLoop

from ancrt.sim.duct import Duct

RATE = 2000


def error_at_the_hum(seed):
    rng, time = np.random.default_rng(seed), np.arange(20 * RATE) / RATE
    path = np.pad(rng.normal(size=400) * np.exp(-np.arange(400) / 70) / 10, (40, 0))
    wander = 0.4 * np.sin(2 * np.pi * 0.23 * time)
    fans = sum(0.02 * np.sin(2 * np.pi * (at * time + wander)) for at in (236, 238.4))
    duct = Duct("room", RATE, np.ones((1, 1)), path).without_reference()
    noise = fans + 2e-4 * rng.normal(size=len(time))
    found = ClosedLoop(duct, "fxnewton", model=None, first_noise=noise).supervisor.model.secondary
    true, believed = (np.fft.rfft(taps.ravel(), RATE)[235:240] for taps in (path, found))
    return np.linalg.norm(believed - true) / np.linalg.norm(true)


def test_the_path_is_filled_in_from_beside_the_tones(monkeypatch):
    filled_in = max(map(error_at_the_hum, range(3, 7)))
    monkeypatch.setattr("ancrt.paths.identification.under_tones.DROWNED", np.inf)
    assert filled_in < min(0.2, max(map(error_at_the_hum, range(3, 7))) / 2)
