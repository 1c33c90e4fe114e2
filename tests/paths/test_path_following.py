"""An ordinary day's changes, one at a time, in a duct whose paths are known in closed form."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from closed_loop import (
    AUTO_TUNED,
    LONG,
    RATE,
    ClosedLoop,
    band,
    delay,
    speaker_changed,
    tone,
    white,
)
from echo_duct import echo_duct, pulses, stretch_at
from probed_duct import misfit_db

from ancrt.engine.telemetry import Command
from ancrt.live.virtual.device import long_duct
from ancrt.paths.tracking.equation import LinearisedPaths
from ancrt.paths.tracking.estimate import Verdict
from ancrt.paths.tracking.masked_probe import ProbeFinding
from ancrt.paths.tracking.movement import FLOW, LATENCY
from ancrt.sim.duct import Duct
from ancrt.sim.noises import pink

each_controller = pytest.mark.parametrize("controller", LONG)
DUCT, POLL = echo_duct(), RATE // 10
NOISE, HISS = band(40, 80, 1500), white(40, seed=1) / 200  # the hiss is 44 dB down
PROBES = {"measured", "checked", "identified"}


def run_on(loop, seconds, fan=lambda done: 1.0, duct=None, noise=NOISE):
    """`fan` and `duct` are functions of the share of those seconds that has passed."""
    polls = round(10 * seconds)
    for poll in range(polls):
        piece = slice(len(loop.frames) * POLL, (len(loop.frames) + 1) * POLL)
        if duct:
            loop.move(duct((poll + 1) / polls))
        loop.play(fan((poll + np.arange(POLL) / POLL) / polls) * noise[piece], HISS[piece])
    return loop


def settled(controller="fxnewton", duct=DUCT, noise=NOISE, **options):
    """It has identified the duct in its noise, and then controlled it for 4 s."""
    loop = ClosedLoop(duct, controller, model=None, first_noise=noise[-8 * RATE :], **options)
    return run_on(loop, 4, noise=noise)


def with_input_gains(reference, error):
    paths = error / reference * DUCT.primary, error * DUCT.secondary, reference * DUCT.feedback
    return Duct("gains", RATE, *paths)


def old_depth(loop):
    depth = loop.removed_db(3, 4)
    assert depth > 25
    return depth - 3


def model_errors_db(loop, duct):
    """Within the noise's band, where alone the paths can be followed."""
    model, inside = loop.supervisor.model, NOISE[:200] * np.hanning(200)
    return [
        misfit_db(*(np.apply_along_axis(np.convolve, -1, one, inside) for one in pair))
        for pair in ((model.secondary, duct.secondary), (model.feedback, duct.feedback))
    ]


def test_a_duct_that_stays_keeps_its_model_and_gets_no_probe():
    loop = run_on(settled(), 8)
    assert loop.kinds == []
    assert all(frame.moved is None for frame in loop.frames)
    assert min(loop.removed_db(second, second + 1) for second in range(4, 12)) > old_depth(loop)


@each_controller
@pytest.mark.parametrize(
    ("gain", "late", "told"),
    [(1, 4, 0.5), (1, -6, -0.75), (2, 0, 6), (0.5, 0, -6)],
)
def test_a_slip_or_a_knob_is_put_right_within_a_second_with_no_probe(controller, gain, late, told):
    loop = run_on(settled(controller).move(speaker_changed(DUCT, gain, late)), 3)
    milliseconds, decibels = map(float, re.findall(r"[-+][\d.]+", loop.said("step")[0].message))
    assert (milliseconds if late else decibels) == pytest.approx(told, rel=0.03 if late else 0.15)
    assert loop.frames[-1].moved.gain_db == pytest.approx(20 * np.log10(gain), abs=0.2)
    assert loop.removed_db(5, 5.5) > 20
    assert loop.removed_db() > old_depth(loop)
    assert not PROBES & set(loop.kinds)
    assert not loop.trips
    assert loop.loud_seconds < 0.3


@each_controller
def test_reversed_wires_are_muted_measured_and_cancelled_again(controller):
    loop = run_on(settled(controller).move(speaker_changed(DUCT, -1)), 9)
    assert loop.trips[0].kind in ("wrong-model", "howl")
    assert max(model_errors_db(loop, speaker_changed(DUCT, -1))) < -15
    assert loop.removed_db() > 20
    assert loop.loudest_db < 7  # a reversed speaker doubles the pressure until it is muted


