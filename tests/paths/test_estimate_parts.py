"""The parts of the estimate of the rig, each against a closed form or a dense solve."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import RATE, band, delay, fall_db, through, white
from echo_duct import TAPS, echo_duct, pulses
from hypothesis import given, settings
from hypothesis import strategies as st
from probed_duct import misfit_db
from scipy import linalg, signal

from ancrt.controllers.long_filter.following import MovableFilter, flow_change, stretch_change
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.history import RingColumns, Signals
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.paths.tracking.carry_over import carried_over
from ancrt.paths.tracking.equation import LinearisedPaths
from ancrt.paths.tracking.error_record import Block, ErrorRecord
from ancrt.paths.tracking.fir_fit import fit_firs
from ancrt.paths.tracking.kalman import MovementFilter
from ancrt.paths.tracking.masked_probe import MaskedProbe
from ancrt.paths.tracking.movement import FLOW, GAIN, LATENCY, MovableModel, MovableTaps
from ancrt.paths.tracking.primary import PrimaryPaths
from ancrt.paths.tracking.step_search import find_scale, find_step, samples_needed

few = settings(max_examples=15)
BLOCK = RATE // 10
DUCT = echo_duct()
PATHS = DUCT.primary[None], DUCT.secondary, DUCT.feedback[None]
NOISE, DRIVE = band(1, 80, 1500), band(1, 80, 1500, seed=1)
STILL = np.zeros(4)


def filtered(taps, sound):
    return through(np.reshape(taps, (1, -1)), sound)[:, 0]


def recorded(duct, count, played=DRIVE, other=0.0):
    """The last samples of a history in which `DRIVE` was asked for, and `played` came out."""
    reference = NOISE + filtered(duct.feedback, played)
    error = filtered(duct.primary, NOISE) + filtered(duct.secondary, played) + other
    return Signals(*(row[None, -count:] for row in (reference, error, DRIVE, 0 * DRIVE)))


def true_duct(stretch, flow, latency, gain):
    """A movement stretches about tap 0, so the electronics' 12 samples stretch with the air."""
    factor = np.exp(stretch)
    return echo_duct(factor, np.exp(gain), flow=flow, latency=latency + 12 * (factor - 1))


def movements(stretch, delay, gain):
    return st.tuples(*(st.floats(-most, most) for most in (stretch, delay, delay, gain)))


@few
@given(st.floats(-0.05, 0.05), st.floats(-10, 10), st.floats(-1, 1))
def test_moved_taps_are_the_response_at_a_scaled_frequency(stretch, late, gain):
    taps, hertz = pulses((40, 1.0), (130, -0.5)), np.linspace(0, 0.25, 50)[:, None]
    moved = MovableTaps(taps, 1000).moved(stretch, late, gain)
    found = np.exp(-2j * np.pi * hertz * np.arange(len(moved))) @ moved
    wanted = np.exp(-2j * np.pi * hertz * (np.exp(stretch) * TAPS + late)) @ taps
    np.testing.assert_allclose(found / np.exp(gain), wanted, atol=2.5e-3)


@few
@given(movements(0.01, 3, 1))
def test_a_moved_model_is_that_of_the_moved_duct(movement):
    model = MovableModel(DUCT.exact_model, 1000).model(np.array(movement), np.zeros((4, 4)))
    true = true_duct(*movement)
    assert misfit_db(model.secondary, true.secondary) < -30
    assert misfit_db(model.feedback, true.feedback) < -30


