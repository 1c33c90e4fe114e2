"""The population of ordinary days, its loop and its scoring, with no real controller."""

from collections import Counter

import numpy as np
import pytest
from studies.days.happenings import DAY_SECONDS, KINDS
from studies.days.playing import HISS, Heard, play
from studies.days.population import BLOCK_SECONDS, make_day
from studies.days.scoring import score
from waveguide_bench import from_speakers

from ancrt.errors import InputError
from ancrt.sim.waveguide.sources import Waveguide


def test_a_seed_is_always_the_same_day_and_keeps_its_duct_under_other_kinds():
    day, again, calm, other = make_day(3), make_day(3), make_day(3, []), make_day(4)
    assert day.duct == again.duct
    assert (calm.duct.length, calm.duct.changes) == (day.duct.length, [])
    np.testing.assert_array_equal(day.noise, calm.noise)
    assert other.duct.length != day.duct.length


def test_every_kind_happens_within_the_day_and_every_duct_stays_causal():
    seen = Counter()
    for day in map(make_day, range(40)):
        seen.update(set(day.kinds))
        assert all(change.start < DAY_SECONDS for change in day.duct.changes)
        quickest = 20.05 * np.sqrt(273.15 + max(day.duct.knots("temperature")[1]))
        quickest += max(day.duct.knots("flow")[1])
        late = BLOCK_SECONDS + day.duct.latency / day.rate + max(day.duct.knots("slip_ms")[1]) / 1e3
        assert (day.duct.speakers[0] - day.duct.reference) / quickest > late + 0.0015
    assert (set(seen), seen.total()) == (set(KINDS), 80)


@pytest.mark.parametrize("kinds", [["warming", "thermostat"], ["slip", "slip"], ["flood"]])
def test_kinds_that_cannot_make_a_day_are_refused(kinds):
    with pytest.raises(InputError, match="cannot make a day"):
        make_day(0, kinds)


class NoisePlayer:
    stage, failure = "controlling", None

    def __init__(self):
        self.random, self.rows = np.random.default_rng(0), []

    def process(self, reference, error):
        drive = 0.01 * self.random.standard_normal((len(error), 1))
        self.rows.append(np.c_[error, reference, drive])
        return drive


def test_the_controller_hears_the_true_sound_and_is_played_one_block_later():
    day, player = make_day(1, ["slip", "fan_stop"]), NoisePlayer()
    heard = play(day, player)
    error, reference, drive = np.concatenate(player.rows).T
    block = len(player.rows[0])
    guide = Waveguide(day.duct, day.rate, day.duct.latency, np.ones(1))
    sound = from_speakers(guide, np.r_[np.zeros(block), drive[:-block]])
    np.testing.assert_allclose(heard.residual - heard.disturbance, sound[0], atol=1e-12)
    assert np.std(error - heard.residual) == pytest.approx(HISS, rel=0.02)
    stopped = round((day.duct.changes[-1].start - 0.5) * day.rate) + np.arange(day.rate // 2)
    assert np.std((reference - sound[1])[stopped]) == pytest.approx(HISS, rel=0.1)


def scored(kinds, gains, probing=(0, 0), failure=None):
    """The noise is a tone, and the residual 20 dB below it but for (start, stop, gain) spans."""
    day = make_day(0, kinds)
    times = np.arange(DAY_SECONDS * day.rate) / day.rate
    tone = np.sin(2 * np.pi * 100 * times)
    noise = tone * np.interp(times, *day.duct.knots("fan"))
    left = 0.1 * noise
    for start, stop, gain in gains:
        left = np.where((times >= start) & (times < stop), gain * tone, left)
    return score(day, Heard(noise, left, (times >= probing[0]) & (times < probing[1]), failure))


def test_the_figures_are_those_of_a_known_sound():
    result = scored([], [(0, 10, 4), (30, 34, 0.2), (50, 50.1, 1.5)], probing=(0, 10))
    assert (result.quiet_share, result.good) == (71 / 80, True)
    assert (result.median_db, result.loudest_db) == pytest.approx((20, 3.52), abs=0.01)


def test_a_day_is_bad_if_it_is_muted_or_howls_or_ends():
    assert not scored([], [(30, 40, 1)]).good
    assert not scored([], [(30, 30.1, 2.1)]).good
    assert not scored([], [], failure="It gave up.").good


def test_a_stopped_fan_is_not_counted_but_a_howl_in_its_silence_is():
    stop = make_day(0, ["fan_stop"]).duct.changes[0].end + 1
    result = scored(["fan_stop"], [(stop, stop + 0.3, 3)])
    assert (result.quiet_share, result.loudest_db) == pytest.approx((1, 9.54), abs=0.01)