def test_reversed_wires_are_not_followed_as_a_falling_gain():
    """The probe that follows is sized by the model, and would be far too loud."""
    duct, noise = long_duct(16000, feedback=0.6), pink(30, 16000, 0) / 4
    loop = ClosedLoop(duct, model=None, first_noise=noise[-8 * 16000 :]).play(noise[:48000])
    loop.move(speaker_changed(duct, -1)).play(noise[48000:80000])
    assert loop.loudest_db < 4


@pytest.mark.parametrize(("reference", "error"), [(1, 4), (0.4, 1), (2, 1)])
def test_a_microphones_knob_is_put_right_without_a_muting(reference, error):
    duct = with_input_gains(reference, error)

    def drifting(done):  # so the filter has something to follow
        return replace(duct, primary=(1 + done / 10) * duct.primary)

    loop = run_on(settled().move(duct), 8, fan=lambda done: reference, duct=drifting)
    assert any("microphone's gain" in event.message for event in loop.said("step"))
    assert max(model_errors_db(loop, duct)) < -15
    assert min(loop.removed_db(second, second + 1) for second in range(6, 12)) > 15
    assert not loop.trips


def test_a_slip_under_a_strong_tone_is_not_mistaken_by_a_whole_period():
    hum = 0.2 * NOISE + tone(40, 400)
    loop = run_on(settled(noise=hum).move(speaker_changed(DUCT, late=14)), 2, noise=hum)
    milliseconds = float(re.findall(r"[-+][\d.]+", loop.said("step")[0].message)[0])
    assert milliseconds == pytest.approx(1.75, abs=0.03)  # the period is 2.5
    assert loop.removed_db(-0.5) > 20


def test_a_knob_that_is_turned_slowly_is_followed():
    loop = run_on(settled(), 2, duct=lambda done: echo_duct(gain=2**-done))
    assert loop.removed_db(4, 6) > 12
    assert run_on(loop, 2).removed_db() > old_depth(loop)
    assert loop.frames[-1].moved.gain_db == pytest.approx(-6, abs=0.3)
    assert not loop.trips


@pytest.mark.parametrize(
    ("controller", "speakers"), [*((name, 1) for name in AUTO_TUNED), ("fxnewton", 2)]
)
def test_warming_is_followed_with_no_muting(controller, speakers):
    """By so much in 8 s, while the speaker loses 1 dB."""
    celsius = 6 if controller == "nkp-fxfonspn" or speakers > 1 else 15

    def duct(done):
        return echo_duct(stretch_at(celsius * done), 10 ** (-done / 20), speakers)

    loop = run_on(run_on(run_on(ClosedLoop(duct(0), controller), 4), 8, duct=duct), 1)
    assert misfit_db(duct(0).feedback, duct(1).feedback) > -3
    assert max(model_errors_db(loop, duct(1))) < -20
    assert loop.frames[-1].moved.warming_celsius == pytest.approx(celsius, rel=0.1)
    least = min(loop.removed_db(second, second + 1) for second in range(6, 13))
    assert least > (12 if controller == "nkp-fxfonspn" else 20)
    assert set(loop.kinds) <= {"switch"}
    assert loop.loudest_db < 1


def test_a_frozen_filter_keeps_its_model_too():
    loop = settled().command(Command.HOLD)
    weights = run_on(loop, 0.2).supervisor.weights
    run_on(loop, 3, duct=lambda done: echo_duct(stretch_at(done)))
    np.testing.assert_array_equal(loop.supervisor.weights, weights)
    assert run_on(loop.command(Command.ADAPT), 6).removed_db() > old_depth(loop)


@each_controller
def test_a_fan_that_starts_late_and_brings_a_flow_is_cancelled_as_deeply(controller):
    loop = run_on(ClosedLoop(DUCT, controller, model=None), 2, fan=lambda done: 0)
    run_on(loop, 1, fan=lambda done: done**2, duct=lambda done: echo_duct(flow=done))
    run_on(loop, 9)
    assert loop.removed_db(6, 7) > 15
    assert loop.removed_db() > old_depth(settled(controller))
    assert model_errors_db(loop, echo_duct(flow=1))[1] < -25
    assert not loop.trips


