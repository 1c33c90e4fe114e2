"""The public API is what its page says, and misuse gets a message."""

import re
from pathlib import Path

import numpy as np
import pytest
from closed_loop import RATE, delay, delay_duct, white

import ancrt

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
PUBLIC = [
    *("AdaptiveFilter", "AncrtError", "Canceller", "Duct", "Filtered", "InputError", "Run"),
    *("controller", "decompose", "load_duct", "nmsd_db", "open_run", "replay", "stable_noise"),
    *("Session", "open_session", "compare", "doctor", "duct_from_dimensions", "export"),
]
DUCT, NOISE, PATH = delay_duct(), white(1), delay(10)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_public_names_exist_and_are_documented():
    assert sorted(ancrt.__all__) == sorted(PUBLIC)
    for name in PUBLIC:
        assert getattr(ancrt, name).__doc__
        assert re.search(rf"`{name}\b", PAGE)
    assert not hasattr(ancrt, "Supervisor")


def test_the_documented_members_exist():
    objects = {"run": ancrt.replay(NOISE, DUCT), "duct": DUCT, "canceller": ancrt.Canceller(RATE)}
    members = re.findall(r"`(run|duct|canceller)\.(\w+)", PAGE)
    assert len(members) > 10
    assert [member for member in members if not hasattr(objects[member[0]], member[1])] == []


def test_a_run_opens_again_and_is_not_overwritten_unasked():
    run = ancrt.replay(NOISE, DUCT, "fxnewton", out="run")
    with pytest.raises(ancrt.InputError, match="already holds a run"):
        ancrt.replay(NOISE, DUCT, out="run")
    assert ancrt.open_run("run").summary == run.summary
    assert ancrt.replay(NOISE, DUCT, out="run", overwrite=True).info.controller == "tnkp-fxfonspn"


@pytest.mark.parametrize(
    "noise",
    [NOISE[:, None], NOISE[None], list(NOISE), np.round(32768 * NOISE).astype(np.int16)],
    ids=["column", "row", "list", "int16"],
)
def test_an_array_reads_as_a_file_would(noise):
    run = ancrt.replay(noise, DUCT, secondary_model="exact")
    np.testing.assert_allclose(run.read("reference"), NOISE, atol=1 / 32768)


@pytest.mark.parametrize("path", [PATH, list(PATH), PATH[None]], ids=["vector", "list", "row"])
def test_a_vector_is_one_path(path):
    duct = ancrt.Duct("mine", 8000.0, path, path, path)
    shapes = duct.primary.shape, duct.secondary.shape, duct.feedback.shape
    assert shapes == ((1, 11), (1, 1, 11), (1, 11))
    assert isinstance(duct.rate, int)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, PATH, PATH), "sample rate of 0 Hz"),
        ((RATE, PATH, np.ones((2, 5))), r"\(microphones, speakers, taps\)"),
        ((RATE, np.ones((2, 5)), PATH), "secondary path has 1 for its microphones"),
        ((RATE, PATH, PATH, np.ones((2, 5))), "secondary path has 1 for its speakers"),
        ((RATE, np.ones((500, 40)), PATH), r"shape \(500, 40\)"),
        (([RATE, RATE], PATH, PATH), "one number"),
        ((RATE, PATH, []), "secondary path has shape"),
        ((RATE, PATH * np.nan, PATH), "primary path holds nan"),
        ((RATE, PATH, None), "secondary path is not an array of real numbers"),
        ((RATE, [[1, 2], 3], PATH), "equal rows"),
    ],
)
def test_a_malformed_duct_is_refused(arguments, message):
    with pytest.raises(ancrt.InputError, match=message):
        ancrt.Duct("mine", *arguments)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: ancrt.replay(NOISE, "paper-duct"), "load_duct"),
        (lambda: ancrt.replay(np.c_[NOISE, NOISE], DUCT), "2 references"),
        (lambda: ancrt.replay(np.array([NOISE, NOISE]), DUCT), "one channel"),
        (lambda: ancrt.replay(NOISE + 1j, DUCT), "real numbers"),
        (lambda: ancrt.replay(NOISE[:0], DUCT), "no samples"),
        (lambda: ancrt.replay(np.append(NOISE, np.nan), DUCT), "sample 8000"),
        (lambda: ancrt.replay(NOISE, DUCT, background=np.c_[NOISE, NOISE]), "2 channels"),
        (lambda: ancrt.replay(NOISE, DUCT, secondary_model=np.ones((2, 1, 9))), "2 microphone"),
        (lambda: ancrt.replay(NOISE, DUCT, "newton"), "Did you mean fxnewton"),
        (lambda: ancrt.controller(tap=3), "Did you mean taps"),
        (lambda: ancrt.load_duct(primary=PATH, secondary=PATH), "ancrt.Duct"),
    ],
)
def test_misuse_is_refused_before_anything_is_saved(misuse, message):
    with pytest.raises(ancrt.InputError, match=message):
        misuse()
    assert not Path("runs").exists()


def test_a_setting_with_no_effect_warns():
    with pytest.warns(UserWarning, match="rank has no effect on fxnewton"):
        ancrt.controller("fxnewton", rank=2)
