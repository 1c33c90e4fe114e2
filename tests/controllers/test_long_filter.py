"""The long filter: its algebra against dense least squares, and each promise in a closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import RATE, ClosedLoop, band, delay, delay_duct, fall_db, through, white
from scipy import linalg, signal

import ancrt
from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.controllers.long_filter.descent import Descent
from ancrt.controllers.long_filter.drift_test import DriftTest
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.controllers.long_filter.length import LengthChoice
from ancrt.controllers.long_filter.penalty import LOOP_RISE, Penalty
from ancrt.controllers.long_filter.window import SampleWindow
from ancrt.dsp.spectral import fade
from ancrt.paths.model import PathModel
from ancrt.sim import noises
from ancrt.sim.duct import Duct

each_controller = pytest.mark.parametrize("controller", ["tnkp-fxfonspn", "fxnewton"])
WOOFER = signal.lfilter(*signal.butter(2, 60, "highpass", fs=RATE), np.eye(1, 800, 10)[0])


def duct_of(primary, secondary, feedback=None):
    feedback = None if feedback is None else feedback[None]
    return Duct("test", RATE, primary[None], secondary[None, None], feedback)


def rise_db(loop, low, high):
    hertz, (before, after) = signal.welch(
        np.array([loop.track(name, -3)[:, 0] for name in ("disturbance", "residual")]),
        RATE,
        nperseg=2048,
    )
    inside = (low <= hertz) & (hertz < high)
    return 10 * np.log10(after[inside].sum() / before[inside].sum())


@pytest.mark.parametrize(("references", "speakers", "microphones"), [(1, 1, 1), (2, 2, 3)])
def test_its_steps_reach_the_penalised_least_squares_filter(references, speakers, microphones):
    random, count, taps, ridge = np.random.default_rng(0), 3000, 12, 40.0
    x = signal.lfilter([1], [1, -0.7], random.normal(size=(references, count)))
    d, paths = (
        random.normal(size=(microphones, count)),
        random.normal(size=(microphones, speakers, 9)),
    )
    weighting, weights = (
        np.array([1, -0.5, 0.1]),
        fade(count, 300, 1) * random.uniform(0.5, 1, count),
    )

    def heard(sound):
        return np.convolve(sound, weighting)[:count]

    rows = np.block(
        [
            [linalg.toeplitz(heard(np.convolve(s, one)), np.zeros(taps)) for s in row for one in x]
            for row in paths
        ]
    )
    weighted = rows.T * np.tile(weights, microphones)
    matrix = weighted @ rows + ridge * np.eye(rows.shape[1])
    best = np.linalg.solve(matrix, weighted @ np.concatenate([heard(one) for one in d]))

    equations = WindowEquations(x, d, paths, weighting, taps)
    equations.taper(fade(count, 300, 300), onset=100)
    descent = Descent(equations, np.zeros((speakers, references, 1)), equations.targets, weights)
    penalty = np.full((speakers, references, equations.size // 2 + 1), ridge)
    for _ in range(10):
        descent.move(descent.propose(penalty, taps, False), penalty)
    np.testing.assert_allclose(descent.weights.ravel(), best, atol=1e-6 * np.abs(best).max())


def test_a_model_error_under_the_paths_own_gain_costs_no_depth():
    """Each fit starts from the true error, and so makes up for the last."""
    duct = delay_duct()
    rough = replace(duct.exact_model, secondary_error=np.full((1, 100), 0.15 * 0.5**2))
    loop = ClosedLoop(duct, "fxnewton", model=rough).play(white(4), white(4, seed=1) / 300)
    assert loop.removed_db() > 35


@pytest.mark.parametrize("own", [0, 0.01, 1])
def test_the_loop_bound_moves_by_the_curvature_that_no_other_reference_shares(own):
    """With larger steps, the bound on two references that are alike would swing from fit to fit."""
    references = white(4) + own * np.array([[0], [1]]) * white(4, seed=1)
    equations = WindowEquations(references, references[:1], np.ones((1, 1, 1)), np.ones(1), 64)
    equations.taper(fade(4 * RATE, RATE, RATE), 100)
    model = PathModel(RATE, np.ones((1, 1, 1)), np.array([[delay(9)]] * 2), references=2)
    penalty = Penalty(model)
    penalty.tighten(equations, np.full((1, 2, 1), 1e6), np.zeros(1), 1.0, release=False)
    steps = np.median(penalty._multipliers) / (10**LOOP_RISE - 1)
    assert steps == pytest.approx(own**2 / (1 + own**2), rel=0.1, abs=1e-8)


def test_new_ends_may_move_a_resonance_of_the_feedback_into_the_dip_above_it():
    """The bound must also end gently, as a steep edge would turn the filter's phase."""
    ringing = signal.lfilter(*signal.iirpeak(12, 3, fs=RATE), np.eye(1, RATE, 1)[0])
    woofer = signal.lfilter(*signal.butter(2, 60, "highpass", fs=RATE), np.eye(1, RATE, 10)[0])
    model = PathModel(RATE, woofer[None, None], ringing[None], ends_in_doubt=True)
    doubt = Penalty(model).loop_gain(np.ones((1, 1, 1)))[0]  # a bin is 1 Hz
    assert doubt[20] > 0.3 > abs(np.fft.rfft(ringing)[20]) - 0.05
    assert doubt[20] / doubt[40] < 8
    assert doubt[200] < 0.03