@pytest.mark.parametrize("celsius", [0, 5])
def test_a_fan_may_stop_while_the_air_changes(celsius):
    loop = run_on(settled(), 0.5, fan=lambda done: (1 - done) ** 2)
    run_on(loop, 8, fan=lambda done: 0, duct=lambda done: echo_duct(stretch_at(celsius * done)))
    assert not PROBES & set(loop.kinds)  # a probe would be heard
    assert loop.track("residual", 6).std() < 2 * HISS.std()
    run_on(run_on(loop, 0.5, fan=lambda done: done**2), 5)
    assert loop.removed_db(14, 15) > 15
    assert loop.removed_db() > old_depth(loop)
    assert not loop.trips


def damped(echo, leak=0.8):
    """A damper filters all the sound at the error microphone alike, so the best filter stays."""
    damper = np.pad([1.0], (0, 60)) + delay(60, echo)
    primary, secondary = (np.convolve(one, damper) for one in (delay(40, leak), delay(10, 0.5)))
    return Duct("damper", RATE, primary[None], secondary[None, None])


@pytest.mark.parametrize("seconds", [0.1, 5], ids=["sudden", "slow"])
def test_the_old_depth_is_back_after_a_damper_where_there_is_no_feedback(seconds):
    noise = white(40, seed=2)
    loop = settled(duct=damped(1e-9), noise=noise)
    run_on(loop, seconds, duct=lambda done: damped(0.9 * done, 0.8 + 0.05 * done), noise=noise)
    run_on(loop, 16, noise=noise)
    assert not loop.trips
    assert loop.removed_db(-3) > 40


@each_controller
@pytest.mark.parametrize("echo", [0.3, 0.6])
def test_a_change_of_shape_is_measured_again_and_control_comes_back_at_its_old_depth(
    controller, echo
):
    reshaped = replace(DUCT, secondary=DUCT.secondary + pulses((26, echo / 2)))
    loop = run_on(settled(controller).move(reshaped), 25)
    assert {"measured", "identified"} & set(loop.kinds)
    assert model_errors_db(loop, reshaped)[0] < -15
    assert loop.removed_db(-4) > old_depth(settled(controller, reshaped)) - 4
    assert loop.loud_seconds < 1


def test_a_new_shape_is_judged_against_the_speaker_as_it_is_now():
    """Since it was identified, its knob has been turned up."""
    loop = run_on(settled().move(louder := speaker_changed(DUCT, 4)), 4)
    loop.events.clear()
    run_on(loop.move(replace(louder, secondary=louder.secondary + pulses((34, 1.2)))), 8)
    assert "measured" in loop.kinds
    assert "identified" not in loop.kinds


def test_a_new_primary_path_is_no_movement():
    """A reversed one looks like a gain of -1, which no drift reaches."""
    loop = run_on(settled().move(replace(DUCT, primary=-DUCT.primary)), 6)
    assert max(model_errors_db(loop, DUCT)) < -25
    assert loop.removed_db() > old_depth(loop)


