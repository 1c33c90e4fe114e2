import shutil

import numpy as np
import pytest
from board_bench import learnt, pipe

import ancrt
from ancrt.readers.responses import read_paths
from ancrt.readers.saved import save_weights


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    taps = np.eye(64)
    secondary = np.array([[taps[4], 0.3 * taps[6]], [0.2 * taps[7], taps[5]]])
    duct = ancrt.Duct("two", 8000, taps[[20, 40]], secondary, 0.9 * taps[[10, 12]])
    noise = 0.05 * np.random.default_rng(0).normal(size=24_000)
    return ancrt.replay(noise, duct, out=tmp_path_factory.mktemp("run"), secondary_model="exact")


@pytest.fixture
def run(recorded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ancrt.open_run(shutil.copytree(recorded.folder, "run"))


@pytest.mark.parametrize("spec", ["{}.wav", "{}.csv", "filter.mat:{}", "anc_filter.h:anc_{}"])
def test_every_form_holds_the_runs_filter_and_says_how_to_use_it(command, run, spec):
    status, output, _ = command("export run")
    assert (status, "Subtract the feedback first" in output) == (0, True)
    feedback = run.model.feedback[:, : np.flatnonzero(run.model.feedback.any(axis=0))[-1] + 1]
    feedback[:, 0] = 0
    for name, expected in (("weights", run.weights), ("feedback", feedback)):
        found = read_paths(f"run/export/{spec.format(name)}", "feedback")
        assert found.rate == 8000
        np.testing.assert_allclose(found.taps, expected, rtol=2e-7, atol=1e-19)
        saved = (run.folder / "export" / spec.format(name).partition(":")[0]).read_bytes()
        assert b"feedback * speaker" in saved


def test_shortening_says_what_it_costs(command, run):
    _, output, _ = command("export run --taps 25 --out short")
    assert read_paths("short/weights.wav", "feedback").taps.shape == (2, 25)
    assert float(output.split("Shortening costs ")[1].split(" dB")[0]) > 10  # tap 35 is needed


def test_an_export_is_replaced_only_when_asked(command, run):
    assert [command(f"export run {flag}")[0] for flag in ("", "", "--overwrite")] == [0, 2, 0]


def test_a_filter_that_would_be_louder_is_not_written(command, run):
    status, _, errors = command("export run --feedback-taps 5")
    assert (status, "Keep more --feedback-taps" in errors) == (3, True)
    save_weights("run", -run.weights, 8000)
    assert "6 dB louder" in command("export run")[2]
    assert not (run.folder / "export").exists()


def test_a_run_with_no_filter_is_refused(command, run):
    save_weights("run", 0 * run.weights, 8000)
    assert "filter of zeros" in command("export run")[2]
    (run.folder / "weights.npz").unlink()
    status, _, errors = command("export run")
    assert (status, "holds no filter" in errors) == (2, True)


def test_it_prints_the_drifts_and_the_cost_and_warns_of_a_howl(command, tmp_path):
    hard = pipe(source_reflection=0.8, outlet_reflection=-0.8, lining=1)
    folder = learnt(tmp_path / "run", hard).folder
    status, output, errors = command(f"export {folder}")
    output, errors = " ".join(output.split()), " ".join(errors.split())
    changes = [f"air {size} °C {way}" for size in (1, 5) for way in ("warmer", "colder")]
    for phrase in (*changes, "1 dB up", "1 dB down", "multiplications", "RAM", "16 bits cost"):
        assert phrase in output
    assert (status, "makes the duct louder with" in errors, "--drift 5" in errors) == (0, 1, 1)
    status, output, errors = command(f"export {folder} --drift 5 --overwrite")
    assert (status, "Holding over 5 °C" in output, errors) == (0, True, "")


@pytest.mark.parametrize("rule", ["", "--rule tnkp-fxfonspn"])
def test_the_adaptive_header_stands_alone(command, run, rule):
    status, output, _ = command(f"export run --adaptive --taps 50 {rule}")
    assert (status, rule[7:] or "fxnlms") == (0, output.split()[1])
    (header,) = (run.folder / "export").iterdir()
    assert "#define ANC_TAPS 50\n" in header.read_text()
    assert '#include "' not in header.read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--drift -1", "from 0 to 50"),
        ("--drift nan", "from 0 to 50"),
        ("--drift 5 --adaptive", "Give one"),
        ("--rule fxnlms", "Add --adaptive"),
        ("--adaptive --rule rls", "tnkp-fxfonspn"),
        ("--adaptive --taps 1000000", "at most"),
    ],
)
def test_wrong_flags_get_one_message(command, run, flags, message):
    status, output, errors = command(f"export run {flags}")
    assert (status, output, message in errors) == (2, "", True)
    assert not (run.folder / "export").exists()
