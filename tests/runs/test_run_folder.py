import json
import shutil
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from ancrt.engine.telemetry import Event, Frame, RunInfo, Stage, Update
from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers.saved import load_model, load_weights
from ancrt.runs import run_writer, wav_track
from ancrt.runs.run_folder import TRACKS, open_run
from ancrt.runs.run_writer import RunWriter

INFO = RunInfo("replay", "<b>\udcff.wav", "duct", "fxlms", "auto", 8000, 3, 2)
MODEL = PathModel(8000, np.arange(24.0).reshape(2, 3, 4), np.ones((3, 5)), -31.5)
RAMP = np.arange(800.0)


def update(gain=1.0, **frame):
    heard = np.c_[RAMP, -RAMP]
    frame = Frame(0.1, Stage.CONTROLLING, **frame)
    return Update(frame, RAMP, 2 * RAMP, np.c_[RAMP, heard], gain * heard, heard)


def record(folder, gains=(1,), **options):
    writer = RunWriter(folder, INFO, {"taps": 5}, **options)
    for gain in gains:
        writer.add(update(gain))
    return writer.finish(np.ones((3, 5)))


def read_with_both(path):
    with warnings.catch_warnings(action="error"):
        rate, samples = wavfile.read(path)
    assert (rate, samples.dtype) == (8000, np.float32)
    assert np.array_equal(samples, soundfile.read(path)[0])
    return samples


def in_a_process(folder, ending):
    """Record in a process of its own, which `ending` may limit or kill."""
    code = (
        f"import os, resource, runpy, time; globals().update(runpy.run_path({__file__!r}));"
        f"writer = RunWriter({str(folder)!r}, INFO, {{}}); {ending}"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_what_was_written_reads_back(tmp_path):
    writer = RunWriter(tmp_path / "a/b", INFO, {"taps": 5})
    writer.save_model(MODEL)
    writer.save_duct(np.ones((2, 4)), MODEL.secondary, None)
    event = Event(0.1, "howl", "It howled.", guard=True)
    updates = [update(anr_db=np.float32(-3), events=[event]), update(clipped=[np.True_])]
    assert [writer.add(each) for each in updates] == [None, None]
    writer.finish(np.ones((3, 5)), cost=np.float64(2))
    run = open_run(tmp_path / "a/b")
    assert (run.info, run.settings, run.events, run.samples) == (INFO, {"taps": 5}, [event], 1600)
    assert (run.finished, run.running, run.summary["cost"]) == (True, False, 2)
    assert list(run.frames()) == [each.frame for each in updates]
    assert np.array_equal(run.model.secondary, MODEL.secondary)
    assert (run.model.error_db, run.weights.shape, run.true_paths[2]) == (-31.5, (3, 5), None)
    assert run.read("residual", 799, 801).tolist() == [[799, -799], [0, 0]]
    assert read_with_both(run.folder / "speaker.wav").shape == (1600, 3)
    assert np.array_equal(next(run.sound("noise").blocks(8000)), np.r_[RAMP, RAMP])


def test_the_noise_has_its_own_track_only_with_feedback(tmp_path):
    assert not (record(tmp_path / "plain").folder / "noise.wav").exists()
    writer = RunWriter(tmp_path / "fed", INFO, {})
    writer.save_duct(np.ones((2, 4)), MODEL.secondary, MODEL.feedback)
    writer.add(update())
    assert np.array_equal(writer.finish(None).read("noise"), 2 * RAMP)


def test_anr_is_the_energy_ratio_over_the_last_quarter(tmp_path):
    run = record(tmp_path, [1] * 6 + [0.1, 0.3])
    assert run.anr_db == pytest.approx(10 * np.log10(0.05))
    assert json.loads((tmp_path / "summary.json").read_text())["anr_db"] == run.anr_db


@pytest.mark.filterwarnings("error")
def test_a_diverged_run_still_writes_valid_json(tmp_path):
    writer = RunWriter(tmp_path, INFO, {})
    writer.add(update(1e300, anr_db=np.inf, levels_db=[np.nan]))
    run = writer.finish(np.full((3, 5), np.nan), cost=np.nan)
    for name in ("summary.json", "telemetry.jsonl"):
        json.loads((tmp_path / name).read_text(), parse_constant=pytest.fail)
    assert (run.anr_db, run.weights) == (None, None)


def test_a_run_can_be_followed_while_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(run_writer, "FLUSH_SECONDS", 0)
    writer = RunWriter(tmp_path, INFO, {})
    run = open_run(tmp_path)
    frames = run.follow()
    assert (run.running, run.samples, next(frames)) == (True, 0, None)
    writer.add(update(note="first"))
    assert (next(frames).note, next(frames), run.samples) == ("first", None, 800)
    with pytest.raises(InputError, match="being recorded by another run"):
        RunWriter(tmp_path, INFO, {}, overwrite=True)
    writer.finish(None)
    assert not run.running


def test_a_killed_run_opens(tmp_path):
    ending = "[(time.sleep(0.2), writer.add(update(0.1))) for _ in 'abc']; os.kill(os.getpid(), 9)"
    assert in_a_process(tmp_path, ending).returncode == -signal.SIGKILL
    with (tmp_path / "telemetry.jsonl").open("a") as file:
        file.write('{"time": 0.')
    run = open_run(tmp_path)
    assert (run.finished, run.running, len(list(run.frames()))) == (False, False, 3)
    assert run.anr_db == pytest.approx(-20)
    assert [len(read_with_both(tmp_path / f"{track}.wav")) for track in TRACKS] == [2400] * 4


def test_a_full_disk_stops_the_recording_and_says_so_once(tmp_path):
    ending = (
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6));"
        "print(*filter(None, [writer.add(update(0.1)) for _ in range(400)]), sep='\\n');"
        "writer.finish(None)"
    )
    result = in_a_process(tmp_path, ending)
    run = open_run(tmp_path)
    assert (result.returncode, result.stdout) == (0, run.summary["recording_stopped"] + "\n")
    assert 50_000 < run.samples <= len(read_with_both(tmp_path / "speaker.wav")) < 10**6 / 12
    assert run.anr_db == pytest.approx(-20, abs=0.1)