def test_a_flow_leaves_the_feedbacks_top_octave_in_doubt_and_not_the_secondary_paths():
    base = PathModel(RATE, delay(10)[None, None], delay(50, 0.5)[None])
    model = MovableModel(base, 1000).model(np.array([0, 0.4, 0, 0]), np.zeros((4, 4)))
    assert model.feedback_error[0, -1] > 0.1 * 0.5**2
    assert model.feedback_error[0, : RATE // 16].max() < 1e-3 * 0.5**2
    assert not model.secondary_error.any()


def test_a_latency_that_undoes_the_flow_leaves_no_such_doubt():
    base = PathModel(RATE, delay(10)[None, None], delay(50, 0.5)[None])
    model = MovableModel(base, 1000).model(np.array([0, 0.4, -0.4, 0]), np.zeros((4, 4)))
    assert not model.feedback_error.any()


@pytest.mark.parametrize(("slip", "in_doubt"), [(5.33, True), (16, False)])
def test_so_does_a_slip_by_part_of_a_sample_during_identification(slip, in_doubt):
    timing = Timing(offsets=(-slip, 0.0), slips=(-5000,))
    base = PathModel(RATE, delay(10)[None, None], delay(50, 0.5)[None], timing=timing)
    model = MovableModel(base, 1000).model(STILL, np.zeros((4, 4)))
    assert (model.feedback_error[0, -1] > 0.1 * 0.5**2) == in_doubt


def test_doubt_about_a_delay_is_an_error_that_grows_with_frequency():
    """|F·(exp(-jωτ) - 1)|² is about |F|²·ω²·τ²."""
    base = PathModel(RATE, delay(10)[None, None], delay(50, 0.5)[None])
    doubt = np.diag([0, 0.01, 0, 0])
    error = MovableModel(base, 1000).model(STILL, doubt).feedback_error[0]
    np.testing.assert_allclose(error, 0.25 * 0.01 * np.linspace(0, np.pi, len(error)) ** 2, 0.02)


@few
@given(movements(3e-4, 0.03, 0.02))
def test_one_block_of_the_equation_gives_a_small_movement(movement):
    equation = LinearisedPaths(RATE, PATHS, BLOCK)
    found = equation.measure(recorded(true_duct(*movement), equation.size), STILL)
    step = np.linalg.solve(found.information, found.gradient)
    assert np.all(np.abs(step - movement) < [3e-5, 3e-3, 3e-3, 2e-3])
    assert found.unexplained < 0.01 * found.error + 1e-9 * found.sound


def test_other_sound_is_left_unexplained_and_weakens_a_block():
    equation = LinearisedPaths(RATE, PATHS, BLOCK)
    faint, loud = (
        equation.measure(recorded(DUCT, equation.size, other=size * white(1, seed=2)), STILL)
        for size in (0.01, 0.1)
    )
    assert loud.unexplained > 0.95 * loud.error
    assert loud.error == pytest.approx(100 * faint.error, rel=0.01)
    assert np.all(loud.information.diagonal() < faint.information.diagonal() / 10)


def test_the_filters_correction_is_the_gaussian_posterior():
    kalman, random = MovementFilter(RATE, 20), np.random.default_rng(0)
    kalman.widen((0.3, 0.3, 0.3, 0.3))
    prior = kalman.ahead(0)[1]
    root = np.linalg.cholesky(prior)
    rows = random.normal(size=(6, 4)) @ np.linalg.inv(root)
    measured = rows @ root @ random.normal(size=4) / 2
    kalman.correct(rows.T @ rows, rows.T @ measured)
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + np.eye(6))
    np.testing.assert_allclose(kalman.movement, gain @ measured, rtol=1e-6)
    np.testing.assert_allclose(kalman.ahead(0)[1], prior - gain @ rows @ prior, rtol=1e-6)


def observe(kalman, number, value, deviation):
    information = np.diag(np.eye(4)[number]) / deviation**2
    kalman.predict(0.1)
    kalman.correct(information, information @ (value - kalman.movement))


def test_the_filter_learns_a_speed_and_looks_ahead_with_it():
    kalman = MovementFilter(RATE, 0)
    for block in range(1, 101):
        observe(kalman, LATENCY, 0.01 * block, 0.01)
    assert kalman.ahead(1.0)[0][LATENCY] == pytest.approx(1.1, abs=0.01)


def test_the_filter_believes_a_surprise_at_once():
    kalman = MovementFilter(RATE, 0)
    for value in [0.0] * 50 + [0.3]:
        observe(kalman, GAIN, value, 0.01)
    assert kalman.movement[GAIN] > 0.8 * 0.3  # with no widening it would take a tenth of the step


def test_information_that_rounds_below_zero_moves_nothing():
    kalman = MovementFilter(RATE, 0)
    kalman.predict(0.1)
    step = kalman.correct(np.diag([1, 1, -1e-20, 1]), np.array([0, 0, 1e-25, 0]))
    assert np.abs(step).max() < 1e-12


