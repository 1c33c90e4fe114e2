"""A result that falls short says why, alike everywhere, and its cure works."""

import html
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from closed_loop import RATE, delay, delay_duct, white
from made_up_run import run_info, updates

import ancrt
from ancrt.controllers.settings import make_settings
from ancrt.engine.telemetry import Command
from ancrt.readers.sound import Sound
from ancrt.runs.run_writer import RunWriter
from ancrt.sim.replay import Replay

DUCT = "--primary P.npy --secondary S.npy --path-rate 8000 --secondary-model exact"
FAST = "--controller fxnewton --set taps=64"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("noise", white(4))
    save("other", white(4, seed=1))
    save("clip", white(0.25))
    np.save("P.npy", delay(40, 0.8))
    np.save("S.npy", delay(10, 0.5))


def save(name, sound):
    soundfile.write(f"{name}.wav", sound, RATE, "FLOAT")


def explained(command, options, topics):
    """The reasons of a replay, which its last lines, its summary and the doctor must share."""
    status, output, _ = command(f"replay {options} --out run")
    reasons, doctor = ancrt.open_run("run").summary["shortfall"], command("doctor run")[1]
    assert status == 0
    assert [reason.partition(":")[0] for reason in reasons] == topics
    assert re.findall(r"^Why +(.*)", output, re.MULTILINE) == reasons
    assert all(reason.partition(": ")[2] in doctor for reason in reasons)
    return " ".join(reasons), doctor


def test_a_good_result_needs_no_excuse(command):
    explained(command, f"noise.wav {DUCT} {FAST}", [])


def test_a_speaker_at_its_limit(command):
    np.save("S.npy", delay(10, 0.04))
    reason, _ = explained(command, f"noise.wav {DUCT} {FAST}", ["Speaker"])
    assert command("report run")[0] == 0
    assert reason in html.unescape(Path("run/report.html").read_text())
    np.save("S.npy", delay(10, 0.04 * 10 ** (int(re.search(r"up by (\d+) dB", reason)[1]) / 20)))
    assert command(f"replay noise.wav {DUCT} {FAST} --out cured")[0] == 0
    assert ancrt.open_run("cured").anr_db < -18


def test_a_filter_too_short_for_the_echoes(command):
    path = np.zeros(1501)
    path[[40, 700, 1500]] = 0.5, 0.3, 0.2
    np.save("P.npy", path)
    reason, doctor = explained(command, f"noise.wav {DUCT} {FAST}", ["Length"])
    assert "wind" not in doctor
    cure = re.search(r"--set taps=\d+", reason)[0]
    assert command(f"replay noise.wav {DUCT} {FAST} {cure} --out cured")[0] == 0
    assert ancrt.open_run("cured").anr_db < -20


@pytest.mark.parametrize(
    ("options", "topics", "said"),
    [
        ("noise.wav --latency 50", ["Causality", "Attenuation"], "shorten the latency"),
        ("noise.wav --background other.wav", ["Coherence", "Attenuation"], "does not hear"),
        ("clip.wav", ["Duration"], "fade in"),
        ("noise.wav --controller fxnlms --set step=1e-4", ["Learning"], "still improving"),
    ],
)
def test_other_causes(command, options, topics, said):
    assert said in explained(command, f"{DUCT} {FAST} {options}", topics)[0]


def test_a_large_gap_is_explained_after_an_ample_result(command):
    path = np.zeros(201)
    path[[40, 200]] = 0.8, 0.04  # 64 taps miss the echo, which is 26 dB down
    np.save("P.npy", path)
    reason, _ = explained(command, f"noise.wav {DUCT} {FAST}", ["Length"])
    assert ancrt.open_run("run").anr_db < -20
    assert "--set taps=" in reason


