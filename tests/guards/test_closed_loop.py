"""The guards trip on a fault, say why, and leave alone what is not the speaker's doing."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import (
    AUTO_TUNED,
    LONG,
    RATE,
    ClosedLoop,
    band,
    delay,
    delay_duct,
    speaker_changed,
    tone,
    white,
)
from scipy import signal

from ancrt.engine.telemetry import Command
from ancrt.live.virtual.device import long_duct
from ancrt.sim import noises
from ancrt.sim.duct import Duct
from ancrt.sim.duct_model import LONG_DUCT, model_duct, peak_gain
from ancrt.sim.plant import Plant

each_controller = pytest.mark.parametrize("controller", AUTO_TUNED)
DUCT = replace(model_duct(LONG_DUCT, RATE), feedback=None)
PINK = 0.3 * noises.pink(8, RATE)
HOWLING = replace(DUCT, feedback=delay(25, 1.2)[None])  # the ideal filter's gain is 1 or more
LEVEL = PINK.std()
TIME = np.arange(len(PINK)) / RATE


def late(secondary, samples):
    return np.pad(secondary, ((0, 0), (0, 0), (samples, 0)))


def spikes():
    random = np.random.default_rng(1)
    return 100 * LEVEL * random.choice([-1, 0, 1], len(PINK), p=[5e-4, 0.999, 5e-4])


def voice():
    """Syllables of a gliding buzz through one formant, 10 dB above the noise, from 3 s to 6 s."""
    buzz = signal.sawtooth(2 * np.pi * (130 * TIME + 3 * np.sin(2 * np.pi * 1.3 * TIME)))
    spoken = signal.lfilter(*signal.iirpeak(600, 2, RATE), buzz) * np.sin(4 * np.pi * TIME) ** 2
    return 3 * LEVEL * spoken / spoken.std() * ((TIME > 3) & (TIME < 6))


def door():
    """A thud, 30 dB above the noise, at 4 s."""
    return 30 * LEVEL / 0.05 * band(8, 40, 400, seed=2) * np.exp(-abs(TIME - 4) / 0.1) * (TIME > 4)


@each_controller
@pytest.mark.parametrize("bystander", [spikes, voice, door])
def test_other_sound_at_the_error_microphone_trips_nothing(controller, bystander):
    sound = bystander()
    loop = ClosedLoop(DUCT, controller).play(PINK, background=sound)
    assert not loop.trips
    assert loop.loudest_db < 3
    left = loop.track("residual", -1)[:, 0] - sound[-RATE:]
    assert left.std() < LEVEL / 3


@each_controller
@pytest.mark.parametrize("noise", [noises.gunshot, noises.pile_driver])
def test_blows_are_cancelled_and_leave_an_exact_model_alone(controller, noise):
    loop = ClosedLoop(DUCT, controller).play(noise(8, RATE))
    assert not loop.trips
    assert not loop.said("step")
    assert loop.loudest_db < 3
    assert loop.removed_db(4) > 6


@each_controller
@pytest.mark.parametrize(
    ("true", "believed"),
    [
        pytest.param(DUCT.secondary, -DUCT.secondary, id="inverted"),
        pytest.param(DUCT.secondary, late(DUCT.secondary, 20), id="model late"),
        pytest.param(late(DUCT.secondary, 20), DUCT.secondary, id="speaker late"),
    ],
)
def test_a_wrong_model_is_put_right_or_ends_control_before_it_is_loud(controller, true, believed):
    loop = ClosedLoop(replace(DUCT, secondary=true), controller, model=believed).play(PINK)
    assert loop.loudest_db < 6
    if loop.supervisor.failure is None:
        assert loop.said("step")
        assert loop.removed_db() > 15
    else:
        assert "identify the path again" in str(loop.supervisor.failure)
        assert not loop.track("speaker", -1).any()


@each_controller
def test_a_dead_speaker_ends_control(controller):
    loop = ClosedLoop(speaker_changed(DUCT, 0), controller, model=DUCT.secondary).play(PINK)
    assert "as the secondary-path model says" in loop.trips[0].message
    assert "identify the path again" in str(loop.supervisor.failure)
    assert not loop.track("speaker", -1).any()


@pytest.mark.parametrize("controller", LONG)
@pytest.mark.parametrize("gain", [0.7, 1.4])
def test_a_model_with_a_slightly_wrong_gain_still_cancels(controller, gain):
    loop = ClosedLoop(DUCT, controller, model=gain * DUCT.secondary).play(PINK[: 4 * RATE])
    assert not loop.trips
    assert loop.removed_db() > 10


@pytest.mark.parametrize("controller", ["tnkp-fxfonspn", "nkp-fxfonspn", "fxlms"])
def test_a_step_far_too_large_is_rolled_back_and_then_given_up(controller):
    loop = ClosedLoop(DUCT, controller, {"tuning": "paper", "step": 5}).play(3 * PINK)
    assert {trip.kind for trip in loop.trips} <= {"louder", "runaway"}
    assert "rollback" in loop.kinds
    assert "smaller step" in str(loop.supervisor.failure)
    assert loop.loudest_db < 10
    assert not loop.track("speaker", -1).any()


@pytest.mark.parametrize(
    ("controller", "noise"), [*((name, PINK) for name in AUTO_TUNED), ("fxnewton", white(8))]
)
def test_a_howl_is_named_and_muted(controller, noise):
    loop = ClosedLoop(HOWLING, controller, model=HOWLING.secondary).play(noise)
    assert loop.trips[0].kind == "howl"
    assert "howling" in loop.trips[0].message
    assert loop.loudest_db < 10  # left alone, it reaches full scale
    assert "Identify the feedback path" in str(loop.supervisor.failure)
    assert not loop.track("speaker", -1).any()


@each_controller
@pytest.mark.parametrize("model", ["exact", None])
def test_the_same_feedback_is_harmless_with_its_model(controller, model):
    loop = ClosedLoop(HOWLING, controller, model=model).play(PINK[: 4 * RATE])
    assert not loop.trips
    assert loop.removed_db() > 20


@pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
def test_nothing_is_learnt_from_silence(controller):
    loop = ClosedLoop(DUCT, controller).play(PINK[: 3 * RATE])
    loop.play(1e-4 * white(0.5, seed=1), background=0.1 * white(0.5, seed=2))
    before = loop.supervisor.weights.copy()
    loop.play(1e-4 * white(3, seed=3), background=0.1 * white(3, seed=4))
    assert np.linalg.norm(loop.supervisor.weights - before) < 0.01 * np.linalg.norm(before)
    loop.play(PINK[: RATE // 2])
    assert loop.removed_db(-0.5) > min(loop.removed_db(2.5, 3), 30) - 3
    assert not loop.trips


@pytest.mark.parametrize("controller", LONG)
def test_noise_that_returns_after_a_long_silence_trips_nothing(controller):
    loop = ClosedLoop(DUCT, controller).play(PINK[: 2 * RATE]).play(np.zeros(12 * RATE))
    assert loop.play(PINK[2 * RATE : 3 * RATE]).removed_db(-0.9) > 15
    assert not loop.trips


@pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
@pytest.mark.parametrize("microphone", [0, 1], ids=["reference", "error"])
def test_nothing_is_learnt_from_clipped_samples(controller, microphone):
    loop = ClosedLoop(delay_duct(), controller)
    loop.supervisor.engine.clipped[microphone] = 1
    assert np.abs(loop.play(tone(1, 300)).track("speaker")).max() < 1e-3
    loop.supervisor.engine.clipped[microphone] = 0
    assert loop.play(tone(2, 300)).removed_db() > 20


@pytest.mark.parametrize("controller", LONG)
@pytest.mark.parametrize("size", [0.9, 100], ids=["in range", "far over"])
def test_a_click_at_the_reference_leaves_a_frozen_filter_as_it_was(controller, size):
    loop = ClosedLoop(DUCT, controller).play(PINK[: 3 * RATE]).command(Command.HOLD)
    loop.play(PINK[3 * RATE : 4 * RATE])
    loop.play(PINK[4 * RATE : 7 * RATE], wind=size * np.eye(1, 3 * RATE, 100)[0])
    assert loop.removed_db() > loop.removed_db(3, 4) - 3 > 40


def play_live(supervisor, duct, seconds):
    """With no true signals, as a live run has none. Returns the last frame, and all events."""
    plant, frames = Plant(duct), []
    for piece in np.split(white(seconds, seed=seconds), 10 * seconds):
        plant.run(supervisor.engine, piece, None)
        frames.append(supervisor.poll().frame)
    return frames[-1], [event for frame in frames for event in frame.events]


DEAF = Duct("deaf", RATE, 0 * delay_duct().primary, 0 * delay_duct().secondary)


def test_a_live_error_microphone_that_dies_is_not_taken_for_perfect_control():
    supervisor = ClosedLoop(delay_duct(), max_recoveries=0).play(white(2)).supervisor
    play_live(supervisor, DEAF, 4)
    assert "microphone 1 has fallen silent" in str(supervisor.failure)


def test_control_comes_back_with_an_error_microphone_that_dropped_out():
    supervisor = ClosedLoop(delay_duct(), model=None).play(white(3)).supervisor
    frame, events = play_live(supervisor, DEAF, 5)
    assert "dead-microphone" in [event.kind for event in events]
    assert frame.stage != "controlling"
    frame, events = play_live(supervisor, delay_duct(), 8)
    assert "probe-failed" not in [event.kind for event in events]
    assert frame.stage == "controlling"
    assert frame.anr_db < -20


def test_a_live_duct_that_really_falls_by_70_db_gets_one_warning_and_stays_controlled():
    duct = delay_duct()
    plant, supervisor = Plant(duct), ClosedLoop(duct).supervisor
    frames = []
    for piece in np.split(white(6), 60):
        plant.run(supervisor.engine, piece, None)
        frames.append(supervisor.poll().frame)
    assert supervisor.failure is None
    assert frames[-1].anr_db < -70
    assert [event.kind for frame in frames for event in frame.events].count("faint") == 1


@pytest.mark.parametrize(
    ("controller", "gain", "seed"),
    [
        *((name, 0.6, seed) for seed, name in enumerate(AUTO_TUNED)),
        *((name, 1.2, 3) for name in LONG),
    ],
)
def test_reversed_wires_are_caught_though_they_swell_the_reference(controller, gain, seed):
    """The feedback model then adds the speaker to the reference instead of taking it out."""
    wired = model_duct(LONG_DUCT, RATE)
    wired = replace(wired, feedback=gain * wired.feedback / peak_gain(wired.feedback))
    noise, flip = 0.3 * noises.pink(6, RATE, seed), 3 * RATE
    loop = ClosedLoop(wired, controller).play(noise[:flip])
    loop.change(speaker_changed(wired, -1)).play(noise[flip:])
    assert loop.trips[0].kind in ("wrong-model", "howl")
    assert not loop.track("speaker", 3.1, 3.3).all()
    assert loop.loud_seconds < 1
    assert loop.loudest_db < 12


@pytest.mark.parametrize("seed", [4, 13, 22])
def test_reversed_wires_are_not_taken_for_a_delay_of_half_a_period(seed):
    """A filter that was moved by such a delay would howl."""
    wired, noise = long_duct(RATE, feedback=0.6), 0.3 * noises.pink(6, RATE, seed)
    flip = 3 * RATE + seed * 173 % 800
    loop = ClosedLoop(wired, model=None).play(noise[:flip])
    loop.change(speaker_changed(wired, -1)).play(noise[flip : flip + 2 * RATE])
    assert not loop.said("step")
    assert loop.loudest_db < 6