def test_a_speed_that_is_dropped_stays_within_the_doubt():
    """A fan's flow goes on falling after its noise has faded."""
    kalman = MovementFilter(RATE, 0)
    for block in range(1, 21):
        observe(kalman, FLOW, 0.2 * block, 0.01)
    expected = kalman.ahead(0.3)[0][FLOW]
    kalman.hold(FLOW)
    movement, covariance = kalman.ahead(0.3)
    assert movement[FLOW] == kalman.movement[FLOW]
    assert covariance[FLOW, FLOW] > (expected - movement[FLOW]) ** 2


def test_doubt_grows_while_nothing_is_seen_but_not_without_bound():
    kalman, doubts = MovementFilter(RATE, 20), []
    for seconds in (0.1, 1, 3600):
        kalman.predict(seconds)
        doubts.append(kalman.ahead(0)[1].diagonal())
    assert np.all(np.diff(doubts, axis=0) > 0)
    assert np.all(doubts[-1] < 2 * kalman.widest.diagonal())


@few
@given(
    st.integers(-12, 150).filter(bool),
    st.sampled_from([0.3, 1, 3]),
    st.integers(BLOCK, 3 * BLOCK),
)
def test_the_search_finds_any_step_whenever_it_came(late, gain, ago):
    played = np.where(np.arange(RATE) < RATE - ago, DRIVE, gain * np.roll(DRIVE, late))
    count = samples_needed(RATE, PATHS, 3 * BLOCK)
    history = recorded(DUCT, count, played, other=white(1, seed=2) / 100)
    step = find_step(RATE, PATHS, history, 3 * BLOCK)
    assert step.delay == pytest.approx(late, abs=0.1)
    assert step.gain == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize(
    "history",
    [
        {"other": band(1, 80, 1500, seed=2)},
        {"other": filtered(delay(30, 0.5), NOISE)},
        {"played": 0 * DRIVE},
        {"played": -DRIVE},
    ],
    ids=["other sound", "a new primary path", "a dead speaker", "reversed wires"],
)
def test_the_search_takes_nothing_else_for_a_step(history):
    count = samples_needed(RATE, PATHS, 3 * BLOCK)
    assert find_step(RATE, PATHS, recorded(DUCT, count, **history), 3 * BLOCK) is None


@pytest.mark.parametrize(("inputs", "targets"), [(1, 1), (3, 2)])
def test_the_fir_fit_reaches_weighted_least_squares(inputs, targets):
    random, count, taps = np.random.default_rng(0), 2000, 12
    x = signal.lfilter([1], [1, -0.7], random.normal(size=(inputs, count + taps)))
    x, d = (
        rows - rows.mean(1, keepdims=True) for rows in (x, random.normal(size=(targets, count)))
    )
    fit = fit_firs(x, d, taps, steps=12, envelope=random.uniform(0.5, 1, count))
    rows = np.hstack([linalg.toeplitz(one, np.zeros(taps))[taps:] for one in x])
    roots = np.sqrt(fit.weights)[:, None]
    best = np.linalg.lstsq(roots * rows, roots * d.T)[0].T
    np.testing.assert_allclose(fit.filters.reshape(targets, -1), best, atol=1e-6)
    np.testing.assert_allclose(fit.left, d - best @ rows.T, atol=1e-5)


def learn(primary, true, noise, hiss=1e-5):
    """A second of it. Returns the share of the error that a change of path explained."""
    error = filtered(true, noise) - filtered(primary.at(STILL), noise)
    error += hiss * white(len(noise) / RATE, seed=99) / 0.05
    return primary.learn(noise[None], error[None, -RATE:], STILL)


def test_the_primary_path_is_learnt_kept_through_a_silence_and_replaced_by_a_new_one():
    primary, other = PrimaryPaths(DUCT.exact_model), pulses((60, -0.5))
    learn(primary, DUCT.primary, white(1.5))
    assert misfit_db(primary.at(STILL)[0], DUCT.primary) < -30
    assert learn(primary, DUCT.primary, white(1.5, seed=1), hiss=0.001) < 0.2
    for second in range(20):
        learn(primary, DUCT.primary, 1e-3 * white(1.5, second), hiss=0.001)
    assert misfit_db(primary.at(STILL)[0], DUCT.primary) < -30
    shares = [learn(primary, other, white(1.5, second)) for second in range(8)]
    assert shares[0] > 0.5
    assert misfit_db(primary.at(STILL)[0, 0], other) < -25


