"""The exported C, compiled with the system's compiler and run in a duct with feedback."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import ancrt
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.exporter import export_run
from ancrt.exports.filter_files import write_files

STRICT = ["-O2", "-Wall", "-Wextra", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]
BOARD = """
#include "anc_filter.h"
static anc_state anc;
void reset(void) { anc_reset(&anc); }
void step(const float *references, float *speakers) { anc_step(&anc, references, speakers); }
"""


def compiled(folder, *flags):
    """The routine, as a function from one sample's references to its speakers."""
    (folder / "board.c").write_text(BOARD)
    library = folder / f"board{len(flags)}.so"
    command = ["cc", "-std=c99", *STRICT, *flags, "-shared", "-fPIC", "board.c", "-o", library]
    subprocess.run(command, cwd=folder, check=True)
    board = ctypes.CDLL(str(library))
    board.reset()
    references, speakers = np.zeros((2, 16), np.float32)
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in (references, speakers)]

    def step(heard):
        references[: len(heard)] = heard
        board.step(*addresses)
        return speakers

    return step


def play(step, noise, feedback):
    """The speakers' samples. `noise` is (samples, R), and `feedback` (R, speakers, taps)."""
    _, count, taps = feedback.shape
    oldest_first = feedback[..., :0:-1].transpose(0, 2, 1).reshape(len(feedback), -1)
    played = np.zeros((taps - 1 + len(noise), count))
    for now, sound in enumerate(noise):
        heard = sound + oldest_first @ played[now : now + taps - 1].ravel()
        played[now + taps - 1] = step(heard)[:count]
    return played[taps - 1 :]


def attenuation(run, step, offset=0.0, quicker=0):
    _, secondary, feedback = run.true_paths
    speaker = play(step, run.read("noise")[:, None] + offset, feedback[None, :, quicker:])[:, 0]
    before = run.read("disturbance")[:, 0]
    after = before + np.convolve(speaker, secondary[0, 0, quicker:])[: len(before)]
    last = slice(len(before) * 3 // 4, None)
    return 10 * np.log10(np.sum(before[last] ** 2) / np.sum(after[last] ** 2))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The paper's duct, which has acoustic feedback, with its paths identified."""
    return ancrt.replay("pink", ancrt.load_duct(), out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize("offset", [0.0, 0.05])
def test_it_gets_the_runs_attenuation(run, tmp_path, offset):
    export = export_run(run, tmp_path)
    found = attenuation(run, compiled(tmp_path), offset)
    assert run.anr_db < -15
    assert found == pytest.approx(-run.anr_db, abs=1)
    assert found == pytest.approx(export.performance.judged_db, abs=0.3)


def test_without_the_feedback_model_it_would_not(run, tmp_path):
    write_files(BoardFilter(16000, run.weights[:, None], np.zeros((1, 1, 1))), tmp_path)
    assert attenuation(run, compiled(tmp_path)) < 0


def test_a_shortened_filter_costs_what_is_stated_and_beats_cutting(run, tmp_path):
    export = export_run(run, tmp_path, taps=100)
    assert "#define ANC_TAPS 100\n" in (tmp_path / "anc_filter.h").read_text()
    found = attenuation(run, compiled(tmp_path))
    assert found == pytest.approx(export.performance.judged_db, abs=0.3)
    whole = export.whole
    write_files(BoardFilter(16000, whole.weights[..., :100], whole.feedback), tmp_path / "cut")
    assert found > attenuation(run, compiled(tmp_path / "cut")) + 1


def test_a_quicker_board_is_slowed_to_match(run, tmp_path):
    export_run(run, tmp_path)
    step = compiled(tmp_path, "-DANC_EXTRA_LATENCY=5")
    assert attenuation(run, step, quicker=5) == pytest.approx(-run.anr_db, abs=1)


@pytest.mark.parametrize("hybrid", [False, True])
def test_a_filter_that_hears_the_error_microphone_gets_the_runs_attenuation(tmp_path, hybrid):
    taps, (noise, hiss) = np.eye(32), 0.03 * np.random.default_rng(0).normal(size=(2, 16000))
    secondary, feedback = 0.5 * taps[7] - 0.2 * taps[9], 0.4 * taps[12]
    before = 0.05 * np.sin(0.7 * np.arange(len(noise))) + hiss / 10 + hybrid * np.roll(noise, 20)
    run = ancrt.replay(
        noise if hybrid else None,
        ancrt.Duct("duct", 4000, None, secondary, feedback),
        ancrt.controller(hybrid=hybrid),
        disturbance=before,
        out=tmp_path / "run",
    )
    export = export_run(run, tmp_path)
    inputs = slice(0 if hybrid else 1, 2)
    heard, paths = np.array([noise, before + 0.05]), np.array([[feedback], [secondary]])
    speaker = play(compiled(tmp_path), heard[inputs].T, paths[inputs])[:, 0]
    after = before + np.convolve(speaker, secondary)[: len(before)]
    found = 10 * np.log10(before[12000:].var() / after[12000:].var())
    assert found > 12
    assert found > -run.anr_db - 1
    assert found == pytest.approx(export.performance.judged_db, abs=0.3)


@pytest.fixture
def several(tmp_path):
    """Two references and three speakers, in a duct whose feedback is as modelled."""
    random = np.random.default_rng(0)
    feedback = 0.3 * random.normal(size=(2, 3, 9)) * (np.arange(9) > 0)
    fixed = BoardFilter(1000, random.normal(size=(3, 2, 7)), feedback, limit=0.7)
    write_files(fixed, tmp_path)
    return fixed, compiled(tmp_path), np.diff(random.normal(size=(3001, 2)), axis=0)


def test_each_reference_reaches_each_speaker(several):
    fixed, step, noise = several
    noise = 0.005 * noise
    expected = [-sum(map(np.convolve, noise.T, row))[:3000] for row in fixed.weights]
    played = play(step, noise, fixed.feedback)
    np.testing.assert_allclose(played[400:], np.transpose(expected)[400:], atol=1e-5)
    assert np.abs(played[:10]).max() < 0.05 * np.abs(played).max()  # it fades in


def test_no_input_drives_a_speaker_past_the_limit(several):
    fixed, step, noise = several
    noise[[500, 600, 700], 0] = np.nan, np.inf, 1e8
    played = play(step, noise, fixed.feedback)
    assert np.abs(played).max() == np.float32(0.7)
    assert np.abs(played[-500:]).max() > 0.6


def test_it_compiles_as_cpp_and_needs_no_library(several, tmp_path):
    if shutil.which("c++"):
        subprocess.run(["c++", *STRICT, "-x", "c++", "-c", "board.c"], cwd=tmp_path, check=True)
    bare = ["cc", "-ffreestanding", "-nostdinc", "-fno-stack-protector", "-c", "board.c"]
    subprocess.run(bare, cwd=tmp_path, check=True)
    assert subprocess.check_output(["nm", "-u", "board.o"], cwd=tmp_path) == b""
