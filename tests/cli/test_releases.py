"""What each release stored and offered still works: bec8064 was the first, and 7928229 the second.

A release's zip holds a profile, a replay, a comparison and a live run that it made: synthesised
noise at 2 kHz, in a duct of delays and in the virtual duct. Its json lists its interface. Neither
is ever made again.
"""

import csv
import inspect
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.main import get_command

import ancrt
from ancrt.adaptive.variants import ALGORITHMS
from ancrt.cli.main import build_app
from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import open_comparison
from ancrt.profiles.profile import load_profile
from ancrt.readers.sound import open_sound

HERE = Path(__file__).parent
RUNS = "replay", "live", "comparison/01_noise_tnkp-fxfonspn", "comparison/02_noise_fxnlms"


@pytest.fixture(autouse=True, params=["first", "second"])
def released(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(HERE / f"{request.param}-release.zip") as archive:
        archive.extractall()
    return json.loads((HERE / f"{request.param}-release.json").read_text())


def holds(now, then):
    """Whether all that was stored is still there."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


@pytest.mark.parametrize("name", RUNS)
def test_a_run_folder_opens_whole(released, name):
    folder, run = Path(name), ancrt.open_run(name)
    summary = json.loads((folder / "summary.json").read_text())
    assert all(hasattr(run, member) for member in released["names"]["run"])
    assert (run.finished, run.samples, run.anr_db) == (True, summary["samples"], summary["anr_db"])
    assert holds(vars(run.info), summary["info"])
    assert holds(run.settings, json.loads((folder / "settings.json").read_text()))
    assert all(holds(vars(a), b) for a, b in zip(run.events, summary["events"], strict=True))
    lines = (folder / "telemetry.jsonl").read_text().splitlines()
    assert [frame.time for frame in run.frames()] == [json.loads(line)["time"] for line in lines]
    for track in folder.glob("*.wav"):
        np.testing.assert_array_equal(run.read(track.stem).ravel(), soundfile.read(track)[0])
    np.testing.assert_array_equal(run.weights, np.load(folder / "weights.npz")["weights"])
    assert (run.read("reference").ndim, run.read("noise").ndim, run.weights.ndim) == (1, 1, 2)
    assert {run.read(name).ndim for name in ("speaker", "residual", "disturbance")} == {2}
    for key, values in np.load(folder / "model.npz").items():
        if key != "format":
            np.testing.assert_array_equal(getattr(run.model, key), values)


@pytest.mark.parametrize("name", ["replay", "live"])
def test_the_commands_read_a_run_folder_and_leave_it_as_it_was(command, name):
    before = {file: file.read_bytes() for file in Path(name).iterdir()}
    removed = f"{-ancrt.open_run(name).anr_db:.1f} dB"
    assert f"{removed} quieter" in command(f"monitor {name}")[1]
    assert f"The run removed {removed}" in command(f"doctor {name}")[1]
    assert command(f"report {name} --out page.html")[0] == 0
    assert removed in Path("page.html").read_text()
    assert {file: file.read_bytes() for file in Path(name).iterdir()} == before


@pytest.mark.parametrize("name", RUNS[:3])
def test_its_weights_and_paths_start_a_new_run(command, name):
    frozen = "--controller fxnlms --set step=1e-9"
    line = f"replay {name} --weights {name} --secondary-model {name} {frozen} --out next"
    assert command(line)[0] == 0
    old, new = ancrt.open_run(name), ancrt.open_run("next")
    assert new.anr_db < max(old.anr_db + 3, -30)
    np.testing.assert_array_equal(new.model.secondary, old.model.secondary)


def test_a_comparison_opens_whole_and_scores_as_it_did(command):
    stored = json.loads(Path("comparison/comparison.json").read_text())["rows"]
    for row, then in zip(open_comparison(Path("comparison")).rows, stored, strict=True):
        assert holds(vars(row), then)
        scores = vars(assess(ancrt.open_run(f"comparison/{row.folder}")).scores)
        for key in scores.keys() & then.keys():
            assert scores[key] == pytest.approx(then[key], abs=0.1)
    assert command("report comparison")[0] == 0
    assert "n/a" not in Path("comparison/report.html").read_text().partition("<img")[0]


def test_a_new_comparison_keeps_the_columns_in_their_places(command):
    assert command("compare replay --controller fxnlms --jobs 1 --out new")[0] == 0
    then, now = (
        next(csv.reader(Path(name, "comparison.csv").read_text("utf-8-sig").splitlines()))
        for name in ("comparison", "new")
    )
    assert now[: len(then)] == then


def test_a_profile_means_what_it_did():
    as_read = json.loads(Path("live/settings.json").read_text())["profile"]
    del as_read["audio"]["latency"]  # the file leaves it to ancrt, whose choice may improve
    assert holds(load_profile("rig.toml").model_dump(), as_read)


def test_every_flag_is_still_taken(released):
    commands = get_command(build_app()).commands
    for name, then in released["flags"].items():
        options = commands[name].params
        now = {
            flag + "=" * (not getattr(one, "is_flag", 0)) for one in options for flag in one.opts
        }
        assert set(then) <= now


def test_the_first_flags_of_replay_and_compare_work_at_once(command):
    flags = json.loads((HERE / "first-release.json").read_text())["flags"]
    duct = np.load("replay/duct.npz")
    for kind in ("primary", "secondary", "feedback"):
        np.save(kind, duct[kind].ravel())
    noise = soundfile.read("replay/noise.wav")[0]
    np.save("noise", np.column_stack([0 * noise, noise]))
    soundfile.write("hiss.wav", 0.01 * noise[::-1], 2000, "FLOAT")
    Path("plain.toml").write_text("format = 1\n[control]\nrate = 2000\n")
    shared = (
        "noise.npy --profile plain.toml --primary primary.npy --secondary secondary.npy --feedback "
        "feedback.npy --path-rate 2000 --latency 1 --noise-rate 2000 --channel 2 --background "
        "hiss.wav --secondary-model exact --controller fxnlms --tuning auto --set taps=32 "
        "--no-guards --overwrite"
    )
    lines = {
        "replay": "--weights replay --realtime --no-dashboard --out run",
        "compare": "--variant 'fxlms step=0.1' --sweep taps=32,36 --jobs 1 --out comparison",
    }
    for name, own in lines.items():
        assert all(flag.rstrip("=") in f"{shared} {own}" for flag in flags[name])
        assert command(f"{name} {shared} {own}")[0] == 0
    assert -42 < ancrt.open_run("run").anr_db < -15
    assert len(open_comparison(Path("comparison")).rows) == 4


def test_every_public_name_takes_the_same_arguments(released):
    for name, then in released["arguments"].items():
        member = getattr(ancrt, name)
        if then:
            keywords = {key.rstrip("="): None for key in then if key.endswith("=")}
            ordered = [key for key in then if not key.endswith("=")]
            bound = inspect.signature(member).bind(*ordered, **keywords).arguments
            assert [bound[key] for key in ordered] == ordered
            assert keywords.keys() <= bound.keys()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_name_is_still_known(released):
    names = released["names"]
    assert [ancrt.controller(name).controller for name in names["controllers"]] == names[
        "controllers"
    ]
    assert [ancrt.controller(preset=name).preset for name in names["presets"]] == names["presets"]
    assert set(names["settings"]) <= type(ancrt.controller()).model_fields.keys()
    assert all(ancrt.load_duct(name).secondary.any() for name in names["profiles"])
    assert all(open_sound(name).frames for name in names["noises"])
    assert set(names["algorithms"]) <= ALGORITHMS.keys()
