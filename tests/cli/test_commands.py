"""The command line, as a user or a script meets it: messages, exit statuses and folders."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from closed_loop import RATE, delay, white
from typer.main import get_command

import ancrt
from ancrt.cli.main import COMMANDS, build_app
from ancrt.controllers.catalogue import CONTROLLERS
from ancrt.controllers.settings import ControlSettings

PROGRAM = [sys.executable, "-m", "ancrt"]
REPLAY = "replay noise.wav --primary primary.npy --secondary secondary.npy --path-rate 8000"
PAGE = Path(__file__).resolve().parents[2] / "docs" / "commands.md"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("noise.wav", white(3), RATE, "FLOAT")
    np.save("primary.npy", delay(40, 0.8))
    np.save("secondary.npy", delay(10, 0.5))
    np.save("inverted.npy", delay(10, -0.5))
    Path("typo.toml").write_text("format = 1\n[control]\nrat = 8000\n")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_demo_removes_15_db_and_says_where_to_hear_it(command):
    status, output, errors = command("demo")
    (folder,) = Path("runs").iterdir()
    assert (status, errors) == (0, "")
    anr_db = json.loads((folder / "summary.json").read_text())["anr_db"]
    assert anr_db < -15
    assert f"{-anr_db:.1f} dB quieter" in output
    assert "modelled" in output
    assert 5.5 < float(re.search(r"Paths +followed: air (\S+) °C warmer", output)[1]) < 6.5
    status, exported, _ = command(f"export {folder}")  # judged in the warm duct that it ended in
    assert (status, float(re.search(r"Result +(\S+) dB quieter", exported)[1]) > 15) == (0, True)
    assert "Guard" not in output
    assert str(folder / "disturbance.wav") in output
    assert str(folder / "residual.wav") in output
    assert "\x1b" not in output


def test_path_files_run_at_their_rate_with_nothing_added(command):
    assert command(f"{REPLAY} --controller fxnewton --set taps=64 --out run")[0] == 0
    run = ancrt.open_run("run")
    assert (run.info.rate, run.info.controller, run.samples) == (RATE, "fxnewton", 3 * RATE)
    np.testing.assert_allclose(run.weights[0], np.pad(delay(30, 1.6), (0, 33)), atol=0.02)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("replay noize.wav", "noize.wav: there is no such file. Did you mean noise.wav?"),
        ("replay noise.wav --profile typo.toml", "rat"),
        ("replay noise.wav --profile absent", "absent"),
        ("replay noise.wav --primary primary.npy --path-rate 8000", "--secondary"),
        ("replay noise.wav --primary primary.npy --secondary secondary.npy", "--path-rate"),
        (f"{REPLAY} --set tapz=3", "Did you mean taps?"),
        (f"{REPLAY} --set step=-1", "step must be a number above 0"),
        (f"{REPLAY} --set taps", "KEY=VALUE"),
        (f"{REPLAY} --controller newton", "Did you mean fxnewton?"),
        (f"{REPLAY} --controller fxnewton --tuning paper", "no paper tuning"),
        (f"{REPLAY} --secondary-model absent.npy", "absent.npy"),
        (f"{REPLAY} --background absent.wav", "absent.wav"),
        (f"{REPLAY} --weights absent.npz", "absent.npz"),
        (f"{REPLAY} --latency -1", "latency"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_folder(command, line, named):
    status, _, errors = command(f"{line} --out run")
    (message,) = errors.splitlines()
    assert status == 2
    assert message.startswith("Error: ")
    assert named in message
    assert not Path("run").exists()


def test_a_setting_with_no_effect_gets_a_warning(command):
    status, _, errors = command(f"{REPLAY} --set iota=0.1 --out run")
    assert status == 0
    assert errors.startswith("Warning: The setting iota has no effect with auto tuning.")


def test_the_command_line_overrides_a_profile(command):
    Path("rig.toml").write_text(
        'format = 1\n[control]\nrate = 8000\ncontroller = "fxnewton"\n'
        "[control.settings]\ntaps = 100\np = 1.5\n[safety]\nlimit = 0.2\n"
    )
    assert command(f"{REPLAY} --profile rig.toml --set taps=50 --out run")[0] == 0
    run = ancrt.open_run("run")
    assert {"controller": "fxnewton", "taps": 50, "p": 1.5}.items() <= run.settings.items()
    assert 0.1 < np.abs(run.read("speaker")).max() <= 0.2


def test_a_run_is_replaced_only_when_asked(command):
    command(f"{REPLAY} --out run")
    first = contents("run")
    status, _, errors = command(f"{REPLAY} --set taps=64 --out run")
    assert status == 2
    assert "--overwrite" in errors
    assert command(f"{REPLAY} --set taps=0 --out run --overwrite")[0] == 2
    assert contents("run") == first
    assert command(f"{REPLAY} --set taps=64 --out run --overwrite")[0] == 0
    assert ancrt.open_run("run").weights.shape == (1, 64)


def test_a_guard_that_ends_control_gives_status_3(command):
    status, output, errors = command(f"{REPLAY} --secondary-model inverted.npy --out run")
    (message,) = errors.splitlines()
    assert status == 3
    assert "control has ended" in message
    assert "The speaker is muted" in output
    assert ancrt.open_run("run").samples == 3 * RATE


def test_failed_identification_gives_status_3(command):
    np.save("secondary.npy", delay(round(1.5 * RATE)))
    status, _, errors = command(f"{REPLAY} --out run")
    assert status == 3
    assert errors.startswith("Error: Identification failed")
    assert ancrt.open_run("run").samples == 3 * RATE


def test_saved_weights_and_paths_start_a_run(command):
    command(f"{REPLAY} --controller fxnewton --set taps=64 --out first")
    slow = "--controller fxnlms --set step=1e-9"  # learns nothing by itself
    assert command(f"{REPLAY} {slow} --weights first --secondary-model first --out next")[0] == 0
    run = ancrt.open_run("next")
    assert run.anr_db < -25
    assert "identified" not in [event.kind for event in run.events]


def test_a_closed_pipe_does_not_lose_the_run():
    reader, writer = os.pipe()
    os.close(reader)
    line = [*PROGRAM, *REPLAY.split(), "--out", "run"]
    ended = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert ended.returncode == 0, ended.stderr
    assert ancrt.open_run("run").samples == 3 * RATE


def test_ctrl_c_saves_the_run_and_says_where():
    soundfile.write("noise.wav", white(60), RATE)
    line = [*PROGRAM, *REPLAY.split(), "--realtime", "--out", "run"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        assert any("Switched" in line for line in job.stdout)
        job.send_signal(signal.SIGINT)
        output = job.stdout.read()
    assert job.returncode == 130
    assert "residual.wav" in output
    assert "Traceback" not in output
    run = ancrt.open_run("run")
    assert run.finished
    assert 0 < run.samples < 60 * RATE


def test_help_loads_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "ancrt", "--help"]
    ended = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", ended.stderr))
    assert all(name in ended.stdout for name in COMMANDS)
    assert "typer" in loaded
    assert not loaded & {"numba", "sounddevice", "numpy", "scipy", "matplotlib"}


def test_the_reference_page_names_every_command_flag_controller_and_key():
    page = PAGE.read_text(encoding="utf-8") + PAGE.with_name("settings.md").read_text("utf-8")
    commands = get_command(build_app()).commands
    flags = {flag for one in commands.values() for option in one.params for flag in option.opts}
    flags = {flag for flag in flags if flag.startswith("--")}
    assert set(re.findall(r"--[a-z][a-z-]*", page)) == flags | {"--help", "--version"}
    keys = ControlSettings.model_fields.keys() - {"controller", "tuning"}
    assert [name for name in (*commands, *CONTROLLERS, *keys) if f"`{name}`" not in page] == []
