"""What an export says of a drift, against the compiled filter in a waveguide that has drifted."""

import numpy as np
import pytest
from board_bench import PIPE, RATE, CompiledBoard, learnt, pipe, roar

import ancrt
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.closed_loop import is_stable
from ancrt.exports.exporter import export_run
from ancrt.profiles.schema import Profile
from ancrt.ui.export_lines import export_warnings


def in_the_drifted_duct(board, drift, noise):
    duct = pipe(temperature=20 + round(drift.warming_celsius))
    return board.reset().play(noise, duct, 10 ** (drift.gain_db / 20)).quieter_db(2)


def test_the_printed_drifts_are_those_of_the_waveguide(pipe_run, tmp_path):
    export, board = export_run(pipe_run, tmp_path), CompiledBoard(tmp_path, "FIXED")
    assert len(export.drifts) == 6
    for result in export.drifts:
        found = in_the_drifted_duct(board, result.drift, pipe_run.read("noise"))
        print(result, found)
        if result.stable:  # a howl's level depends on how long it has grown
            assert result.attenuation_db == pytest.approx(found, abs=4)


@pytest.mark.parametrize("taps", [5, 900])
@pytest.mark.parametrize("loop_gain", [0.99, 1.01, -0.99, -1.01])
def test_the_slowest_howl_is_foreseen(taps, loop_gain):
    fixed = BoardFilter(RATE, np.full((1, 1, 1), 2.0), np.zeros((1, 1, 1)))
    feedback = loop_gain / 2 * np.eye(taps)[None, None, -1]
    assert is_stable(fixed, feedback) == (abs(loop_gain) < 1)


def test_a_filter_for_a_drift_holds_where_the_runs_own_howls(tmp_path):
    hard = {"source_reflection": 0.8, "outlet_reflection": -0.8, "lining": 1}
    run, levels = learnt(tmp_path / "run", pipe(**hard)), {}
    for drift in (None, 5):
        export = export_run(run, tmp_path, overwrite=True, drift=drift)
        assert bool(list(export_warnings(export))) == (drift is None)
        board = CompiledBoard(tmp_path, "FIXED")
        ducts = [pipe(temperature=degrees, **hard) for degrees in (15, 25)]
        levels[drift] = [board.reset().play(roar(4), duct).quieter_db() for duct in ducts]
    assert min(levels[None]) < 0
    assert min(levels[5]) > 6


def test_a_run_is_judged_in_the_duct_as_it_ended(tmp_path):
    warming = {"changes": [{"start": 3, "seconds": 8, "temperature": 26}], "replay_seconds": 16}
    duct = ancrt.load_duct(Profile(control={"rate": RATE}, duct=PIPE | warming))
    export = export_run(ancrt.replay(roar(16), duct, out=tmp_path / "run"), tmp_path)
    board = CompiledBoard(tmp_path, "FIXED")
    first, last = (
        board.reset().play(roar(4), pipe(temperature=degrees)).quieter_db(2) for degrees in (20, 26)
    )
    assert last > first + 10
    assert min(export.performance.judged_db, last) > 40
