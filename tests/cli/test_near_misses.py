"""What a new user types is understood, or is told what was meant."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from closed_loop import RATE, delay, white
from made_up_run import run_info

import ancrt
from ancrt.errors import InputError
from ancrt.ui.wording import describe_run

FILES = "noise.wav --primary P.npy --secondary S.npy --secondary-model exact --out run"
REPLAY = f"replay {FILES} --path-rate 8kHz"
OWN = """
import numpy as np

class Lms:
    def __init__(self, model, sign=1, step=0.02):
        self.step, self.past, self.weights = sign * step, np.zeros(64), np.zeros(48)

    def output(self, references):
        self.past[1:], self.past[0] = self.past[:-1], references[0]
        return -self.weights @ self.past[:48]

    def adapt(self, errors, disturbances, learning):
        filtered = 0.5 * self.past[10:58]
        if learning:
            self.weights += self.step * errors[0] * filtered / (filtered @ filtered + 1e-4)
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("noise.wav", white(0.2), RATE, "FLOAT")
    np.save("P.npy", delay(40, 0.8))
    np.save("S.npy", delay(10, 0.5))
    Path("my.py").write_text(OWN)


@pytest.mark.parametrize("latency", ["20", "2.5ms", "'2500 us'", "0.0025s"])
def test_a_latency_is_samples_or_a_time(command, latency):
    status, output, _ = command(f"{REPLAY} --latency {latency} --controller fxnlms")
    assert status == 0
    assert "delay 30 samples" in output


def test_a_profile_takes_a_diameter_and_a_latency_in_milliseconds():
    duct = "[duct]\nlength = 3\nreference = 0.3\nspeakers = [2.3]\nmicrophones = [2.7]\n"
    Path("round.toml").write_text(duct + 'diameter = 0.2\nlatency = "2ms"\n')
    Path("square.toml").write_text(duct + "width = 0.177245\nlatency = 32\n")
    round_one, square = (ancrt.load_duct(name).secondary for name in ("round.toml", "square.toml"))
    np.testing.assert_allclose(round_one, square, atol=1e-5)
    Path("both.toml").write_text(duct + "width = 0.2\ndiameter = 0.2\n")
    with pytest.raises(InputError, match="Keep one shape"):
        ancrt.load_duct("both.toml")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{REPLAY} --taps 256", "--set taps=256."),
        ("compare pink --full-step=0.1", "--set full_step=0.1."),
        ("run --hybrid --profile virtual", "--set hybrid=VALUE."),
        ("replay pink --tapz 3", "No such option"),
        (f"{REPLAY} --latency 2.5", "like 80 or 5ms"),
        (f"{REPLAY} --rate fast", "--rate"),
        (f"{REPLAY} --controller my.py:Lms --set taps=64", "taps"),
        (f"compare {FILES} --controller my.py:Lms --sweep rank=1,2", "rank"),
        (f"compare {FILES} --controller fxnlms --variant 'my.py:Lms taps=9'", "taps"),
    ],
)
def test_a_near_miss_ends_with_status_2_and_its_cure(command, line, said):
    status, _, errors = command(line)
    assert status == 2
    assert said in errors
    assert not Path("run").exists()


def test_a_float_index_is_taken_if_whole_and_never_blames_the_file(command):
    command(f"{REPLAY} --controller fxnlms")
    run = ancrt.open_run("run")
    assert (
        run.read("residual", 0.1 * RATE, 900.0).tolist() == run.read("residual")[800:900].tolist()
    )
    with pytest.raises(InputError, match=r"stop is 0\.5, and must be a whole number of samples"):
        run.read("residual", 0, 0.5)


def test_the_header_does_not_stammer_on_a_profile_named_rig():
    assert "rig rig" not in describe_run(replace(run_info("live"), duct="rig"))


@pytest.mark.parametrize("guards", ["", "--no-guards"])
@pytest.mark.parametrize(("setting", "reversed_sign"), [("sign=-1", True), ("step=1.2", False)])
def test_a_reversed_sign_is_told_from_too_large_a_step(command, guards, setting, reversed_sign):
    soundfile.write("noise.wav", white(1.1 if guards else 6), RATE, "FLOAT")
    _, output, errors = command(f"{REPLAY} --controller my.py:Lms --set {setting} {guards}")
    assert ("sign" in (said := output + errors).split()) == reversed_sign
    assert not (reversed_sign and "smaller step" in said)