def test_a_folder_removed_during_the_run_does_not_raise(tmp_path):
    writer = RunWriter(tmp_path / "run", INFO, {})
    shutil.rmtree(tmp_path / "run")
    writer.save_model(MODEL)
    assert "Recording stopped" in writer.add(update())
    assert writer.finish(np.ones((3, 5))).anr_db is None


def test_a_track_past_the_limit_of_wav_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav_track, "LARGEST_RIFF", 5000)
    run = record(tmp_path, [1, 1, 1])
    assert soundfile.info(tmp_path / "residual.wav").format == "RF64"
    assert run.samples == len(read_with_both(tmp_path / "residual.wav")) == 2400


def test_a_run_is_overwritten_only_when_asked_and_other_files_stay(tmp_path):
    first = record(tmp_path, [1, 1])
    for name in ("notes.txt", "noise.wav"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"already holds a run.*--overwrite"):
        record(tmp_path)
    with pytest.raises(InputError, match="the sound that this run reads"):
        record(tmp_path, overwrite=True, inputs=[first.sound("reference")])
    assert first.samples == 1600
    assert record(tmp_path, overwrite=True).samples == 800
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "noise.wav").read_text() == "mine"


@pytest.mark.parametrize("name", ["reference.wav", "summary.json"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name} that this ancrt did not record"):
        record(tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def test_a_comparison_is_not_given_a_run_of_its_own(tmp_path):
    (tmp_path / "comparison.json").write_text("{}")
    with pytest.raises(InputError, match="holds a comparison"):
        record(tmp_path, overwrite=True)


def test_an_early_failure_allows_a_retry_but_identified_paths_are_kept(tmp_path):
    RunWriter(tmp_path, INFO, {}).finish(None, failure="The speaker is silent.")
    writer = RunWriter(tmp_path, INFO, {})
    writer.save_model(MODEL)
    writer.finish(None)
    with pytest.raises(InputError, match="already holds a run"):
        record(tmp_path)


def test_default_folders_are_new_and_dated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {record(None).folder for _ in range(3)}
    assert len(folders) == 3
    assert all(folder.match("runs/20??-??-??_*") for folder in folders)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file", tmp_path / "file/run"):
        with pytest.raises(InputError, match="--out"):
            record(folder)


def test_what_is_not_a_run_or_is_too_new_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a run folder"):
        open_run(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2}')
    np.savez(tmp_path / "model.npz", format=2)
    for load in (open_run, load_model):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            load(tmp_path)


def test_saved_weights_and_paths_are_checked(tmp_path):
    record(tmp_path)
    assert load_weights(tmp_path / "weights.npz", 8000).shape == (3, 5)
    with pytest.raises(InputError, match="learnt at 8000 Hz"):
        load_weights(tmp_path, 16000)
    with pytest.raises(InputError, match=r"holds no model\.npz"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="has no 'secondary'"):
        load_model(tmp_path / "weights.npz")
