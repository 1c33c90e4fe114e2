"""Replays through paths that start at the noise's source, and with many references."""

import numpy as np
import pytest
import soundfile
from closed_loop import RATE, delay, white

import ancrt
from ancrt.errors import InputError

OPTIONS = "--path-rate 8000 --secondary-model exact --controller fxnewton --set taps=64 --out run"
LINE = f"replay noise.wav --reference-path R.npy --primary P.npy --secondary S.npy {OPTIONS}"


def path(*pulses):
    taps = np.zeros(64)
    for place, gain in pulses:
        taps[place] = gain
    return taps


# Each reference has deep notches, where the other has none.
TO_REFERENCES = np.array([path((20, 0.5), (28, 0.5)), path((22, 0.5), (30, -0.5))])
PRIMARY = path((50, 0.8))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("noise.wav", white(9)[: 2**16 + 999], RATE, "DOUBLE")  # over one block
    np.save("R.npy", TO_REFERENCES)
    np.save("P.npy", PRIMARY)
    np.save("S.npy", delay(10, 0.5))


def test_each_microphone_hears_the_source_through_its_own_path(command):
    status, output, _ = command(LINE)
    run, noise = ancrt.open_run("run"), soundfile.read("noise.wav")[0]
    assert status == 0
    assert "Causality margin: +2.50 ms" in output  # 50 - 20 - 10 samples
    heard = np.hstack([run.read("reference"), run.read("disturbance")])
    for channel, taps in zip(heard.T, [*TO_REFERENCES, PRIMARY], strict=True):
        np.testing.assert_allclose(channel, np.convolve(noise, taps)[: len(noise)], atol=1e-6)
    assert run.anr_db < -30


def test_a_reference_that_hears_the_source_too_late_cancels_no_white_noise():
    duct = ancrt.Duct("from the source", RATE, PRIMARY, delay(10, 0.5))
    controller = ancrt.controller("fxnewton", taps=64)
    early, late = (
        ancrt.replay(white(2), duct, controller, reference_path=one, secondary_model="exact").anr_db
        for one in (path((35, 1)), path((45, 1)))
    )
    assert early < -20
    assert late > -1


def test_feedback_reaches_each_reference(command):
    np.save("F.npy", [path((5, 0.1)), path((7, 0.2))])
    assert command(f"{LINE} --feedback F.npy")[0] == 0
    run = ancrt.open_run("run")
    fed_back = (run.read("reference") - run.read("noise")).std(axis=0)
    assert fed_back / run.read("speaker").std() == pytest.approx([0.1, 0.2], rel=0.01)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("replay noise.wav --reference-path R.npy", "--primary and --secondary too"),
        (f"{LINE} --no-reference", "leave it out"),
        (f"{LINE} --feedback S.npy", "reaches 1 reference(s)"),
    ],
)
def test_what_does_not_fit_is_refused(command, line, said):
    status, _, errors = command(line)
    assert status == 2
    assert said in errors


def test_32_references_are_taken_and_33_are_not(command):
    references = 0.05 * np.random.default_rng(0).standard_normal((3 * RATE, 32))
    soundfile.write("take.wav", np.c_[references, np.roll(references[:, 31], 15)], RATE, "FLOAT")
    line = f"replay take.wav:1-32 --disturbance take.wav:33 --secondary S.npy {OPTIONS}"
    assert command(line.replace("taps=64", "taps=16"))[0] == 0
    assert ancrt.open_run("run").anr_db < -15
    assert ancrt.Canceller(RATE, references=32).stage == "identifying"
    with pytest.raises(InputError, match="32"):
        ancrt.Canceller(RATE, references=33)