def test_the_rule_cannot_howl_beside_the_long_filter():
    """Its weights are set so large that it would, if its drive were not clipped."""
    duct = duct_of(delay(40, 0.8), delay(10, 0.5), delay(30, 0.5))
    loop = ClosedLoop(duct, "tnkp-fxfonspn").play(white(2))
    loop.supervisor._program.control.controller._state.rule.filters.foreground[0, 5] = 30
    assert fall_db(0.8 * white(0.01), loop.stall(white(0.01, seed=1))) > 10


def test_the_rule_plays_on_until_the_first_fit_has_taken_over():
    loop = ClosedLoop(delay_duct(), "tnkp-fxfonspn").play(white(1.2))
    assert min(loop.removed_db(t, t + 0.05) for t in np.arange(0.5, 1.1, 0.05)) > 15


def test_the_inverse_is_kept_until_the_penalty_has_moved(monkeypatch):
    made, make = [], ToeplitzInverse.__init__
    monkeypatch.setattr(ToeplitzInverse, "__init__", lambda *a: made.append(1) or make(*a))
    x, taps = white(1)[None], 32
    equations = WindowEquations(x, x, np.ones((1, 1, 1)), np.ones(1), taps)
    equations.taper(fade(RATE, 300, 300), onset=100)
    pull, curvature = equations.gradient(x), np.full(equations.curvature.shape, np.vdot(x, x))
    first, near, far = (equations.solve(pull, share * curvature, taps) for share in (0, 0.01, 1))
    assert len(made) == 2
    np.testing.assert_array_equal(near, first)
    assert far[0, 0, 0] == pytest.approx(first[0, 0, 0] / 2, rel=0.05)


@each_controller
@pytest.mark.parametrize(("echo", "taps"), [(100, 500), (1500, 2000), (2600, 4000)])
def test_the_length_follows_the_echo(controller, echo, taps):
    primary = np.pad(delay(40, 0.8), (0, echo - 40)) + delay(echo, 0.4)
    loop = ClosedLoop(duct_of(primary, delay(10, 0.5)), controller)
    loop.play(white(7), background=0.005 * white(7, seed=1))
    assert loop.supervisor.weights.shape == (1, taps)
    assert loop.removed_db() > 35
    assert loop.removed_db(0.6, 1) > 6  # the first 500 taps do not wait for the rest


def test_without_it_the_rule_keeps_500_taps():
    primary = np.pad(delay(40, 0.8), (0, 1460)) + delay(1500, 0.4)
    loop = ClosedLoop(duct_of(primary, delay(10, 0.5)), None, {"long_filter": False}).play(white(3))
    assert loop.supervisor.weights.shape == (1, 500)
    assert loop.removed_db() == pytest.approx(10 * np.log10(0.8 / 0.16), abs=0.7)


def test_a_busy_callback_holds_the_length_and_says_so():
    primary = np.pad(delay(40, 0.8), (0, 1460)) + delay(1500, 0.4)
    loop = ClosedLoop(duct_of(primary, delay(10, 0.5)), "fxnewton")
    loop.supervisor.load = 0.65
    assert loop.play(white(4)).supervisor.weights.shape[1] <= 1000
    assert any("the callback has no time for more" in event.message for event in loop.events)


