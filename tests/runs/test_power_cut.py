"""A service's folder after a power cut, and files that Windows will not replace while in use."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from made_up_run import RATE, run_info, updates

from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers.saved import load_model
from ancrt.runs import run_writer, telemetry_log
from ancrt.runs.run_writer import RunWriter

INFO = run_info("live", seconds=1.0)
DAMAGE = {
    "empty": lambda whole: b"",
    "zeros": lambda whole: bytes(len(whole)),
    "cut": lambda whole: whole[: len(whole) // 2],
    "stale blocks": lambda whole: np.random.default_rng(0).bytes(len(whole)),
    "other JSON": lambda whole: b"{}",
    "missing": None,
}


def model(gain):
    return PathModel(RATE, np.full((1, 1, 1), gain))


def record(folder, **options):
    writer = RunWriter(folder, INFO, {}, **options)
    writer.save_model(model(1.0))
    for update in updates(INFO):
        assert writer.add(update) is None
    return writer.finish(np.ones((1, 4)))


def damage(path, kind):
    path.write_bytes(DAMAGE[kind](path.read_bytes())) if DAMAGE[kind] else path.unlink()


@pytest.mark.filterwarnings("ignore:.*power cut")
@pytest.mark.parametrize("kind", DAMAGE)
def test_the_service_starts_again_whichever_files_are_damaged(tmp_path, kind):
    whole, random = tmp_path / "whole", np.random.default_rng(1)
    record(whole, keep_minutes=0)
    names = sorted(path.name for path in whole.iterdir())
    some = [{"summary.json", *random.choice(names, 6)} for _ in range(4)]
    for number, damaged in enumerate([names, *([name] for name in names), *some]):
        folder = shutil.copytree(whole, tmp_path / str(number))
        (folder / ".summary.json.7.part").touch()
        for name in damaged:
            damage(folder / name, kind)
        assert record(folder, overwrite=True, keep_minutes=0).seconds == pytest.approx(1)


def test_a_damaged_run_is_moved_aside_whole_and_only_with_overwrite(tmp_path):
    record(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    for count in (1, 2):
        damage(tmp_path / "summary.json", "empty")
        sound = (tmp_path / "residual.wav").read_bytes()
        with pytest.raises(InputError, match="did not record"):
            record(tmp_path)
        with pytest.warns(UserWarning, match=f"now in .*damaged-{count}"):
            assert record(tmp_path, overwrite=True).samples == RATE
        assert (tmp_path / f"damaged-{count}" / "residual.wav").read_bytes() == sound
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_summary_that_lists_no_files_does_not_stop_the_service(tmp_path):
    summary = record(tmp_path, keep_minutes=0).summary
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"files": None}))
    with pytest.warns(UserWarning, match="power cut"):
        assert record(tmp_path, overwrite=True, keep_minutes=0).finished


def test_a_run_that_is_going_on_is_never_moved(tmp_path):
    running = RunWriter(tmp_path, INFO, {}, keep_minutes=0)
    damage(tmp_path / "summary.json", "empty")
    with pytest.raises(InputError):
        record(tmp_path, overwrite=True, keep_minutes=0)
    assert not list(tmp_path.glob("damaged-*"))
    running.finish(None)


def test_a_new_summary_is_on_the_disk_before_it_has_its_name(tmp_path, monkeypatch):
    synced = {}

    def fsync(descriptor):
        status = os.fstat(descriptor)
        synced[status.st_ino] = status.st_size, (tmp_path / "summary.json").exists()

    monkeypatch.setattr(os, "fsync", fsync)
    writer = RunWriter(tmp_path, INFO, {})
    status = (tmp_path / "summary.json").stat()
    assert synced[status.st_ino] == (status.st_size, False)
    writer.finish(None)


@pytest.fixture
def refusals(monkeypatch):
    """As on Windows: how many more times each file's replacement is refused."""
    left, replace = {}, Path.replace

    def refusing(partial, path):
        if left.get(path.name):
            left[path.name] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(partial, path)

    monkeypatch.setattr(Path, "replace", refusing)
    return left


def test_a_brief_reader_costs_nothing(tmp_path, refusals):
    refusals |= {"summary.json": 3, "model.npz": 3, "digest.json": 3}
    run = record(tmp_path, keep_minutes=1)
    assert (run.samples, run.model is None, any(refusals.values())) == (RATE, False, False)


def test_a_file_held_open_is_saved_later_and_the_recording_goes_on(tmp_path, refusals, monkeypatch):
    monkeypatch.setattr(run_writer, "FLUSH_SECONDS", 0)
    monkeypatch.setattr(telemetry_log, "CUT_SECONDS", 0.4)
    writer = RunWriter(tmp_path, INFO, {}, keep_minutes=1)
    writer.save_model(model(1.0))
    refusals |= {"model.npz": 1000, "digest.json": 1000}
    writer.save_model(model(2.0))
    assert [writer.add(update) for update in updates(INFO)] == [None] * 10
    assert max(refusals.values()) < 1000
    refusals.clear()
    run = writer.finish(None)
    assert (run.samples, run.model.secondary.item()) == (RATE, 2.0)
    assert "recording_stopped" not in run.summary


@pytest.mark.parametrize(("pause", "on_disk"), [(run_writer.MODEL_SECONDS, 2.0), (0, 11.0)])
def test_paths_that_keep_moving_are_saved_only_now_and_then(tmp_path, monkeypatch, pause, on_disk):
    monkeypatch.setattr(run_writer, "FLUSH_SECONDS", 0)
    monkeypatch.setattr(run_writer, "MODEL_SECONDS", pause)
    writer = RunWriter(tmp_path, INFO, {}, keep_minutes=0)
    writer.save_model(model(1.0))
    for gain, update in enumerate(updates(INFO), 2):
        writer.save_model(model(float(gain)))
        writer.add(update)
    assert load_model(tmp_path).secondary.item() == on_disk
    assert writer.finish(None).model.secondary.item() == 11.0