@pytest.mark.parametrize(
    ("removed_db", "said"),
    [
        (np.linspace(0, 8, 40), "still improving"),
        (np.full(40, 25.0), "no steady gain"),
        (np.minimum(np.linspace(0, 10, 40), 7), "no steady gain"),
        (np.r_[np.full(20, 25.0), np.full(20, 16.0)], "had removed 25.0 dB"),
    ],
)
def test_a_run_is_said_to_be_improving_only_if_it_was(removed_db, said):
    writer = RunWriter("run", run_info(), {"guards": True})
    writer.save_duct(np.eye(1, 41, 40), np.eye(1, 11, 10)[None], None)
    noise = white(5)
    for tick, (update, removed) in enumerate(zip(updates(run_info()), removed_db, strict=True)):
        span = slice(40 + tick * len(update.noise), 40 + (tick + 1) * len(update.noise))
        update.reference = update.noise = noise[span]
        update.frame.events = []
        update.disturbance = np.roll(noise, 40)[span, None]
        update.residual = update.disturbance * 10 ** (-removed / 20)
        writer.add(update)
    (reason,) = writer.finish(None).summary["shortfall"]
    assert said in reason
    assert ("longer" in reason) == (said == "still improving")


def test_a_speaker_whose_sound_only_rises_slowly_is_not_said_to_cancel_only_tones(command):
    time = np.arange(200)
    save("noise", 0.05 * white(4))
    np.save("P.npy", np.r_[0, 0, 0.2 * 0.8**time])
    np.save("S.npy", np.r_[0, 0, 0.02 * (time + 1) * 0.94**time])
    output = command(f"replay noise.wav {DUCT} {FAST} --out run")[1]
    assert "Causality margin: -" in output
    assert ancrt.open_run("run").anr_db < -10
    assert "only tones" not in output
    assert re.search(r"^note +Causality .*still removes", command("doctor run")[1], re.MULTILINE)


def test_the_doctor_gives_no_ok_for_what_it_was_not_given(command):
    save("take", np.column_stack([white(4), np.roll(white(4), 40)]))
    line = "doctor take.wav:1 --disturbance take.wav:2 --secondary S.npy --path-rate 8000"
    assert re.search(r"^note +Feedback +It was not measured", command(line)[1], re.MULTILINE)
    assert re.search(r"^ok +Feedback", command(f"{line} --feedback S.npy")[1], re.MULTILINE)
    command(f"replay noise.wav {DUCT} {FAST} --secondary-model identify --out run")
    assert not re.search(r"^ok +(Feedback|Distortion)", command("doctor run")[1], re.MULTILINE)


def pressing(keys, seconds):
    noise = Sound.from_array(white(seconds), RATE)
    hiss = Sound.from_array(0.05 * white(seconds, seed=1), RATE)
    replay = Replay(
        noise, delay_duct(), make_settings("fxnlms"), background=hiss, secondary_model="exact"
    )
    return replay.run(
        replay.open_folder(None), lambda update: keys.get(round(update.frame.time, 1))
    )


def test_a_late_reset_is_named_and_leaves_the_measurement_standing():
    off_and_on = {4.0: Command.TOGGLE, 5.5: Command.TOGGLE}
    steady = pressing(off_and_on, 9).summary
    reset = pressing(off_and_on | {8.5: Command.RESET}, 9).summary
    early = pressing(off_and_on | {7.0: Command.RESET}, 9).summary
    assert reset["measured_db"] == steady["measured_db"] < -15
    assert early["measured_db"] == pytest.approx(steady["measured_db"], abs=2)
    assert reset["shortfall"][0].startswith("Control: The filter was reset at 8.6 s")


@pytest.mark.parametrize(("flag", "expected"), [("", 3), ("--no-guards", 0)])
def test_a_guarded_replay_that_ends_louder_has_failed(command, flag, expected):
    np.save("loud.npy", delay(10, 1e4))
    save("short", white(0.25))  # it ends as the guard mutes
    line = f"replay short.wav {DUCT} {FAST} --secondary loud.npy --secondary-model S.npy {flag}"
    status, _, errors = command(f"{line} --out run")
    run = ancrt.open_run("run")
    assert run.anr_db > 3
    assert (status, run.samples) == (expected, 0.25 * RATE)
    assert (run.summary["failure"] or "") in errors


@pytest.mark.parametrize(("gain", "failed"), [(1.40, False), (1.42, True)])
def test_the_line_is_at_3_db(gain, failed):
    writer = RunWriter("run", run_info(), {"guards": True})
    for update in updates(run_info(), gain):
        writer.add(update)
    assert ("3.0 dB louder" in (writer.finish(None).summary["failure"] or "")) == failed