def test_many_speakers_shorten_it_whatever_the_machine():
    assert [LengthChoice(16000, n, n, None).longest for n in (1, 2, 4)] == [8000, 5792, 2048]


@each_controller
def test_the_loop_gain_stays_bounded_where_the_feedback_model_is_unsure(controller):
    """The ideal filter's gain is over 100 at 5 Hz, where this model is wrong by 0.02."""
    feedback = np.pad(0.5 * WOOFER, (30, 0))
    wrong = feedback + 0.02 * np.hanning(len(feedback)) / np.hanning(len(feedback)).sum()
    unsure = 0.02**2 * (np.linspace(0, RATE / 2, 1001) < 20)[None]
    model = PathModel(RATE, WOOFER[None, None], wrong[None], feedback_error=unsure)
    loop = ClosedLoop(duct_of(delay(60, 0.8), WOOFER, feedback), controller, model=model)
    loop.play(0.3 * band(8, 25, 600))
    spectra = (np.fft.rfft(one, 2**15) for one in (loop.supervisor.weights[0], feedback - wrong))
    assert np.abs(np.multiply(*spectra)).max() < 0.6
    assert np.abs(loop.track("speaker", -4)).max() < 0.3
    assert loop.removed_db() > 20
    assert not loop.trips


@each_controller
def test_no_band_rises_where_the_plain_mean_square_adds_hiss(controller):
    """Predicting a rumble across the latency takes a filter that is loud in the treble."""
    noise = signal.lfilter([0.02], [1, -1.9, 0.91], white(8))
    loops = [
        ClosedLoop(delay_duct(10, 14), controller, values).play(noise)
        for values in ({"weighting": "flat"}, {})
    ]
    flat, usual = (
        max(rise_db(one, 50 * 2 ** (n / 3), 63 * 2 ** (n / 3)) for n in range(18)) for one in loops
    )
    assert flat > 10
    assert usual < 3
    assert loops[1].removed_db(-3) > 1


@each_controller
def test_rumble_gets_no_headroom_and_a_weighting_favours_the_ear(controller):
    noise = 0.3 * noises.pink(8, RATE) + band(8, 5, 12, seed=1)
    usual, ear = (
        ClosedLoop(duct_of(delay(60, 0.8), WOOFER), controller, values).play(noise)
        for values in ({}, {"weighting": "A"})
    )
    assert max(np.abs(loop.track("speaker", -4)).max() for loop in (usual, ear)) < 0.65
    assert rise_db(ear, 300, 3000) < rise_db(usual, 300, 3000) < -15


def test_a_path_that_reaches_infrasound_is_used_there():
    assert ClosedLoop(delay_duct(), "fxnewton").play(band(5, 8, 14)).removed_db() > 30


def test_a_distorting_speaker_is_spared_the_bass():
    duct, noise = duct_of(delay(60, 0.8), WOOFER), 0.3 * band(6, 15, 600)
    models = (PathModel(RATE, duct.secondary, distortion=share) for share in (0.0, 0.03))
    clean, spared = (ClosedLoop(duct, "fxnewton", model=model).play(noise) for model in models)
    excursions = (
        through(np.hanning(400)[None], loop.track("speaker", -2)[:, 0]) for loop in (clean, spared)
    )
    assert fall_db(*excursions) > 10
    assert spared.removed_db() > 10


@each_controller
def test_a_small_change_keeps_the_long_tail(controller):
    primary = np.pad(delay(40, 0.8), (0, 1460)) + delay(1500, 0.4)
    duct = duct_of(primary, delay(10, 0.5))
    loop = ClosedLoop(duct, controller).play(white(6))
    loop.change(replace(duct, primary=(primary + np.pad(delay(50, 0.2), (0, 1450)))[None]))
    loop.play(white(1, seed=1))
    assert max(loop.removed_db(start, start + 0.2) for start in np.arange(6.4, 6.9, 0.1)) > 25


@pytest.mark.parametrize(("lag", "changed"), [(1, False), (5, True)])
def test_a_surprise_drops_the_older_samples_only_if_they_hold_the_filter_back(lag, changed):
    drift, step = DriftTest(), white(0.2)[None]
    for seed in 1, 2:
        drift.test(lag * step + white(0.2, seed=seed), step, 0.0, step.size, True, True)
    assert drift.changed == changed


