"""Two sources and two references, through every command. Results come from the speaker's file."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from closed_loop import RATE, delay
from scipy.signal import lfilter

import ancrt
from ancrt.profiles.profile import load_profile
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.level_meters import _meters

SECONDARY = delay(10, 0.5)
FEEDBACK = np.array([np.pad(delay(22, 0.3), (0, 8)), delay(30, -0.2)])
SOURCES = 0.03 * np.random.default_rng(0).standard_normal((2, 3 * RATE))
NEAR = SOURCES + 0.5 * lfilter(delay(7, 1), 1, SOURCES[::-1])  # each hears the other too
FIRST = lfilter(delay(40, 0.8), 1, SOURCES[0])
BOTH = FIRST + lfilter(delay(55, -0.7), 1, SOURCES[1])
PATHS = "--disturbance take.wav:3 --secondary S.wav"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", np.vstack([NEAR, BOTH, 0 * BOTH]).T, RATE, "DOUBLE")
    soundfile.write("S.wav", SECONDARY, RATE, "DOUBLE")
    soundfile.write("F.wav", FEEDBACK.T, RATE, "DOUBLE")


def removed_db(folder, disturbance=BOTH):
    after = disturbance + lfilter(SECONDARY, 1, soundfile.read(f"{folder}/speaker.wav")[0])
    end = slice(3 * len(after) // 4, None)
    return 10 * np.log10(np.sum(disturbance[end] ** 2) / np.sum(after[end] ** 2))


def test_a_run_with_two_goes_through_every_command(command):
    assert command(f"replay take.wav:1,2 {PATHS} --feedback F.wav --out run")[::2] == (0, "")
    assert removed_db("run") > 30
    run = ancrt.open_run("run")
    np.testing.assert_allclose(run.model.feedback[:, 0, :31], FEEDBACK, atol=1e-3)
    fed_back = [lfilter(path, 1, run.read("speaker")[:, 0]) for path in FEEDBACK]
    np.testing.assert_allclose(run.read("reference").T, NEAR + fed_back, atol=1e-6)
    drive = -sum(lfilter(taps, 1, x) for taps, x in zip(run.weights[0], NEAR, strict=True))
    assert np.var(BOTH + lfilter(SECONDARY, 1, drive)) < 1e-3 * np.var(BOTH)

    history = DisplayHistory(run.info)
    history.frame = list(run.frames())[-1]
    labels = [meter.kind + meter.number for meter in _meters(history)]
    assert labels == ["ref1", "ref2", "mic", "spk"]
    status, output, _ = command("doctor run")
    assert status == 0
    assert "Reference microphone 2 is at" in output
    assert command("report run --out page.html")[0] == 0
    assert command("export run --out board")[0] == 0
    header = Path("board/anc_filter.h")
    assert re.search(r"ANC_REFERENCES\s+2", header.read_text())
    assert command("replay run --secondary-model run --weights run --out again")[::2] == (0, "")
    assert removed_db("again") > 30
    status, _, errors = command(f"replay take.wav:1 {PATHS} --weights run")
    assert status == 2
    assert "for 2 reference(s)" in errors


def test_one_reference_keeps_its_axes_and_cannot_explain_two_sources(command):
    command(f"replay take.wav:1 {PATHS} --feedback F.wav:1 --out run")
    run = ancrt.open_run("run")
    assert removed_db("run") < 4
    assert (run.read("reference").ndim, run.weights.ndim, run.model.feedback.ndim) == (1, 2, 2)


@pytest.mark.parametrize("controller", ["tnkp-fxfonspn", "fxnewton"])
def test_dead_and_alike_references_do_no_harm(controller):
    hiss = 1e-5 * np.random.default_rng(1).standard_normal((2, len(FIRST)))
    references = np.array([0 * FIRST, hiss[0], SOURCES[0], SOURCES[0], SOURCES[0] + hiss[1]])
    duct = ancrt.Duct("duct", RATE, None, SECONDARY)
    run = ancrt.replay(references.T, duct, controller, disturbance=FIRST, out="run")
    assert removed_db("run", FIRST) > 30
    assert not [event for event in run.events if event.guard]


def test_the_doctor_judges_them_together_and_only_warns_of_a_dead_one(command):
    status, output, _ = command(f"doctor take.wav:4,1,2 {PATHS}")
    output = " ".join(output.split())
    assert status == 0
    assert "Reference microphone 1 is dead" in output
    assert float(re.search(r"would remove (\S+) dB", output)[1]) > 30
    assert float(re.search(r"Coherence (\d\S+)", output)[1]) > 0.99


def test_a_canceller_identifies_both_through_the_noise_and_recovers_from_a_reversed_speaker():
    count, block = 16 * RATE, 10
    sources = 0.03 * np.random.default_rng(2).standard_normal((count + 60, 2))
    near, before = (sources @ [[1, 0.5], [0.5, 1]])[60:], sources[20:-40, 0] - sources[:-60, 1]
    canceller, drive = ancrt.Canceller(RATE, references=2), np.zeros(count + 40)
    after = before.copy()
    for start in range(0, count, 2 * block):
        now, sign = np.arange(start, start + 2 * block), 1 if start < count // 2 else -1
        after[now] += sign * 0.5 * drive[now + 20]
        heard = near[now] + sign * np.column_stack([0.3 * drive[now + 10], -0.2 * drive[now]])
        drive[now + 40] = canceller.process(heard, after[now])[:, 0]
    levels = after.reshape(-1, RATE // 10).var(axis=1) / before.var()
    assert levels[73:80].max() < 0.01
    assert levels[80] < 16
    assert levels[81:110].max() < 4  # while the speaker fades in and the guard makes sure
    assert levels[110:].max() < 2
    assert levels[-10:].max() < 0.1
    assert np.abs(canceller.model.feedback[:, 0]).argmax(axis=1).tolist() == [30, 40]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"take.wav:1,2 {PATHS} --tuning paper", "Paper tuning keeps to one reference"),
        (f"take.wav:1,2 {PATHS} --controller fxlms", "takes one reference"),
        (f"take.wav:1,2 {PATHS} --set long_filter=false", "takes one reference"),
        (f"take.wav:1,2,4 {PATHS} --set taps=8000", "at most 6306 taps"),
        (f"take.wav:1,2 {PATHS} --feedback F.wav:1", "there are 2 references"),
        (f"take.wav:1 {PATHS} --feedback F.wav", "reaches 2 references"),
        (f"take.wav:1,2 {PATHS} --channel 1", "Leave --channel out"),
        ("take.wav:1,2 --primary S.wav --secondary S.wav", "as --disturbance"),
    ],
)
def test_what_cannot_work_is_refused(command, line, said):
    status, _, errors = command(f"replay {line}")
    assert status == 2
    assert said in " ".join(errors.split())


def test_init_writes_them_and_a_profile_takes_one_key_or_the_other(command):
    assert command("init rig.toml --device card --reference-inputs 1,3")[0] == 0
    assert load_profile("rig.toml").audio.layout.references == 2
    text = Path("rig.toml").read_text()
    for wrong, said in [
        ("[1, 3]\nreference_input = 1", "Keep one"),
        ("[1, 1]", "twice"),
        ("[1, 2]", "both in reference_inputs"),
    ]:
        Path("wrong.toml").write_text(text.replace("[1, 3]", wrong))
        with pytest.raises(ancrt.InputError, match=said):
            load_profile("wrong.toml")