def masker(residual, disturbance):
    layout = ChannelLayout()
    heard = RingColumns(np.zeros((len(residual), RingColumns.width(layout))), layout)
    heard.residual[:, 0], heard.disturbance[:, 0] = residual, disturbance
    return heard


PLAIN = PathModel(RATE, np.pad(delay(10, 0.5), (0, 90))[None, None])


@pytest.mark.parametrize(("left", "under_db"), [(1.0, 5), (0.01, 20)], ids=["muted", "quiet"])
def test_a_masked_probe_stays_under_the_noise_in_every_band(left, under_db):
    noise = band(2, 200, 900) + white(2, seed=1) / 30
    probe = MaskedProbe(PLAIN, masker(left * noise[:1000], noise[:1000]), 1.0, seed=1)
    sound = filtered(PLAIN.secondary, probe.samples[:, 0])
    assert under_db < fall_db(noise[: len(sound)], sound) < under_db + 3
    densities = [signal.welch(one, nperseg=32)[1] for one in (noise, sound)]
    assert np.all(densities[0] > densities[1])


def test_a_masked_probe_leaves_the_speaker_its_headroom():
    probe = MaskedProbe(PLAIN, masker(white(0.1), white(0.1)), 0.02, seed=1)
    assert np.abs(probe.samples).max() < 0.01


def change_for(step, size):
    moved = MovableModel(PLAIN, 1000).paths(step)[0]
    return np.fft.rfft(moved, size) - np.fft.rfft(PLAIN.secondary, size)


@pytest.mark.parametrize(("echo", "gain"), [(0, 1), (0.3, 1), (0, 1.2)])
def test_a_masked_probe_tells_a_new_echo_from_a_movement_and_from_a_new_primary_path(echo, gain):
    noise = white(2)
    probe = MaskedProbe(PLAIN, masker(0.02 * noise[:1000], noise[:1000]), 1.0, seed=1)
    change, count = (gain - 1) * PLAIN.secondary[0, 0] + delay(100, 0.5 * echo), len(probe.samples)
    error = (0.1 * np.roll(noise, 30) + 0.005 * white(2, seed=2))[:count]
    error += filtered(change, probe.samples[:, 0])
    doubt = MovementFilter(RATE, 10).widest
    found = probe.explain(noise[None, :count], error[None], np.ones(count), change_for, doubt)
    assert np.exp(found.step[GAIN]) == pytest.approx(gain, abs=0.01)
    assert found.reshaped is None if echo == 0 else misfit_db(found.reshaped[0, 0], change) < -20


def test_a_further_probe_is_weighed_against_the_model_by_their_errors():
    noise = white(2)

    def error_left(model):
        probe = MaskedProbe(model, masker(noise[:1000], noise[:1000]), 1.0, seed=1)
        count = len(probe.samples)
        error = 0.3 * white(2, seed=2)[:count] + filtered(delay(100, 0.5), probe.samples[:, 0])
        doubt, heard = MovementFilter(RATE, 10).widest, (noise[None, :count], error[None])
        return probe.explain(*heard, np.ones(count), change_for, doubt, refining=True).error

    rough, fine = (
        error_left(replace(PLAIN, secondary_error=np.full((1, 100), known))) for known in (0.5, 0.3)
    )
    np.testing.assert_allclose(1 / fine - 1 / rough, 1 / 0.3 - 1 / 0.5)


def new_echo_error_db(noise, other):
    """Of a probe that is to find an echo as strong as S, while r also holds `other`."""
    probe, echo = MaskedProbe(PLAIN, masker(0.02 * white(0.2), white(0.2)), 1.0, 1), delay(100, 0.5)
    count, doubt = len(probe.samples), MovementFilter(RATE, 10).widest
    error = other[:count] + filtered(echo, probe.samples[:, 0])
    found = probe.explain(noise[None, :count], error[None], np.ones(count), change_for, doubt)
    return 0.0 if found.reshaped is None else misfit_db(found.reshaped[0, 0], echo)