def test_a_calibration_gives_sound_pressure_levels(command):
    Path("rig.toml").write_text("[control]\nrate = 8000\n[calibration]\nfull_scale_db = 120\n")
    save("tone", 0.0502 * np.sqrt(2) / 0.8 * np.sin(2 * np.pi * 100 * np.arange(3 * RATE) / RATE))
    output = command(f"replay tone.wav {DUCT} {FAST} --profile rig.toml --out run")[1]
    assert re.search(r"from 94.0 to \S+ dB SPL, 74.9 to \S+ dB\(A\)", output)
    assert "hears 94.0 dB SPL, or 74.9 dB(A)" in command("doctor run")[1]
    assert command("compare run --controller fxnlms --jobs 1 --out contest")[0] == 0
    (row,) = json.loads(Path("contest/comparison.json").read_text())["rows"]
    levels = ancrt.open_run(f"contest/{row['folder']}").summary["levels"]
    assert (levels["unit"], round(levels["before_db"])) == ("dB SPL", 94)
    assert row["attenuation_dba"] == levels["before_dba"] - levels["after_dba"] > 20


def test_a_calibration_follows_a_recording_in_pascals_to_full_scale(command):
    Path("rig.toml").write_text("[control]\nrate = 8000\n[calibration]\nfull_scale_db = 94\n")
    noise = 10 * white(3) / white(3).std()
    save("take", np.column_stack([noise, np.roll(noise, 40)]))
    pair = (
        "take.wav:1 --disturbance take.wav:2 --profile rig.toml --secondary S.npy --path-rate 8000"
    )
    assert command(f"replay {pair} {FAST} --out run")[0] == 0
    run = ancrt.open_run("run")
    assert np.abs(run.read("disturbance")).max() < 1
    assert run.summary["levels"]["before_db"] == pytest.approx(114, abs=0.3)
    assert "hears 114.0 dB SPL" in command(f"doctor {pair}")[1]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("replay noise.wav --set mu=0.1", "Did you mean step?"),
        ("replay noise.wav --set µ_b=0.1", "Did you mean full_step?"),
        ("compare noise.wav --sweep Q=1,2", "Did you mean rank?"),
        ("replay noise.wav --set rho=-10", "Did you mean switch_db?"),
        ("doctor rig.toml", "doctor --profile rig.toml"),
        ("doctor usb-3m", "doctor --profile usb-3m"),
        ("doctor noise.wav", "needs --disturbance"),
        ("doctor --secondary noise.wav", "go with a recording"),
        ("doctor clip.wav --disturbance other.wav", "too short"),
        ("replay noise.wav --profile two.toml", "lists 2 level(s) for 1 error microphone"),
        ("replay noise.wav --profile low.toml", "full_scale_db"),
    ],
)
def test_a_near_miss_is_told_what_was_meant(command, line, said):
    Path("two.toml").write_text("[calibration]\nfull_scale_db = [120, 121]\n")
    Path("low.toml").write_text("[calibration]\nfull_scale_db = -26\n")
    duct = DUCT if "--profile" in line else ""
    status, _, errors = command(f"{line} {duct}")
    (message,) = errors.splitlines()
    assert status == 2
    assert said in message


def test_the_table_breaks_no_word_at_60_columns_and_is_ascii_in_the_c_locale():
    plain = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("LC_", "PYTHONUTF", "PYTHONIO"))
    }
    line = f"-m ancrt compare noise.wav {DUCT} --set taps=64 --controller tnkp-fxfonspn --jobs 1"
    reader, writer = pty.openpty()
    environment, shown = plain | {"LANG": "C", "COLUMNS": "60", "TERM": "xterm"}, b""
    with subprocess.Popen([sys.executable, *line.split()], stdout=writer, env=environment) as job:
        os.close(writer)
        with open(reader, "rb", buffering=0) as terminal, suppress(OSError):  # Linux ends so
            while chunk := terminal.read(4096):
                shown += chunk
    assert job.returncode == 0
    text = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode("ascii"))
    table = text[text.index("The best fixed") : text.index("Table ")].splitlines()[1:]
    assert max(map(len, table)) <= 60
    assert {"Controller", "tnkp-fxfonspn", "Loudest", "dB(A)"} <= set(" ".join(table).split())
