"""Live runs that keep only their latest audio, or none, and a disk that is nearly full."""

import shutil
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from ancrt.engine.telemetry import Event, Frame, RunInfo, Stage, Update
from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.runs import disk_space, run_writer
from ancrt.runs.run_folder import open_run
from ancrt.runs.run_writer import RunWriter

RATE = 4000
INFO = RunInfo("live", "card", "rig", "fxnewton", "auto", RATE, 1, 1)
NOISE = 0.05 * np.random.default_rng(0).standard_normal(600 * RATE).astype(np.float32)
HEARD = np.roll(NOISE, 10)[:, None]


class Recorder:
    """A made-up run: 10 dB quieter for its first 100 s, and 30 dB from then on."""

    def __init__(self, folder, keep_minutes):
        self.writer, self.done = RunWriter(folder, INFO, {}, keep_minutes=keep_minutes), 0
        self.writer.save_model(PathModel(RATE, np.array([[[0, 0, 1.0]]])))

    def add(self, count, events=()):
        piece, self.done = slice(self.done, self.done + count), self.done + count
        anr_db = -10 if self.done <= 100 * RATE else -30
        frame = Frame(self.done / RATE, Stage.CONTROLLING, anr_db=anr_db, events=list(events))
        noise, heard = NOISE[piece], HEARD[piece]
        residual = heard * 10 ** (anr_db / 20)
        return self.writer.add(Update(frame, noise, noise, residual - heard, residual, heard))

    def run_to(self, seconds):
        """There is an event every 25 s."""
        messages = []
        while self.done < seconds * RATE:
            due = [Event(self.done / RATE, "mark", "A mark.")] * (self.done % (25 * RATE) == 0)
            messages.append(self.add(RATE // 5, due))
        return list(filter(None, messages))


@pytest.fixture(autouse=True)
def flushing_at_once(monkeypatch):
    monkeypatch.setattr(run_writer, "FLUSH_SECONDS", 0)


def disk_used(folder):
    return sum(file.stat().st_size for file in folder.iterdir())


def ancrt(*arguments):
    command = [sys.executable, "-m", "ancrt", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_last_minute_takes_the_same_disk_at_10_minutes_as_at_2_and_is_usable(tmp_path):
    recorder = Recorder(tmp_path / "whole", 1)
    recorder.run_to(120)
    early = disk_used(tmp_path / "whole")
    recorder.run_to(597)
    shutil.copytree(tmp_path / "whole", tmp_path / "killed")
    recorder.run_to(600)
    assert disk_used(tmp_path / "whole") == pytest.approx(early, rel=0.01)
    recorder.add(0)
    recorder.writer.finish(None)

    for name, seconds in [("whole", 600), ("killed", 597)]:
        run = open_run(tmp_path / name)
        assert np.array_equal(run.read("noise"), NOISE[(seconds - 60) * RATE : seconds * RATE])
        assert (run.seconds, run.anr_db) == (seconds, pytest.approx(-30))
        assert run.whole_run["anr_db"] == pytest.approx(10 * np.log10(10.5 / 600), abs=0.1)
        assert [event.time for event in run.events] == list(range(0, 600, 25))
        assert [frame.anr_db for frame in run.frames()][5] == pytest.approx(-10)
    ancrt("report", run.folder)
    assert "Over all 9:57 of control" in (run.folder / "report.html").read_text()
    ancrt("replay", run.folder, "--controller", "fxnewton", "--out", tmp_path / "again")
    assert open_run(tmp_path / "again").samples == 60 * RATE
    assert open_run(tmp_path / "again").anr_db < -20


@settings(max_examples=40)
@given(st.integers(1, 50), st.lists(st.integers(0, 120), min_size=1, max_size=12))
def test_the_latest_samples_read_back_in_order_at_any_moment(kept, counts):
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(folder, (kept - 0.5) / RATE / 60)
        for count in counts:
            recorder.add(count)
            latest = HEARD[max(recorder.done - kept, 0) : recorder.done]
            assert np.array_equal(open_run(folder).read("disturbance"), latest)
        assert np.array_equal(recorder.writer.finish(None).read("disturbance", 1), latest[1:])
        played, _ = soundfile.read(f"{folder}/disturbance.wav", always_2d=True)
        assert np.array_equal(played, latest)


def test_a_follower_gets_each_frame_and_event_once_however_far_it_lags(tmp_path):
    recorder = Recorder(tmp_path, 0.1)
    run, seen = open_run(tmp_path), []
    frames = run.follow()
    for seconds in [1, 9, 10, 11, 25, 26, 80, 81]:
        recorder.run_to(seconds)
        seen += iter(frames.__next__, None)
        assert seen[-1].time == seconds
        assert np.array_equal(run.read("noise", run.samples - 9), NOISE[: recorder.done][-9:])
    assert np.diff([frame.time for frame in seen]).min() > 0
    assert [event.time for frame in seen for event in frame.events] == [0, 25, 50, 75]
    assert np.array_equal(run.read("noise")[-RATE:], NOISE[80 * RATE : 81 * RATE])


def test_with_no_audio_the_figures_stay_and_the_folder_is_not_overwritten(tmp_path):
    recorder = Recorder(tmp_path, 0)
    recorder.run_to(200)
    assert open_run(tmp_path).anr_db == pytest.approx(-30)
    run = recorder.writer.finish(None)
    assert (run.samples, run.seconds, run.anr_db) == (0, 200, pytest.approx(-30))
    assert disk_used(tmp_path) < 100_000
    assert "30.0 dB quieter" in ancrt("monitor", tmp_path)
    ancrt("report", tmp_path)
    assert "Convergence" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="already holds a run"):
        Recorder(tmp_path, 0)


@pytest.fixture
def small_disk(tmp_path, monkeypatch):
    def usage(_):
        return SimpleNamespace(total=10**7, free=10**7 - disk_used(tmp_path))

    monkeypatch.setattr(shutil, "disk_usage", usage)


@pytest.mark.usefixtures("small_disk")
def test_the_audio_stops_short_of_a_full_disk_and_the_figures_go_on(tmp_path):
    recorder = Recorder(tmp_path, None)
    (message,) = recorder.run_to(400)
    run = recorder.writer.finish(None)
    assert "nearly full" in message
    assert 9.4e6 < disk_used(tmp_path) < 9.7e6
    assert np.array_equal(run.read("noise"), NOISE[: run.samples])
    assert (run.seconds, run.whole_run["final_anr_db"]) == (400, pytest.approx(-30))
    assert [event.time for frame in run.frames() for event in frame.events] == [*range(0, 400, 25)]


@pytest.mark.usefixtures("small_disk")
@pytest.mark.parametrize(
    ("minutes", "words"),
    [
        (None, "Recording 317 MB an hour, with 10 MB free: enough for 2 min"),
        (1, "The last 1 min are kept, in 5 MB"),
        (60, "enough for 2 min"),
        (0, "No audio is recorded"),
    ],
)
def test_the_rate_and_the_free_space_are_stated(tmp_path, minutes, words):
    assert words in disk_space.describe_recording(tmp_path, INFO, minutes)


@pytest.mark.parametrize("minutes", [-1, float("nan"), 1e9, "5", True])
def test_a_length_that_cannot_be_kept_is_refused(tmp_path, minutes):
    with pytest.raises(InputError, match=r"--keep .* Give minutes from 0 to 4473"):
        Recorder(tmp_path / "run", minutes)
    assert not (tmp_path / "run").exists()
