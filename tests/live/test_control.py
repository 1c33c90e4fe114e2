"""`ancrt run` through real PortAudio. Every attenuation is the duct's own measure."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from ancrt.live.virtual.device import long_duct
from ancrt.runs.run_folder import open_run


def test_the_short_profile_cancels_a_running_noise_and_a_saved_run_starts_another(bench):
    bench.serve(long_duct(16000, feedback=0))
    first = bench.run()
    bench.control_for(first, 4)
    assert bench.true_db(1) < -15
    first.process.send_signal(signal.SIGINT)
    assert bench.finish(first) == 0
    assert open_run(first.out).summary["anr_db"] < -15

    second = bench.run("--model", first.out, "--weights", first.out)
    bench.control_for(second, 1.1)
    assert bench.true_db(0.5) < -15
    assert identifying_frames(second) < identifying_frames(first)
    second.process.terminate()
    assert bench.finish(second) == 0
    run = open_run(second.out)
    speaker = run.read("speaker", 0, run.samples)
    assert np.abs(speaker[-2:]).max() < 0.1 * np.abs(speaker).max()  # it faded out


def identifying_frames(program):
    return sum(frame["stage"] == "identifying" for frame in program.frames)


def test_at_48_khz_with_feedback_the_figure_is_true_and_a_replay_predicts_it(bench):
    bench.serve(long_duct(48000, feedback=0.6))
    # A replay has only the control band, and a longer filter would leave only sound above it.
    program = bench.run("--duration", 8, "--set", "taps=500")
    bench.control_for(program, 7.5)
    true_db = bench.true_db(2)
    assert bench.finish(program) == 0
    run = open_run(program.out)
    assert true_db < -20
    assert run.anr_db == pytest.approx(true_db, abs=3)
    assert run.samples == 8 * 16000
    assert {"probing", "controlling"} <= run.summary["callback"]["stages"].keys()

    replay = bench.start("replay", program.out, "--out", "run", "--set", "taps=500")
    assert bench.finish(replay) == 0
    print(f"estimate {run.anr_db:.1f} dB, replay {open_run(replay.out).anr_db:.1f} dB")
    assert open_run(replay.out).anr_db == pytest.approx(true_db, abs=2)


def test_two_references_each_get_a_feedback_path_and_a_filter(bench):
    duct = bench.serve(long_duct(16000, feedback=0.6, references=2))
    program = bench.run("--duration", 4, profile=duct.profile_text())
    bench.control_for(program, 3.5)
    assert bench.true_db(1) < -15
    assert bench.finish(program) == 0
    run = open_run(program.out)
    assert run.read("reference").shape == (4 * 16000, 2)
    assert run.weights.shape[:2] == (1, 2)
    first, second = np.abs(run.model.feedback[:, 0]).argmax(axis=1)
    assert first - second == pytest.approx(0.1 / 343 * 16000, abs=1)  # it is 10 cm nearer


def test_two_speakers_and_two_microphones_cancel_a_played_noise_at_44_1_khz(bench):
    duct = bench.serve(long_duct(44100, speakers=2, microphones=2, feedback=1.2), noise=None)
    program = bench.run("--play", "helicopter", profile=duct.profile_text())
    bench.control_for(program, 4)
    assert bench.true_db(1) < -10
    assert not [event for event in program.events if event.get("guard")]
    assert "control runs at 14700 Hz" in program.output

    seconds = program.seconds
    program.process.kill()
    bench.finish(program)
    run = open_run(program.out)
    assert not run.finished
    assert run.read("residual", 0, run.samples).shape[1] == 2
    assert run.samples > (seconds - 1) * 14700


def test_reversed_wires_are_muted_and_the_run_recovers(bench):
    duct = bench.serve(wired := long_duct(48000, feedback=0.6))
    program = bench.run()
    bench.control_for(program, 3)
    flipped_at = duct.seconds
    duct.change(replace(wired, secondary=-wired.secondary, feedback=-wired.feedback))
    bench.wait(program, lambda: kinds(program).count("identified") == 2)
    bench.pass_time(program, 3)
    assert bench.true_db(1) < -10

    tenths = duct.energies(flipped_at, duct.seconds)
    disturbance, residual = tenths[: len(tenths) // 10 * 10].reshape(-1, 10, 2).sum(axis=1).T
    louder = 10 * np.log10(residual / disturbance)
    probing = 10 * np.log10(residual[10:-30].sum() / disturbance[10:-30].sum())
    print(f"loudest {louder.max():+.1f} dB, after 0.9 s {louder[9:].max():+.1f} dB")
    print(f"probe {probing:+.1f} dB, controlling again after {len(louder) / 10 - 3:.0f} s")
    assert louder.max() < 12
    assert np.count_nonzero(louder > 3) <= 5  # tenths of a second
    assert probing < 2


def kinds(program):
    return [event["kind"] for event in program.events]
