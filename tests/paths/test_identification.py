"""Identification against a numpy duct whose paths are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probed_duct import ProbedDuct, delayed, misfit_db

from ancrt.errors import ControlError
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.procedure import check, identify
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import MovableTaps
from ancrt.sim.duct_model import LONG_DUCT, model_duct, peak_gain, random_duct
from ancrt.sim.noises import NOISES

RATE = 4000
DUCT = model_duct(LONG_DUCT, RATE)
SECONDARY = DUCT.secondary
FEEDBACK = 0.6 * DUCT.feedback / peak_gain(DUCT.feedback)
TRUTH = PathModel(RATE, SECONDARY, FEEDBACK)
OFFSETS = np.array([0.1, -0.2])
PINK = NOISES["pink"](30, RATE, 1)


def noisy_duct(secondary=SECONDARY, feedback=FEEDBACK, noise=PINK, hiss=1e-4, **faults):
    primary = np.repeat(DUCT.primary, len(secondary), axis=0)
    return ProbedDuct(RATE, secondary, primary, feedback, noise, hiss, **faults)


def identified(duct, limit=1.0, quiet=False, previous=None, **options):
    shape = duct.rate, PathModel(duct.rate, duct.secondary).layout, ProbeOptions(**options), limit
    return duct.run(identify(*shape, quiet=quiet, previous=previous))


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    rate=st.sampled_from([4000, 11025, 16000, 48000]),
    gain_db=st.integers(-40, 40),
    delay_ms=st.integers(0, 350),
)
def test_a_silent_duct_is_identified_exactly(seed, rate, gain_db, delay_ms):
    truth = delayed(random_duct(seed, rate).secondary, delay_ms * rate // 1000)
    duct = ProbedDuct(rate, truth * 10 ** (gain_db / 20), clips=False)
    model = identified(duct)
    assert misfit_db(model.secondary, duct.secondary) < -90
    assert model.secondary.shape[2] <= truth.shape[2]
    assert model.feedback is None
    assert duct.probe_seconds < 3.5


@pytest.mark.parametrize("delay", [0, 1, 700])
def test_a_pure_delay_is_one_tap_whatever_the_offsets(delay):
    truth = delayed(np.full((1, 1, 1), -0.5), delay)
    model = identified(ProbedDuct(RATE, truth, microphones=lambda _, heard: heard + OFFSETS))
    np.testing.assert_allclose(model.secondary, truth, atol=1e-9)


@pytest.mark.parametrize("name", NOISES)
def test_the_model_cancels_though_the_noise_ran(name):
    duct = noisy_duct(noise=NOISES[name](30, RATE, 1))
    model = identified(duct)
    assert misfit_db(model.secondary, SECONDARY) < -24
    assert misfit_db(model.feedback, FEEDBACK) < -20
    assert duct.cancelled_db(model, 128) > min(20, duct.cancelled_db(TRUTH, 128) - 3)
    assert duct.probe_seconds < 10


def test_no_feedback_is_invented_and_the_reference_takes_the_noise_away():
    model = identified(noisy_duct(feedback=None))
    assert model.feedback is None
    assert misfit_db(model.secondary, SECONDARY) < -45  # against the raw noise it would be -30


def test_the_reported_error_is_the_true_one():
    duct = noisy_duct(feedback=None, noise=None, hiss=0.01)
    model = identified(duct)
    assert model.error_db == pytest.approx(misfit_db(model.secondary, SECONDARY), abs=4)


def test_offsets_and_hum_do_no_harm():
    def mains(times, heard):
        return heard + OFFSETS + 0.02 * np.sin(2 * np.pi * 50 * times / RATE)[:, None]

    assert misfit_db(identified(noisy_duct(microphones=mains)).secondary, SECONDARY) < -24


def test_noise_that_starts_after_listening_is_followed():
    duct = noisy_duct(noise=PINK * (np.arange(len(PINK)) > 1.2 * RATE), hiss=0.0)
    assert misfit_db(identified(duct).feedback, FEEDBACK) < -12


def test_several_channels_with_a_missing_path():
    truth = np.array([[delayed(SECONDARY[0, 0], 3 * c + v, 400) for v in (0, 1)] for c in (0, 1)])
    truth[0, 1], truth[1, 0] = 0, truth[1, 0] / 30
    model = identified(noisy_duct(truth, None))
    assert not model.secondary[0, 1].any()
    assert misfit_db(model.secondary, truth) < -35
    assert misfit_db(model.secondary[1, 0], truth[1, 0]) < -15


def test_the_probe_is_repeatable_and_within_the_limit():
    first, second = noisy_duct(), noisy_duct()
    np.testing.assert_array_equal(*(identified(one, 0.2).secondary for one in (first, second)))
    assert 0.1 < np.abs(first.played).max() <= 0.2


def test_a_loud_amplifier_gets_a_soft_probe():
    duct = noisy_duct(100 * SECONDARY, 100 * FEEDBACK)
    assert misfit_db(identified(duct).secondary, duct.secondary) < -24
    assert duct.added_db() < 15


def test_a_probe_10_db_under_the_noise_succeeds():
    duct = noisy_duct(feedback=None)
    assert misfit_db(identified(duct, level_db=-10).secondary, SECONDARY) < -30
    assert duct.added_db() < 2


def test_one_slip_while_probing_is_survived():
    duct = noisy_duct(lateness=lambda times: 16 * (times > 2.7 * RATE))
    assert abs(np.argmax(np.abs(identified(duct).secondary)) - np.argmax(np.abs(SECONDARY))) == 16


def test_a_path_that_outlasts_the_model_is_refused():
    ringing = np.random.default_rng(0).standard_normal(RATE) * np.exp(-np.arange(RATE) / 300)
    duct = noisy_duct(0.05 * ringing[None, None], None)
    with pytest.raises(ControlError, match="rings for longer than the model's 50 ms"):
        identified(duct, max_delay_ms=30, max_decay_ms=20, max_seconds=5)


FAULTS = {
    "speaker is unplugged": {"secondary": 0 * SECONDARY, "feedback": None},
    "no microphone hears speaker 1": {"secondary": 0 * SECONDARY, "feedback": None, "noise": None},
    "error microphone 1 is dead": {"microphones": lambda _, heard: heard * [1, 0]},
    "the reference microphone is dead": {"microphones": lambda _, heard: heard * [0, 1]},
    "only the reference microphone hears": {"secondary": 0 * SECONDARY},
    "microphone 2 hears none": {"secondary": SECONDARY * [[[1]], [[0]]]},
    "reference microphone is clipping": {"noise": 20 * PINK},
    "microphone 1 is clipping": {"microphones": lambda _, x: np.clip(x, [-1, -0.02], [1, 0.02])},
    "not numbers": {"microphones": lambda _, heard: heard * [1, np.nan]},
    "too weak for this noise: it arrives": {"secondary": SECONDARY / 6, "hiss": 0.15},
    r"too long: 60\d ms": {"secondary": delayed(SECONDARY, 2400), "feedback": None},
    r"too long: 200\d ms": {"secondary": delayed(SECONDARY, 8000), "feedback": None},
    "no fixed path explains": {"lateness": lambda t: 9 * np.sin(t / 99), "noise": None},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_failure_names_its_cause(cause):
    with pytest.raises(ControlError, match=cause):
        identified(noisy_duct(**FAULTS[cause]), max_seconds=10)


@pytest.mark.parametrize("previous", [None, PathModel(RATE, SECONDARY / 300)])
@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (lambda _, heard: 0 * heard, "the inputs are dead"),
        (lambda _, heard: 0 * heard + 0.01, "the inputs are dead"),
        (lambda _, heard: np.random.default_rng(0).normal(0, 2**-16, heard.shape), "inputs are"),
        (lambda _, heard: heard * [1e-3, 0], "error microphones' inputs are dead"),
    ],
)
def test_dead_inputs_keep_the_probe_quiet_and_are_named(inputs, words, previous):
    duct = noisy_duct(feedback=None, microphones=inputs)
    with pytest.raises(ControlError, match=f"{words}.*microphone permission") as failure:
        identified(duct, previous=previous)
    assert "amplifier" not in str(failure.value)
    assert 0 < np.abs(duct.played).max() < 0.03


CHANGES = {
    "speaker reversed": (-SECONDARY, -FEEDBACK),
    "error microphone reversed": (-SECONDARY, FEEDBACK),
    "stream slipped": (delayed(SECONDARY, 64), delayed(FEEDBACK, 64)),
    "amplifier 20 dB up": (10 * SECONDARY, 10 * FEEDBACK),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_quiet_probe_soon_knows_the_old_paths_again(change):
    duct = noisy_duct(*CHANGES[change])
    model = identified(duct, quiet=True, previous=TRUTH)
    assert misfit_db(model.secondary, duct.secondary) < -25
    assert misfit_db(model.feedback, duct.feedback) < -20
    assert duct.added_db() < 2
    assert duct.probe_seconds < 5


def test_a_quiet_probe_keeps_paths_that_have_only_drifted():
    """A feedback path that it fitted afresh would be far worse, for the rest of the run."""
    warmer = [MovableTaps(one, one.shape[-1]).moved(-0.006, 0) for one in (SECONDARY, FEEDBACK)]
    known = replace(TRUTH, feedback_error=np.full((1, 100), 1e-6))
    duct = noisy_duct(*warmer)
    model = identified(duct, quiet=True, previous=known)
    assert -25 < misfit_db(model.secondary, duct.secondary) < -15
    np.testing.assert_array_equal(model.feedback_error, known.feedback_error)
    assert duct.probe_seconds < 4


@pytest.mark.parametrize("name", ["pink", "substation", "pile-driver"])
def test_a_quiet_probe_fits_a_new_path_afresh(name):
    moved = delayed(SECONDARY, 0, 400) * 0.5 - delayed(SECONDARY, 9, 400)
    duct = noisy_duct(moved, noise=NOISES[name](30, RATE, 1))
    model = identified(duct, quiet=True, previous=TRUTH)
    assert misfit_db(model.secondary, moved) < -20
    assert duct.added_db() < 2


def test_a_quiet_probe_in_silence_is_faint_and_brief():
    duct = noisy_duct(-SECONDARY, -FEEDBACK, noise=None, hiss=0.0)
    assert misfit_db(identified(duct, quiet=True, previous=TRUTH).secondary, -SECONDARY) < -60
    assert np.abs(duct.played).max() < 1e-3
    assert duct.probe_seconds < 6


@pytest.mark.parametrize("delay", [0, 25])
def test_a_check_follows_the_latency(delay):
    duct = noisy_duct(delayed(SECONDARY, delay), delayed(FEEDBACK, delay))
    model = duct.run(check(TRUTH, ProbeOptions(), 1.0))
    assert misfit_db(model.secondary, duct.secondary) < -80
    assert misfit_db(model.feedback, duct.feedback) < -80
    assert duct.probe_seconds < 2


def test_a_check_of_another_duct_identifies_it_and_says_so():
    duct = noisy_duct(random_duct(3, RATE).secondary, None)
    model = duct.run(check(TRUTH, ProbeOptions(), 1.0))
    assert misfit_db(model.secondary, duct.secondary) < -30
    assert "no longer fits" in duct.notes[-1]


@pytest.mark.parametrize("seconds", [3, 3.5, 4, 4.5])
def test_an_amplifier_that_comes_on_during_the_probe_spoils_nothing(seconds):
    class LateAmplifier(ProbedDuct):
        def response(self, times):
            return super().response(times) * (times[:, None] > seconds * RATE)

    duct = LateAmplifier(RATE, SECONDARY, DUCT.primary, FEEDBACK, PINK, 1e-4)
    model = identified(duct, quiet=True, previous=TRUTH)
    assert misfit_db(model.secondary, SECONDARY) < -30
    assert duct.probe_seconds < 10


def test_a_quiet_probe_that_was_sized_in_silence_starts_again_when_the_noise_comes():
    duct = noisy_duct(microphones=lambda times, heard: heard * (times[:, None] > RATE // 2))
    model = identified(duct, quiet=True, previous=TRUTH)
    assert misfit_db(model.secondary, SECONDARY) < -30
    assert duct.probe_seconds < 8
