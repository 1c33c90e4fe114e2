"""No reference and hybrid control, through every command. Results come from the speaker's file."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from closed_loop import delay
from scipy.signal import lfilter

import ancrt
from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import open_comparison
from ancrt.profiles.profile import load_profile

RATE = 4000
SECONDARY = delay(10, 0.5)
TIME = np.arange(8 * RATE) / RATE
NOISE, OTHER, HISS = 0.03 * np.random.default_rng(0).standard_normal((3, len(TIME)))
TONES = 0.03 * (np.sin(2 * np.pi * 100 * TIME) + np.sin(2 * np.pi * 310 * TIME))
HUM = TONES + HISS / 10  # the hiss allows 20 dB
MIXED = HUM + lfilter(delay(30, 1), 1, NOISE)  # and here 23 dB, of which the reference gives 3
ALONE = "--disturbance hum.wav --secondary S.wav"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, sound in {"hum": HUM, "take": np.array([NOISE, MIXED]).T, "S": SECONDARY}.items():
        soundfile.write(f"{name}.wav", sound, RATE, "DOUBLE")


def removed_db(folder, disturbance=HUM):
    after = disturbance + lfilter(SECONDARY, 1, soundfile.read(f"{folder}/speaker.wav")[0])
    end = slice(3 * len(after) // 4, None)
    return 10 * np.log10(np.sum(disturbance[end] ** 2) / np.sum(after[end] ** 2))


def test_a_run_with_none_goes_through_every_command(command):
    assert command(f"replay {ALONE} --out run")[::2] == (0, "")
    assert removed_db("run") > 18
    run = ancrt.open_run("run")
    assert (run.info.references, run.model.references, run.model.feedback) == (0, 0, None)
    assert (run.read("reference").shape, run.weights.ndim) == ((len(HUM), 0), 2)
    assert not Path("run/reference.wav").exists()
    scores = assess(run).scores
    assert [scores.long_limit_db, scores.limit_db] == pytest.approx([20, 20], abs=0.7)

    assert "no reference" in command("monitor run")[1]
    assert "Nothing to change" in command("doctor run")[1]
    assert command("report run --out page.html")[0] == 0
    assert "own past" in Path("page.html").read_text()
    assert command("export run")[0] == 0
    assert "speaker1_to_microphone1" in Path("run/export/feedback.csv").read_text()
    assert command("replay run --secondary-model run --weights run --out again")[::2] == (0, "")
    assert removed_db("again") > 18
    status, _, errors = command("replay take.wav:1 --primary S.wav --secondary S.wav --weights run")
    assert (status, "for 0 reference(s)" in errors) == (2, True)


def test_a_noise_reaches_the_microphone_by_the_primary_path_and_is_not_heard_on_its_way():
    duct = ancrt.Duct("duct", RATE, delay(30, 1), SECONDARY, delay(15, 0.9))
    run = ancrt.replay(TONES + NOISE, duct, no_reference=True, out="run")
    before = lfilter(delay(30, 1), 1, TONES + NOISE)
    np.testing.assert_allclose(run.read("disturbance")[:, 0], before, atol=1e-7)
    assert removed_db("run", before) == pytest.approx(3, abs=0.7)  # the tones' half
    (reason,) = run.summary["shortfall"]
    assert "cannot be predicted" in reason


def test_two_microphones_alone_each_feed_both_speakers():
    secondary = np.array([[delay(10, 0.5), delay(10, 0.1)], [delay(10, -0.2), delay(10, 0.5)]])
    heard = np.array([HUM, np.roll(TONES, 7) + OTHER / 10]).T
    run = ancrt.replay(None, ancrt.Duct("two", RATE, None, secondary), disturbance=heard)
    assert run.weights.shape[:2] == (2, 2)
    assert run.anr_db < -15


def test_the_doctors_advice_of_hybrid_control_gains_what_it_says(command):
    take = "take.wav:1 --disturbance take.wav:2 --secondary S.wav"
    said = " ".join(command(f"doctor {take}")[1].split())
    promised = float(re.search(r"Use hybrid control.*? to (\S+) dB", said)[1])
    assert command(f"replay {take} --set hybrid=true --out run")[::2] == (0, "")
    assert removed_db("run", MIXED) == pytest.approx(promised, abs=3)
    assert assess(ancrt.open_run("run")).scores.long_limit_db == pytest.approx(23, abs=1)
    assert "Nothing to change" in command("doctor run")[1]


def test_the_doctor_tries_a_recordings_other_channels(command):
    heard = lfilter(delay(30, 1), 1, NOISE + OTHER) + HISS / 10
    soundfile.write("four.wav", np.array([NOISE, heard, 0 * HISS, OTHER]).T, RATE, "PCM_24")
    said = " ".join(command("doctor four.wav:1 --disturbance four.wav:2")[1].split())
    gain = float(re.search(r"Use four.wav:4 as a second reference. Expect up to (\d+)", said)[1])
    assert gain == pytest.approx(20, abs=1)
    said = " ".join(command(f"doctor {ALONE}")[1].split())
    assert float(re.search(r"would remove (\S+) dB", said)[1]) == pytest.approx(20, abs=0.7)


def test_compare_defaults_to_the_controllers_with_the_long_filter(command):
    soundfile.write("hum.wav", HUM[: 3 * RATE], RATE, "DOUBLE")
    assert command(f"compare {ALONE} --jobs 1 --out table")[0] == 0
    rows = open_comparison(Path("table")).rows
    assert [row.variant for row in rows] == ["tnkp-fxfonspn", "nkp-fxfonspn", "fxnewton"]
    assert all(row.attenuation_db > 15 and row.long_gap_db < 4 for row in rows)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("replay --secondary S.wav", "nothing to replay"),
        (f"replay {ALONE} --feedback S.wav", "there is none"),
        (f"replay {ALONE} --channel 1", "as in FILE:2"),
        (f"replay {ALONE} --disturbance take.wav:2", "one --disturbance"),
        ("init --device card --no-reference --hybrid", "Leave one of them out"),
        ("virtual-duct --references 0 --feedback 1", "there is none"),
    ],
)
def test_what_cannot_work_is_refused(command, line, said):
    status, _, errors = command(line)
    assert (status, said in " ".join(errors.split())) == (2, True)


def test_init_writes_each_structure(command, monkeypatch):
    assert command("init none.toml --device card --no-reference")[0] == 0
    audio = load_profile("none.toml").audio
    assert (audio.references, audio.error_inputs) == ([], [1])
    assert command("init hybrid.toml --device card --hybrid")[0] == 0
    assert load_profile("hybrid.toml").control.settings == {"hybrid": True}
    monkeypatch.setattr("ancrt.live.devices.list_devices", list)
    for answer, references, errors in (("none", [], [1]), ("1,2", [1, 2], [3])):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"card\n\n{answer}\n\n\n"))
        assert command("init asked.toml --overwrite")[0] == 0
        audio = load_profile("asked.toml").audio
        assert (audio.references, audio.error_inputs) == (references, errors)


def test_a_profile_with_no_reference_is_replayed_with_none(command):
    assert command("replay hum.wav --profile one-microphone --rate 4000 --out run")[0] == 0
    run = ancrt.open_run("run")
    assert (run.info.references, run.anr_db < -15) == (0, True)
