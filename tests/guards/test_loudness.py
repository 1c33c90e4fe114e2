"""The loudness guard, around a filter that does not adapt, so that every power is known."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import RATE, delay, delay_duct, fixed_filter, speaker_changed, white

from ancrt import stable_noise
from ancrt.guards.loudness import Powers
from ancrt.guards.trips import diagnose
from ancrt.paths.model import PathModel

DUCT = delay_duct()
TIME = np.arange(5 * RATE) / RATE
NINE_TENTHS = 0.9 * 1.6  # the filter that leaves a tenth of the noise: 20 dB


def step(before, after, at=2.0):
    return np.where(at > TIME, before, after)


def settled(level=1.0, **options):
    return fixed_filter(DUCT, NINE_TENTHS, **options).play(level * white(2))


def silences(loop):
    """The start and the length of each, in seconds, after the speaker first played."""
    playing = loop.track("speaker")[:, 0] != 0
    edges = np.flatnonzero(np.diff(playing, append=True))[1:].reshape(-1, 2) / RATE
    return [(start, stop - start) for start, stop in edges if stop - start > 0.01]


def louder_by_itself(times):
    """As when a damper opens: until the guard mutes, that looks like a reversed speaker."""
    return replace(DUCT, primary=times * DUCT.primary)


@pytest.mark.parametrize("truth", [0.7, 1.0, 1.2])
@pytest.mark.parametrize(
    "level",
    [1.0, step(1, 3), step(1, 0.01), np.exp(-(TIME % 0.7) / 0.1), 10 ** (0.1 * TIME)],
    ids=["steady", "rises", "falls", "shots", "swells"],
)
def test_a_model_that_is_nearly_true_is_never_muted_whatever_the_noise_does(truth, level):
    loop = fixed_filter(speaker_changed(DUCT, truth), NINE_TENTHS, model=DUCT.secondary)
    assert silences(loop.play(level * white(5))) == []
    assert loop.removed_db(1) == pytest.approx(-20 * np.log10(abs(1 - 0.9 * truth)), abs=0.5)


@pytest.mark.parametrize("truth", [0.7, 1.0])
def test_a_noise_that_grows_by_more_than_is_cancelled_costs_one_short_listen(truth):
    """With no model, a residual above all that has been heard could be a howl."""
    loop = fixed_filter(speaker_changed(DUCT, truth), NINE_TENTHS, model=DUCT.secondary)
    ((_, seconds),) = silences(loop.play(step(0.1, 3) * white(5)))
    assert seconds < 0.35
    assert not loop.trips


def test_a_slam_20_db_above_the_noise_mutes_nothing():
    slam = 10 * white(2, seed=9) * (TIME[: 2 * RATE] < 0.1)
    assert silences(settled().play(white(2, seed=1), slam)) == []


def test_a_lasting_sound_20_db_above_the_noise_costs_one_short_listen():
    loop = settled().play(white(5, seed=1), 10 * white(5, seed=9))
    ((_, seconds),) = silences(loop)
    assert seconds < 0.35
    assert "not at fault" in loop.said("listened")[0].message
    assert not loop.trips


@pytest.mark.parametrize("level", [1e-5, 1.0])
def test_reversed_wires_are_muted_within_50_ms(level):
    loop = settled(level).move(speaker_changed(DUCT, -1)).play(level * white(4, seed=1))
    assert 2 < silences(loop)[0][0] < 2.05
    assert loop.trips[0].kind == "wrong-model"
    assert "as the secondary-path model says" in loop.trips[0].message
    assert loop.loud_seconds < 1


def test_where_a_fault_could_howl_one_of_4_db_is_muted_within_40_ms():
    """The little that was left of the noise cannot scatter so far by chance."""
    duct = replace(DUCT, feedback=delay(20, 0.01)[None])
    loop = fixed_filter(duct, NINE_TENTHS).play(white(2))
    loop.move(speaker_changed(duct, -0.65)).play(white(1, seed=1))
    assert 2 < silences(loop)[0][0] < 2.04


def test_a_fault_of_2_db_is_muted_too():
    loop = settled().move(speaker_changed(DUCT, -0.3)).play(white(1, seed=1))
    assert 2 < silences(loop)[0][0] < 2.4


def test_a_dead_speaker_is_not_driven_hard_for_long():
    loop = fixed_filter(speaker_changed(DUCT, 0), 4 * 1.6, model=DUCT.secondary).play(white(5))
    assert loop.trips[0].kind == "wrong-model"
    assert not loop.track("speaker", -1).any()


def test_a_reference_that_hears_the_speaker_is_a_howl():
    loop = settled().change(replace(DUCT, feedback=delay(20, 1.0)[None])).play(white(5, seed=1))
    assert loop.trips[0].kind == "howl"
    assert not loop.track("speaker", -1).any()


def test_a_filter_that_is_too_strong_is_the_filters_fault_and_not_the_models():
    loop = fixed_filter(DUCT, 2.8 * 1.6).play(white(3))
    assert [trip.kind for trip in loop.trips] == ["louder"]
    assert loop.loud_seconds < 0.5


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_duct_that_gets_louder_by_itself_is_one_false_alarm(seed):
    loop = settled().move(louder_by_itself(2.9)).play(white(4, seed))
    ((start, seconds),) = silences(loop)
    assert start < 2.1
    assert seconds < 0.35
    assert not loop.trips


def test_false_alarms_do_not_blunt_it():
    loop = settled(0.01)
    for second, times in enumerate([2.9, 9, 27, 81], 1):
        loop.move(louder_by_itself(times)).play(0.01 * white(1.5, second))
    assert len(loop.said("listened")) >= 3
    assert not loop.trips
    loop.move(speaker_changed(louder_by_itself(81), -54)).play(0.01 * white(8, seed=9))  # +4 dB
    assert loop.loud_seconds < 3
    assert not loop.track("speaker", -1).any()


@pytest.mark.parametrize("believed", [1.0, 0.05, -1.0, 20.0])
@pytest.mark.parametrize("rise_db", [3.5, 15])
def test_3_db_louder_for_a_second_ends_in_silence_whatever_the_model_says(believed, rise_db):
    """A model of 0.05 says that the speaker is too faint to matter, and one of 1 that it helps."""
    true = speaker_changed(DUCT, 1 - 10 ** (rise_db / 20))
    loop = fixed_filter(true, model=believed * DUCT.secondary).play(0.3 * white(10))
    assert silences(loop)[0][0] < 1.5  # it takes half a second to fade in
    assert loop.loud_seconds < 3
    assert loop.trips
    assert not loop.track("speaker", -2).any()


def test_a_howl_that_grows_slowly_and_looks_like_deep_control_is_caught():
    """The reference, the estimate and the error all swell, and the error is 13 dB the faintest."""
    loop = settled(0.1)
    for poll in range(1, 61):
        loop_gain = 1 - 10 ** (-poll / 20)
        feedback = delay(1, -loop_gain / NINE_TENTHS)[None]
        loop.change(replace(DUCT, feedback=feedback)).play(0.1 * white(0.1, poll))
    assert loop.loudest_db < 10
    assert loop.trips


def test_a_noise_that_has_fallen_for_good_lowers_its_bounds():
    loop = settled().play(0.03 * white(30, seed=1))
    loop.move(speaker_changed(DUCT, -1)).play(0.03 * white(1, seed=2))
    assert 32 < silences(loop)[0][0] < 32.2


def test_reversed_wires_are_caught_after_200_s_of_digital_zero():
    loop = settled(model=PathModel(RATE, DUCT.secondary))
    for _ in range(20):
        loop.stall(np.zeros(10 * RATE))
        loop.supervisor.poll()
    assert loop.play(white(2, seed=1)).removed_db(-0.5) == pytest.approx(20, abs=0.5)
    loop.move(speaker_changed(DUCT, -1)).play(white(4, seed=2))
    assert loop.loudest_db < 6
    assert loop.loud_seconds < 1
    assert not loop.track("speaker", -1).any()


def test_it_needs_no_supervisor_to_mute():
    loop = settled().move(speaker_changed(DUCT, -1))
    residual = loop.stall(noise := white(3, seed=1))
    assert residual[RATE // 5 :].std() == pytest.approx(0.8 * noise.std(), rel=0.02)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_heavy_tailed_spikes_from_the_start_are_never_taken_for_a_fault(seed):
    spikes = 0.04 * stable_noise(10 * RATE, 0.75, 1.0, seed)
    loop = fixed_filter(DUCT, NINE_TENTHS).play(white(10), spikes)
    assert len(silences(loop)) <= 1
    assert not loop.trips


def test_brief_sound_that_is_unlike_the_speakers_mutes_nothing():
    """It is 5 dB over the noise, so the speaker would be loud enough to be its cause."""
    bursts = 1.4 * white(5, seed=9) * (TIME % 1 < 0.3)
    assert silences(settled().play(white(5, seed=1), bursts)) == []


def test_a_speaker_that_becomes_far_stronger_than_its_model_is_muted_within_50_ms():
    loop = settled().move(speaker_changed(DUCT, 10)).play(white(1, seed=1))
    assert 2 < silences(loop)[0][0] < 2.05


def test_the_promise_holds_again_once_a_loud_bystander_has_gone():
    loop = fixed_filter(DUCT, NINE_TENTHS, model=DUCT.secondary).play(white(2))
    loop.play(white(2, seed=1), 10 * white(2, seed=9)).play(white(20, seed=2))
    late = replace(DUCT, secondary=delay(25, 1.0)[None, None])  # unlike its model, and 6 dB louder
    loop.change(late).play(white(3, seed=3))
    assert any(24 < start < 25 for start, _ in silences(loop))


@pytest.mark.parametrize(("played", "kind"), [(0.09, None), (0.5, "louder")])
def test_a_small_rise_is_blamed_on_the_filter_only_if_it_played_enough(played, kind):
    """A narrow band of rumble scatters by as much between two short windows."""
    before, after = Powers(), Powers()
    before.error, before.estimate, before.played, before.reference = 1.45, 0.9, played, 1.0
    after.error = after.estimate = after.reference = 1.0
    trip = diagnose(before, after, misfit=False)
    assert (trip and trip.kind) == kind
