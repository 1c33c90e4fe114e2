"""What a rig does wrong, done to the real program through real PortAudio."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from ancrt.live.virtual.device import long_duct
from ancrt.paths.model import PathModel
from ancrt.readers.saved import save_model
from ancrt.runs.run_folder import open_run

DUCT = long_duct(16000, feedback=0)


def later(paths, samples):
    return np.pad(paths, [(0, 0)] * (paths.ndim - 1) + [(samples, 0)])


@pytest.fixture
def controlling(bench):
    """A run that has begun to cancel. It is given the true model, to spare identification."""
    duct = bench.serve(DUCT)
    save_model(bench.folder, PathModel(DUCT.rate, later(DUCT.secondary, duct.period)))
    program = bench.run("--model", bench.folder)
    bench.control_for(program, 1.5)
    return program


def assert_lost(bench, program, how):
    seconds = program.seconds
    assert bench.finish(program) == 4
    assert how in program.output
    run = open_run(program.out)
    assert run.finished
    assert len(run.read("residual", 0, run.samples)) >= seconds * DUCT.rate


def test_a_server_that_ends_gives_status_4_and_a_whole_recording(bench, controlling):
    bench.duct.server.stop()
    assert_lost(bench, controlling, 'The audio device "duct"')


def test_a_stream_that_stops_calling_back_gives_status_4(bench, controlling):
    bench.duct.server.process.send_signal(signal.SIGSTOP)
    try:
        assert_lost(bench, controlling, "stopped calling back")
    finally:
        bench.duct.server.process.send_signal(signal.SIGCONT)


def test_a_device_that_delivers_zeros_gives_status_4(bench, controlling):
    bench.duct.unplug()
    assert_lost(bench, controlling, "only zeros")
    assert open_run(controlling.out).anr_db is None


@pytest.mark.parametrize("samples", [20, 64])
def test_a_slipped_stream_is_put_right_with_no_new_identification(bench, controlling, samples):
    """The longer slip leaves the speaker too late to cancel."""
    bench.duct.change(replace(DUCT, secondary=later(DUCT.secondary, samples)))
    bench.pass_time(controlling, 1.3)
    assert bench.true_db(0.3) < (-10 if samples == 20 else 3)
    told = f"stepped by {1000 * samples / DUCT.rate:+.2f} ms"
    assert any(told in event["message"] for event in controlling.events)
    assert controlling.frames[-1]["stage"] == "controlling"


def test_an_unplugged_speaker_fails_identification_with_status_3(bench):
    bench.serve(replace(DUCT, secondary=0 * DUCT.secondary))
    program = bench.run(profile=bench.short_profile() + "[identification]\nmax_seconds = 2\n")
    assert bench.finish(program) == 3
    assert "speaker 1" in program.output.split("Error:")[1]
    assert "delay" not in program.output
    assert not (program.out / "model.npz").exists()