@each_controller
def test_a_speaker_that_is_short_of_headroom_is_used_steadily_and_the_user_is_told(controller):
    loop = ClosedLoop(duct_of(delay(60, 0.8), WOOFER), controller, limit=0.2)
    loop.play(band(12, 15, 200))
    seconds = range(5, 12)
    depths = [loop.removed_db(second, second + 1) for second in seconds]
    assert min(depths) > max(depths) - 4 > 6
    assert all(0.05 < np.abs(loop.track("speaker", at, at + 1)).max() < 0.2 for at in seconds)
    assert "headroom" in str(loop.frames[-1].held_back)
    assert any("headroom" in event.message for event in loop.events)


def test_many_references_on_a_short_recording_never_make_it_louder():
    """None of them has anything to do with the noise, so whatever a fit finds is chance."""
    duct = Duct("many", RATE, None, delay(10, 0.5)[None, None], references=12)
    references = np.column_stack([white(3, seed) for seed in range(1, 13)])
    loop = ClosedLoop(duct, "fxnewton").play_recorded(references, white(3)[:, None])
    assert loop.removed_db(0) > -0.2
    assert loop.loudest_db < 1


def test_a_silence_pushes_nothing_out_of_the_window_and_takes_no_memory():
    window = SampleWindow(1, history=100)
    window.add(np.ones((1, 500)), np.ones(500, bool))
    for _ in range(1000):
        window.add(np.zeros((1, 80)), np.zeros(80, bool))
    window.gather(most=1000)
    assert window.signals[:, window.usable].sum() == 500
    assert len(window.usable) <= 700


def test_a_window_that_starts_afresh_does_not_wait_out_the_last_trial_of_a_longer_filter():
    length = LengthChoice(RATE, 1, 1, None)
    assert length.choose(np.ones(4000), 1.0, 0.0, 1.0, 12 * RATE) == 500  # no longer one gains
    assert length.to_solve(RATE, inherited=False) == 500
    length.count_down(2 * RATE)
    assert length.to_solve(3 * RATE, inherited=False) == 4000


def test_the_loop_bound_lets_go_within_a_few_fits_however_tight_it_was():
    duct = duct_of(delay(60, 0.8), delay(10, 0.5), delay(30, 0.5))
    sure = duct.exact_model
    doubtful = replace(sure, feedback_error=np.full((1, 101), 1e4))
    loop = ClosedLoop(duct, "fxnewton", model=doubtful, guards=False).play(white(14))
    assert loop.removed_db() < 1
    fit = loop.supervisor._program.control.controller.refit.__self__.fit
    fit.penalty._multipliers *= 1e4  # as a long silence winds them up
    loop.supervisor.replace_paths(sure)
    assert loop.play(white(8, seed=1)).removed_db() > 20


def ringing_duct():
    """Its ideal filter is a decaying resonance, and so the sum of two Kronecker products."""
    times = np.arange(1500)
    ideal = np.pad(0.02 * 0.998**times * np.sin(0.3 * times), (50, 0))
    return duct_of(np.convolve(ideal, delay(10, 0.5)), delay(10, 0.5))


def test_nkp_chooses_a_long_filter_of_low_rank_and_its_result_says_which(tmp_path):
    duct, hiss = ringing_duct(), white(8, seed=1) / 1000
    run = ancrt.replay(white(8), duct, "nkp-fxfonspn", background=hiss, out=tmp_path / "run")
    assert run.anr_db < -30
    assert run.weights.shape[1] >= 1550
    sizes = np.linalg.svd(run.weights.reshape(-1, run.summary["segment"]), compute_uv=False)
    assert 2 <= run.summary["rank"] <= 14  # the rule's terms span ten segments
    assert np.linalg.norm(sizes[run.summary["rank"] :]) <= 1e-3 * np.linalg.norm(sizes)
    assert f"rank {run.summary['rank']}" in run._repr_html_()


def test_nkp_with_a_set_rank_is_the_rule_alone():
    loop = ClosedLoop(ringing_duct(), "nkp-fxfonspn", {"rank": 2}).play(white(3))
    assert loop.supervisor.weights.shape == (1, 500)
