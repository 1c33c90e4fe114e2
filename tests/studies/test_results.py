"""The scoring behind docs/results.md, against cases whose answers are known."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from studies.results.cases import Case, Outcome, delayed, make_case
from studies.results.endurance import Endurance, Passage, passages
from studies.results.recorded import challenge_figures

from ancrt.controllers.settings import make_settings
from ancrt.sim.duct import Duct
from ancrt.sim.duct_model import LONG_DUCT, model_duct

RATE = 4000
WHITE = np.random.default_rng(0).normal(size=4 * RATE)


def delays(speaker_gain=1.0):
    tap = np.ones((1, 1, 1))
    return Duct("delays", RATE, delayed(tap[0], 12), delayed(speaker_gain * tap, 4))


def test_in_pure_delays_the_limit_is_the_sensor_noise():
    case = make_case("white", delays(), WHITE)
    assert case.limit.attenuation_db() == pytest.approx(40, abs=0.5)


def test_a_weak_speaker_gets_a_noise_that_needs_half_of_its_range():
    case = make_case("white", delays(speaker_gain=0.1), WHITE)
    assert np.abs(case.noise).max() == pytest.approx(0.05, rel=0.01)


def test_figures_of_a_residual_that_doubles_and_then_falls_tenfold():
    case = make_case("tone", delays(), np.sin(2 * np.pi * 100 * np.arange(4 * RATE) / RATE))
    outcome = Outcome(case, case.disturbance * np.where(case.time < 2, 2, 0.1)[:, None])
    assert outcome.attenuation_db() == pytest.approx(20)
    assert outcome.attenuation_db((1, 2)) == pytest.approx(-6.02, abs=0.01)
    assert outcome.loudest_db == pytest.approx(6.02, abs=0.01)


def test_the_challenges_figures_average_over_bands_and_over_windows():
    duct = replace(delays(), rate=48000)
    case = Case("white", duct, np.random.default_rng(0).normal(size=4 * 48000), np.zeros((1, 1)))
    spectrum, hertz = np.fft.rfft(case.disturbance[:, 0]), np.fft.rfftfreq(4 * 48000, 1 / 48000)
    # 20 dB less in the ten bands from 50 to 400 Hz, and 6 dB more from 6.3 kHz up
    gain = np.select([hertz < 447, hertz > 5623], [0.1, 2.0], 1.0)
    residual = np.fft.irfft(gain * spectrum)[:, None]
    residual[2 * 48000 :] = case.disturbance[2 * 48000 :]  # in three of the six windows
    figures = challenge_figures(Outcome(case, residual), start=0.5)
    assert figures == pytest.approx((20 * 10 / 21 / 2, 6.02 / 2), abs=0.15)


def test_a_long_run_has_both_silences_and_ends_with_its_first_passage():
    played = list(passages(440, 1000, seed=0))
    assert sum(len(passage.noise) for passage in played) == 440 * 1000
    assert np.array_equal(played[0].noise, played[-1].noise)
    assert {passage.hiss > 0 for passage in played if not passage.noise.any()} == {False, True}


def test_a_long_run_notices_that_it_ended_worse():
    endurance = Endurance(delays(), make_settings("fxnewton"), seed=0)
    endurance.play(Passage("clean", 0.05 * WHITE))
    endurance.play(Passage("as much hiss as noise", 0.05 * WHITE, hiss=0.05))
    assert endurance.record.first_db > 25
    assert endurance.record.last_db < 3


def test_shots_that_die_into_hiss_move_no_path_and_a_sudden_start_is_cancelled():
    """Hiss biases the primary path's fit, and a start at the window's end misleads the solver."""
    endurance, names = Endurance(model_duct(LONG_DUCT, 8000), make_settings(None), seed=0), set()
    for passage in islice(passages(400, 8000, seed=0), 8):
        endurance.play(passage)
        names.add(passage.name.split()[0])
    assert {"gunshot", "pile-driver", "zeros"} < names
    moved = endurance._supervisor.poll().frame.moved
    assert moved is None or max(abs(moved.warming_celsius), abs(moved.gain_db)) < 0.5
    assert endurance.record.last_db > 25