def test_gusts_at_both_microphones_move_no_path():
    gusts = np.repeat(np.resize([1, 1, 1, 1, 15, 1, 1, 1, 15], 20), RATE // 2)
    near, far = (0.05 * gusts * band(10, 50, 600, seed) for seed in (1, 2))
    loop = ClosedLoop(DUCT, "fxnewton").play(NOISE[: 10 * RATE], far, wind=near)
    assert max(model_errors_db(loop, DUCT)) < -30
    assert "step" not in loop.kinds


def test_it_says_once_when_the_reference_explains_too_little_to_follow_the_paths():
    loop = ClosedLoop(DUCT, "fxnewton", {"taps": 100})
    loop.play(NOISE[: 12 * RATE], band(12, 80, 1500, seed=3))
    assert len(loop.said("not-following")) == 1
    assert loop.frames[-1].moved is None


def test_each_references_feedback_is_followed():
    def duct(stretch):
        one = echo_duct(stretch)
        second = pulses((12 + 50 * stretch, 0.4))[None]
        return Duct("two", RATE, None, one.secondary, np.array([one.feedback, second]))

    sources = np.column_stack([band(9, 80, 1500, seed) for seed in (0, 1)])
    loop = ClosedLoop(duct(1), "fxnewton")
    for poll in range(90):
        stretch = 1 - 0.008 * np.clip((poll - 30) / 50, 0, 1)
        piece = slice(poll * POLL, (poll + 1) * POLL)
        primaries = pulses((70 * stretch, 0.8)), pulses((55 * stretch, -0.6), (90 * stretch, 0.2))
        heard = sum(
            np.convolve(x[: piece.stop][-2 * POLL :], p)[: 1 - len(p)][-POLL:]
            for x, p in zip(sources.T, primaries, strict=True)
        )
        loop.move(duct(stretch)).play_recorded(sources[piece], heard[:, None])
    true = duct(stretch).feedback
    assert misfit_db(loop.supervisor.model.feedback, true) < misfit_db(duct(1).feedback, true) - 10
    assert loop.frames[-1].moved.warming_celsius == pytest.approx(293 * (stretch**-2 - 1), rel=0.1)


@pytest.mark.parametrize(("reference", "error"), [(1e-3, 1), (1, 1e-3), (4, 0.01)])
def test_an_inputs_gain_does_not_matter(reference, error):
    def depths(reference, error):
        duct = with_input_gains(reference, error)
        noise, hiss = np.split(reference * NOISE[: 8 * RATE], 4), error * HISS[: 2 * RATE]
        loop = ClosedLoop(duct, "fxnewton", model=None, first_noise=reference * NOISE[-8 * RATE :])
        loop.play(noise[0], hiss).move(speaker_changed(duct, late=3)).play(noise[1], hiss[::-1])
        return [loop.removed_db(1, 2), loop.removed_db(3, 4)]

    usual = depths(1, 1)
    assert min(usual) > 20
    assert depths(reference, error) == pytest.approx(usual, abs=1)


def test_a_duct_that_has_come_back_gets_exactly_its_measured_model_again():
    loop = settled()
    measured = loop.supervisor.model.secondary
    run_on(loop, 4, duct=lambda done: echo_duct(stretch_at(2 * done)))
    assert loop.frames[-1].moved
    run_on(run_on(loop, 4, duct=lambda done: echo_duct(stretch_at(2 - 2 * done))), 3)
    np.testing.assert_array_equal(loop.supervisor.model.secondary, measured)


def test_the_estimate_rests_in_a_still_duct_and_wakes_at_a_slip(monkeypatch):
    loop, measured, measure = run_on(settled(), 10), [], LinearisedPaths.measure
    monkeypatch.setattr(LinearisedPaths, "measure", lambda *a: measured.append(1) or measure(*a))
    run_on(loop, 10)
    assert len(measured) <= 30  # of 100 blocks
    run_on(loop.move(speaker_changed(DUCT, late=4)), 2)
    assert loop.said("step")[0].time < 24.25
    assert loop.removed_db() > old_depth(loop)


def test_a_slip_that_has_been_put_right_is_not_reported_as_a_restraint():
    loop = run_on(run_on(settled(), 6).move(speaker_changed(DUCT, late=4)), 4)
    assert loop.removed_db() > old_depth(loop)
    assert not any(frame.held_back for frame in loop.frames[-30:])


def test_a_fan_that_stops_and_starts_with_its_flow_asks_for_no_probe_and_moves_no_latency():
    def duct(flow):  # it hastens S too, which is 8 of the 70 samples between the microphones
        return echo_duct(flow=flow, latency=-flow * 8 / 70)

    loop = run_on(settled(), 1, lambda done: 1 - done, lambda done: duct(-1.5 * done))
    run_on(loop, 3, fan=lambda done: 0)
    assert -2.2 < loop.supervisor.model.movement[FLOW] < -1
    run_on(loop, 1, lambda done: done, lambda done: duct(1.5 * (done - 1)))
    run_on(loop, 15)
    assert not PROBES & set(loop.kinds)
    assert abs(loop.supervisor._program.control.estimate._filter.movement[LATENCY]) < 0.2
    assert loop.removed_db() > old_depth(loop)


def test_a_fan_that_is_turned_down_for_good_is_followed_as_before():
    turned_down = {"fan": lambda done: 0.14, "noise": 4 * NOISE}
    loop = run_on(settled(noise=4 * NOISE), 20, **turned_down)
    reshaped = replace(DUCT, secondary=DUCT.secondary + pulses((26, 0.15)))
    assert PROBES & set(run_on(loop.move(reshaped), 10, **turned_down).kinds)


def test_a_flow_that_changes_as_the_fan_is_turned_down_settles():
    loop = settled(noise=4 * NOISE).move(echo_duct(flow=0.3))
    run_on(loop, 8, fan=lambda done: 0.12, noise=4 * NOISE)
    assert loop.supervisor.model.movement[FLOW] == pytest.approx(0.3, abs=0.03)
    assert "step" not in loop.kinds


@pytest.mark.parametrize(("wait", "flow"), [(0.6, -3), (0.8, 3)])
def test_a_flow_that_changes_quickly_is_not_taken_for_a_microphones_knob(wait, flow):
    loop = run_on(settled(), wait)
    run_on(loop, 1, lambda done: (1 - done) ** 2.5, lambda done: echo_duct(flow=flow * done))
    run_on(loop, 1, fan=lambda done: 0)
    run_on(loop, 1, lambda done: done**2.5, lambda done: echo_duct(flow=flow * (1 - done)))
    assert not any("microphone's gain" in event.message for event in run_on(loop, 1).events)


def test_an_amplifier_that_is_off_for_a_while_gets_its_old_model_back():
    loop = settled()
    model = loop.supervisor.model
    run_on(loop.move(speaker_changed(DUCT, 0)), 4)
    run_on(loop.move(DUCT), 14)
    assert "identified" in loop.kinds
    feedback = loop.supervisor.model.feedback
    gain = np.linalg.norm(feedback) / np.linalg.norm(model.feedback)
    assert gain == pytest.approx(1, abs=0.1)  # a quiet probe measures it no better
    assert misfit_db(feedback / gain, model.feedback) < -30
    assert loop.removed_db(-2) > old_depth(loop)


def verdict_on(found, loop):
    """Tell the estimate that a probe, two seconds ago, found this."""
    probe = SimpleNamespace(samples=np.zeros((RATE, 1)), explain=lambda *_: found)
    control = loop.supervisor._program.control
    return control.estimate.take_probe(probe, control._orders.now - 2 * RATE)


@pytest.mark.parametrize(("gain", "verdict"), [(0.7, Verdict.MOVED), (0.3, Verdict.LOST)])
def test_a_probe_that_hardly_hears_the_speaker_does_not_set_its_gain(gain, verdict):
    """It may be switched off, and a filter that made up for that would blare when it is back."""
    found = ProbeFinding(np.array([0, 0, 0, np.log(gain)]), 1e-4 * np.eye(4), None)
    assert verdict_on(found, settled()) == verdict


@pytest.mark.parametrize(("gain", "verdict"), [(1, Verdict.RESHAPED), (0, Verdict.LOST)])
def test_a_large_change_beyond_the_error_microphone_needs_no_new_identification(gain, verdict):
    """It filters P and S alike, so the filter still cancels. With another speaker it would not."""
    found = ProbeFinding(np.zeros(4), 1e-4 * np.eye(4), 2 * DUCT.secondary)
    loop = run_on(settled().move(speaker_changed(DUCT, gain)), 0.8)
    assert verdict_on(found, loop) == verdict


@pytest.mark.parametrize("clear", [True, False])
def test_a_probe_that_other_sound_hid_leaves_doubt_enough_for_another(clear):
    found = ProbeFinding(np.zeros(4), 1e-12 * np.eye(4), None, clear)
    loop = settled()
    loop.supervisor._program.control.estimate.doubt_paths()
    verdict_on(found, loop)
    assert ("checked" not in run_on(loop, 3).kinds) == clear


def test_inputs_that_drop_out_leave_the_speaker_silent_and_the_model_as_it_was():
    """With no feedback to take away, the filter and the feedback's model would howl together."""
    duct = replace(DUCT, feedback=1.8 * DUCT.feedback + pulses((300, 0.45)))
    loop, zeros = settled(duct=duct, noise=white(40, seed=3)), np.zeros(2 * RATE)
    loop.move(speaker_changed(duct, 0)).play_recorded(zeros, zeros[:, None])
    assert np.abs(loop.track("speaker", -1.5)).max() < 1e-3
    assert np.abs(loop.supervisor.model.movement).max() < 0.01
    assert loop.kinds == []


def test_a_creep_of_the_latency_is_not_carried_on_through_a_silence():
    loop = run_on(settled(), 12, duct=lambda done: echo_duct(latency=0.6 * done))
    before = loop.supervisor._program.control.estimate._filter.movement
    run_on(loop, 15, fan=lambda done: 0)
    after = loop.supervisor._program.control.estimate._filter.movement
    assert after[2] == pytest.approx(before[2], abs=0.05)
