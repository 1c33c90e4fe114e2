"""Every transition between a run's states, and how often a run may try again."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from closed_loop import ClosedLoop, delay, delay_duct, speaker_changed, white

from ancrt.engine.states import TRANSITIONS, Outcome, RunState
from ancrt.engine.telemetry import Stage
from ancrt.errors import ControlError

RATE = 2000
DUCT = replace(delay_duct(rate=RATE), secondary=np.pad(delay(10, 0.5), (0, 20))[None, None])
ECHOING = replace(DUCT, secondary=DUCT.secondary + delay(30, 0.15))
OTHER = replace(DUCT, secondary=(np.pad(delay(10, -0.5), (0, 20)) + delay(30, 0.3))[None, None])
PLAIN = "fxnlms", {"tuning": "paper", "taps": 64, "step": 0.1}  # it follows no change of path


def noise(seconds, seed=0):
    return white(seconds, seed, RATE)


def run_on(loop, seconds, until=lambda: False):
    for _ in range(round(10 * seconds)):
        if until():
            break
        seed = len(loop.frames)
        loop.play(noise(0.1, 2 * seed + 1), noise(0.1, 2 * seed + 2) / 300)
    return loop


def settled(controller=("fxnewton", {}), **options):
    return run_on(ClosedLoop(DUCT, *controller, model=None, first_noise=noise(4), **options), 3)


def clip(loop, clipping=True):
    """Any identification fails while the error microphone clips."""
    loop.supervisor.engine.clipped[1] = clipping


def a_louder_duct():
    return run_on(settled().move(replace(DUCT, primary=2.5 * DUCT.primary)), 6)


def a_small_echo():
    return run_on(settled().move(ECHOING), 8)


def another_path():
    return run_on(settled().move(OTHER), 10)


def another_path_during_a_probe():
    loop = settled().move(ECHOING)
    run_on(loop, 5, until=lambda: "Measuring" in loop.frames[-1].note)
    return run_on(loop.move(OTHER), 12)


def a_far_stronger_speaker():
    return run_on(settled().move(speaker_changed(OTHER, 12)), 15)


def an_amplifier_turned_up_during_a_probe():
    loop = settled().move(OTHER)
    run_on(loop, 8, until=lambda: "Measuring" in loop.frames[-1].note)
    return run_on(loop.move(speaker_changed(OTHER, 30)), 16)


def reversed_wires_with_feedback():
    duct = replace(DUCT, feedback=delay(25, 0.3)[None])
    loop = run_on(ClosedLoop(duct, "fxnewton", model=None, first_noise=noise(4)), 3)
    return run_on(loop.move(speaker_changed(duct, -1)), 12)


def a_speaker_that_fades_away_and_is_mended():
    loop = settled()
    for poll in range(1, 100):
        if loop.frames[-1].stage != Stage.CONTROLLING:
            break
        run_on(loop.move(speaker_changed(DUCT, 10 ** (-poll / 60))), 0.1)
    return run_on(loop.move(DUCT), 12)


def a_probe_that_fails_once():
    loop = settled(PLAIN).move(speaker_changed(DUCT, -1))
    clip(loop)
    run_on(loop, 10, until=lambda: "probe-failed" in loop.kinds)
    clip(loop, False)
    return run_on(loop, 12)


STORIES = {
    (RunState.IDENTIFYING, Outcome.DONE): a_louder_duct,
    (RunState.IDENTIFYING, Outcome.FAILED): a_probe_that_fails_once,
    (RunState.CONTROLLING, Outcome.MUTED): a_louder_duct,
    (RunState.CONTROLLING, Outcome.PATHS_IN_DOUBT): a_small_echo,
    (RunState.CONTROLLING, Outcome.FAILED): a_speaker_that_fades_away_and_is_mended,
    (RunState.LISTENING, Outcome.DONE): a_louder_duct,
    (RunState.LISTENING, Outcome.PATHS_IN_DOUBT): another_path,
    (RunState.LISTENING, Outcome.FAILED): a_probe_that_fails_once,
    (RunState.MEASURING, Outcome.DONE): a_small_echo,
    (RunState.MEASURING, Outcome.MUTED): another_path_during_a_probe,
    (RunState.MEASURING, Outcome.FAILED): an_amplifier_turned_up_during_a_probe,
    (RunState.WAITING, Outcome.DONE): a_probe_that_fails_once,
}


@cache
def told(story):
    """Its loop, and the transitions that it took."""
    taken = []

    class Watched(dict):
        def __getitem__(self, key):
            taken.append(key)
            return TRANSITIONS[key]

    with patch("ancrt.engine.program.TRANSITIONS", Watched()):
        return story(), taken


@pytest.mark.parametrize("transition", TRANSITIONS, ids=lambda key: f"{key[0].name}-{key[1].name}")
def test_each_transition_is_taken_on_some_way_back_to_quiet(transition):
    loop, taken = told(STORIES[transition])
    assert transition in taken
    assert (loop.supervisor.stage, loop.supervisor.failure) == (Stage.CONTROLLING, None)
    assert loop.removed_db() > 20


@pytest.mark.parametrize("story", [a_small_echo, another_path])
def test_a_new_shape_is_measured_under_the_noise_and_the_dashboard_says_so(story):
    loop, _ = told(story)
    assert "measured" in loop.kinds
    assert "identified" not in loop.kinds
    assert any("Measuring the paths" in frame.note for frame in loop.frames)
    assert loop.loud_seconds < 1


def test_reversed_wires_in_a_duct_with_feedback_end_in_quiet():
    assert reversed_wires_with_feedback().removed_db() > 20


def test_a_far_stronger_speaker_is_not_left_to_play_its_probe():
    assert told(a_far_stronger_speaker)[0].loud_seconds < 2


def test_a_microphone_that_clips_throughout_a_masked_probe_does_not_end_the_run():
    loop = settled().move(ECHOING)
    run_on(loop, 5, until=lambda: "Measuring" in loop.frames[-1].note)
    clip(loop)
    loop.events.clear()
    assert not any("They hold" in event.message for event in run_on(loop, 2).events)
    clip(loop, False)
    assert "hid a probe" in loop.said("checked")[0].message
    assert run_on(loop, 8).removed_db() > 30


def test_while_it_is_muted_the_dashboard_says_why():
    loop, _ = told(a_probe_that_fails_once)
    notes = [frame.note for frame in loop.frames if frame.stage == Stage.MUTED]
    assert "does not reach the error microphone" in notes[0]
    assert "Waiting" in notes[-1]
    assert "is clipping" in loop.said("probe-failed")[0].message


@pytest.mark.parametrize("allowed", [0, 1, 3])
def test_each_failed_probe_counts_as_one_recovery(allowed):
    loop = settled(PLAIN, max_recoveries=allowed).move(speaker_changed(DUCT, -1))
    clip(loop)
    run_on(loop, 30, until=lambda: loop.supervisor.done)
    assert loop.kinds.count("probe-failed") == allowed
    assert ("is clipping" if allowed else "control has ended") in str(loop.supervisor.failure)


@pytest.mark.parametrize(("calm_seconds", "identifications"), [(0, 1), (130, 3)])
def test_a_path_that_keeps_changing_ends_control_unless_calm_comes_between(
    calm_seconds, identifications
):
    loop = settled(PLAIN, max_recoveries=1)
    for count, sign in enumerate([-1, 1, -1], 1):
        loop.move(speaker_changed(DUCT, sign))
        run_on(loop, 20, until=lambda n=count: loop.kinds.count("identified") == n)
        run_on(loop, 2)
        for second in range(calm_seconds):
            loop.stall(noise(1, second))
            loop.supervisor.poll()
    assert loop.kinds.count("identified") == identifications
    assert loop.supervisor.done == (calm_seconds == 0)


def test_with_no_limit_it_waits_in_silence_ever_longer_and_never_gives_up():
    loop = settled(PLAIN, max_recoveries="unlimited").move(speaker_changed(DUCT, -1))
    clip(loop)
    run_on(loop, 10, until=lambda: "probe-failed" in loop.kinds)
    times, second = [], noise(1)
    while len(times) < 12:
        loop.stall(second)
        update = loop.supervisor.poll()
        assert loop.supervisor.failure is None
        assert not update.speaker.any()
        times += [event.time for event in update.frame.events if event.kind == "probe-failed"]
    waits = np.diff(times)
    assert np.all(np.diff(waits[:9]) > 0)
    assert 300 < waits[-2] == waits[-1] < 1000  # a rig that has been mended is still tried soon
    clip(loop, False)
    while loop.supervisor.stage == Stage.MUTED:
        loop.stall(second)
        loop.supervisor.poll()
    assert run_on(loop, 10).removed_db() > 20


def test_a_fault_at_the_start_is_told_at_once_unless_the_run_is_to_be_left_alone():
    dead = speaker_changed(DUCT, 0)
    attended = ClosedLoop(dead, *PLAIN, model=None, first_noise=noise(4)).supervisor
    assert isinstance(attended.failure, ControlError)
    alone = ClosedLoop(dead, *PLAIN, model=None, max_recoveries="unlimited", wait=False)
    run_on(alone, 60, until=lambda: "probe-failed" in alone.kinds)
    assert alone.said("probe-failed")
    assert run_on(alone.move(DUCT), 12).removed_db() > 20


def test_a_run_that_may_not_probe_tries_its_model_once_more_and_then_ends():
    loop = ClosedLoop(speaker_changed(DUCT, -1), *PLAIN, model=DUCT.secondary)
    run_on(loop, 10, until=lambda: loop.supervisor.done)
    assert [kind for kind in loop.kinds if kind != "listened"] == [
        *("wrong-model", "retry", "wrong-model", "failed")
    ]


def test_a_program_may_end_in_the_middle_of_a_probe():
    program = """
from engine.test_states import ECHOING, run_on, settled
loop = settled().move(ECHOING)
run_on(loop, 5, until=lambda: "Measuring" in loop.frames[-1].note)
print(loop.frames[-1].note)
"""
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[1], capture_output=True
    )
    assert b"Measuring" in ended.stdout
    assert b"Traceback" not in ended.stderr