def test_a_masked_probe_is_heard_between_blows():
    blows = 1 + 30 * np.exp(-(np.arange(2 * RATE) / RATE % 0.4) / 0.04)
    assert new_echo_error_db(blows * white(2), 0.03 * blows * white(2, seed=2)) < -10


def test_a_band_in_which_a_probe_is_drowned_adds_little_to_the_model():
    assert new_echo_error_db(white(2), 0.07 * band(2, 300, 340, seed=2)) < -10


def test_a_large_change_of_the_primary_path_does_not_spill_into_a_probes_finding():
    noise = band(2, 80, 1500) + white(2, seed=1) / 30
    assert new_echo_error_db(noise, 2 * np.roll(noise, 30)) < -35


def test_a_filter_is_carried_over_a_slip_and_reversed_wires_but_not_over_another_path():
    old, weights = PathModel(RATE, pulses((20, 0.5))[None, None]), pulses((30, 1.6))[None]
    carried = carried_over(weights, old, PathModel(RATE, pulses((24, -0.25))[None, None]))
    np.testing.assert_allclose(carried[0], pulses((26, -3.2)), atol=1e-2)
    other = PathModel(RATE, pulses((20, 0.5), (60, 0.5))[None, None])
    assert carried_over(weights, old, other) is None
    assert carried_over(np.nan * weights, old, old) is None


@few
@given(movements(0.02, 4, 1))
def test_a_moved_filter_cancels_in_the_moved_duct(movement):
    """W = P / S for one echo in each, which is one pulse at the difference of their times."""
    stretch, flow, latency, gain = movement
    factor, weights = np.exp(stretch), pulses((60, 1.6))[None, None]
    moved = MovableFilter(weights, 1, 20).moved(np.array(movement))
    wanted = pulses((80 * factor - flow - (20 * factor + latency), 1.6 / np.exp(gain)))
    assert fall_db(filtered(wanted, NOISE), filtered(moved[0, 0] - wanted, NOISE)) > 40


def test_old_disturbances_are_stretched_as_the_primary_path_has():
    weights, secondary = pulses((60, 1.6))[None, None], delay(20, 0.5)[None, None]
    change = stretch_change(NOISE[None], weights, secondary, -0.01)
    wanted = filtered(pulses((80 * np.exp(-0.01), 0.8)) - pulses((80, 0.8)), NOISE)
    assert fall_db(wanted, change[0] - wanted) > 35


def test_a_flow_makes_old_disturbances_earlier():
    before, after = (filtered(pulses((tap, 0.8)), NOISE) for tap in (80, 78.6))
    assert fall_db(after, before + flow_change(before[None], 1.4)[0] - after) > 35


def test_a_flow_that_also_hastens_the_secondary_path_leaves_no_drift():
    """Sound takes 115 samples to the reference and 20 to the microphone. The gear adds 45."""
    kalman, information = MovementFilter(RATE, 65, feedback_delay=160), np.diag([1e8, 1e4, 1e4, 0])
    for flow in np.interp(np.arange(15), [5, 15], [0, 1.5]):
        kalman.predict(0.1)
        truth = np.array([0, flow, -flow * 20 / 135, 0])
        kalman.correct(information, information @ (truth - kalman.movement))
    assert abs(kalman.ahead(20)[0][LATENCY] - truth[LATENCY]) < 0.5


def test_a_surprise_goes_to_the_flow_where_the_latency_would_explain_it_as_well():
    kalman, both = MovementFilter(RATE, 0), np.array([0, 1.0, 1.0, 0])
    information = np.outer(both, both) / 0.01**2
    kalman.widen((0, 0.01, 0.04, 0))  # so they start in equal doubt
    kalman.correct(information, information @ (np.array([0, 1.0, 0, 0]) - kalman.movement))
    assert kalman.movement[1] > 10 * kalman.movement[LATENCY] > 0


def test_a_fast_change_of_flow_leaves_little_speed_with_the_latency():
    kalman, both = MovementFilter(RATE, 0), np.array([0, 1.0, 1.0, 0])
    information = np.outer(both, both) / 0.01**2
    for flow in np.interp(np.arange(400), [50, 70], [0, 2e-4 * RATE]):
        kalman.predict(0.1)
        kalman.correct(information, information @ (np.array([0, flow, 0, 0]) - kalman.movement))
    assert abs(kalman.movement[LATENCY]) < 0.08 * flow


