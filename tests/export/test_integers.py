"""The Q15 routine, and the taps for CMSIS-DSP."""

import re

import numpy as np
import pytest
from board_bench import RATE, CompiledBoard, paths_of, pipe, roar

import ancrt
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.cmsis_header import cmsis_header
from ancrt.exports.exporter import export_run
from ancrt.exports.filter_files import write_files
from ancrt.exports.q15 import integer_taps


@pytest.mark.parametrize("level", [1, 0.01])
def test_q15_loses_what_is_printed(tmp_path, level):
    run = ancrt.replay(level * roar(4), pipe(), out=tmp_path / "run", secondary_model="exact")
    export = export_run(run, tmp_path)
    sounds = run.read("noise")[:, None], run.read("disturbance")
    found = CompiledBoard(tmp_path, "Q15").play_paths(*sounds, paths_of(pipe())).quieter_db()
    assert found == pytest.approx(export.q15_performance.judged_db, abs=1)
    assert found > 30 if level == 1 else found < export.performance.judged_db - 5


def test_q15_limits_and_never_wraps_round(tmp_path):
    write_files(BoardFilter(RATE, np.full((1, 1, 64), 50.0), np.zeros((1, 1, 1)), 0.5), tmp_path)
    square = np.resize(np.repeat([0.9, -0.9], 200), 2 * RATE)[:, None]
    board = CompiledBoard(
        tmp_path, "Q15", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"
    )
    played = board.play_paths(square, 0 * square, np.zeros((2, 1, 1))).played
    assert np.abs(played).max() == 0.5
    np.testing.assert_allclose(played[RATE + 150 :: 400], -0.5, atol=0.01)


@pytest.mark.parametrize("peak", [1e-3, 0.5, 1.0, 37.0])
def test_integer_taps_use_the_whole_range(peak):
    taps = peak * np.array([1, -0.3, 0.01])
    integers, shift = integer_taps(taps)
    assert 2**14 <= integers.max() < 2**15
    np.testing.assert_allclose(integers * 2.0 ** (shift - 15), taps, atol=peak / 2**15)


def cmsis_fir(coefficients, samples):
    """As CMSIS-DSP documents it: the state is oldest first, and so the last tap comes first."""
    state = np.r_[np.zeros(len(coefficients) - 1), samples]
    return np.correlate(state, coefficients, "valid")


@pytest.mark.parametrize("kind", ["f32", "q15"])
def test_cmsis_taps_give_the_filters_own_responses(kind):
    weights, feedback = np.array([3.0, -1, 0.5]), np.array([0, 0.1, 0.2, 0, -0.05])
    text = cmsis_header(BoardFilter(RATE, weights[None, None], feedback[None, None]))
    for name, expected in (("weights", weights), ("feedback", feedback[1:])):
        body = re.search(rf"anc_cmsis_{name}_{kind}\S+ = (.*?);", text, re.DOTALL)[1]
        taps = np.array(re.findall(r"-?\d[\d.e+-]*", body), float)
        shift = int(re.search(rf"ANC_{name.upper()}_SHIFT \(?(-?\d+)", text)[1])
        response = cmsis_fir(taps, np.eye(8)[0]) * (2.0 ** (shift - 15) if kind == "q15" else 1)
        np.testing.assert_allclose(response, np.pad(expected, (0, 8 - len(expected))), atol=1e-4)