def test_taps_that_are_moved_again_and_again_keep_their_gain():
    """P is moved at each of its fits, and the estimate would take any loss for the speaker's."""
    first = taps = pulses((80, 0.8), (200, -0.3))
    for delay_samples in np.tile([0.03, -0.03], 300):
        taps = MovableTaps(taps, len(first)).moved(0.0, delay_samples)
    assert taps @ first == pytest.approx(first @ first, rel=1e-3)


@pytest.mark.parametrize(("afterwards", "reshaping"), [(0.03, True), (0.001, False)])
def test_an_error_that_p_explains_is_a_new_shape_only_if_it_lasts(afterwards, reshaping):
    """A slam that both microphones hear is explained too."""
    record = ErrorRecord(1, BLOCK)

    def add(share):
        record.add(Block(0, np.zeros((1, BLOCK)), share, share, 1.0, True))

    for share in (0.001, 0.05):
        add(share)
        record.fitted(1, explained=0.9)
    add(afterwards)
    assert record.reshaping == reshaping


def test_a_residual_that_creeps_however_slowly_is_noticed():
    record = ErrorRecord(1, BLOCK)
    for second, left in enumerate(0.001 * 1.05 ** np.arange(40)):
        for _ in range(10):
            record.add(Block(0, np.zeros((1, BLOCK)), 1e-4, left, 1.0, True))
        record.fitted(10, explained=0.0)
        assert record.has_crept(lag=0.0) == (1.05**second > 4)


@pytest.mark.parametrize(("scatter", "crept"), [(1, True), (2, False)])
def test_a_residual_that_scatters_from_block_to_block_has_to_rise_further(scatter, crept):
    record = ErrorRecord(1, BLOCK)
    for level in 0.002, 0.01:
        for left in level * scatter ** np.tile([-0.5, 0.5], 5):
            record.add(Block(0, np.zeros((1, BLOCK)), 1e-5, left, 1.0, True))
        record.fitted(10, explained=0.0)
    assert record.has_crept(lag=0.0) == crept


@pytest.mark.parametrize(("heard", "scale"), [("reference doubled", 0.5), ("P wrong", None)])
def test_a_falling_scale_is_taken_only_as_a_references_knob(heard, scale):
    noise, hum = NOISE[None, :BLOCK], np.sin(0.1 * np.arange(BLOCK))[None]
    net = -noise + 0.7 * DRIVE[None, :BLOCK] * (heard == "reference doubled")
    predicted = (2 * noise if heard == "reference doubled" else noise + hum) + net
    errors = noise + net
    step = find_scale(errors, errors - predicted, net, moved=1.0)
    assert (step and step.scale) == pytest.approx(scale)


def test_a_noise_that_sinks_towards_the_microphones_own_is_no_creep():
    """The residual holds the hiss of both microphones, and the equation's error about as much."""
    record = ErrorRecord(1, BLOCK)
    for hiss in 0.001, 0.02:
        for _ in range(10):
            record.add(Block(0, np.zeros((1, BLOCK)), hiss, 0.001 + 2.5 * hiss, 1.0, True))
        record.fitted(10, explained=0.0)
    assert not record.has_crept(lag=0.0)


@pytest.mark.parametrize(("last", "settled"), [(1e-3, False), (1e-5, True)])
def test_a_primary_path_that_still_improves_is_settled_once_it_is_exact_enough(last, settled):
    record = ErrorRecord(1, BLOCK)
    for share in 10 * last, last:
        record.add(Block(0, np.zeros((1, BLOCK)), share, 0.01, 1.0, True))
        record.fitted(1, explained=0.0)
    assert (record.converging, record.is_settled) == (True, settled)


def test_a_residual_that_comes_back_after_dead_inputs_is_no_creep():
    record = ErrorRecord(1, BLOCK)
    for left in [0.0] * 20 + [0.01] * 5:
        record.add(Block(0, np.zeros((1, BLOCK)), 1e-5, left, 1.0, True))
    assert not record.has_crept(lag=0.0)
