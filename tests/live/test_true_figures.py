"""A live run's estimate and its off-and-on figure, against the virtual duct's own measure."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_run import run_info, updates

from ancrt.dsp.rate_change import low_pass
from ancrt.live.above_band import AboveBand, complement
from ancrt.live.true_figures import TrueFigures
from ancrt.live.virtual.device import long_duct
from ancrt.paths.model import PathModel
from ancrt.runs.run_folder import open_run
from ancrt.runs.run_writer import RunWriter
from ancrt.ui.outcome import print_outcome
from ancrt.ui.wording import anr_label

OFF_AND_ON = """
import sys
import ancrt

with ancrt.open_session(sys.argv[1], out="run") as session:
    session.wait_for_control()
    session.wait(5)
    session.control_on = False
    session.wait(2.5)
    session.control_on = True
    session.wait(4.5)
"""


def test_both_figures_are_within_2_db_of_the_truth_with_the_default_filter(bench):
    duct = bench.serve(long_duct(48000, feedback=0.6))
    (profile := bench.folder / "rig.toml").write_text(bench.short_profile())
    program = bench.python(OFF_AND_ON, profile)
    bench.control_for(program, 11.5)
    now = duct.seconds
    assert bench.finish(program) == 0
    run = open_run(program.out)
    # The duct's clock is found from the moment at which control went off, which takes only 6 ms.
    ticks = duct.energies(now - 9, now)
    went_off, came_on = (event.time for event in run.events if event.kind == "toggle")
    began = now - 9 + np.argmax(ticks[:, 1] > 0.5 * ticks[:, 0]) / 100 - went_off
    on_again = began + came_on
    final_db = duct.change_db(began + 0.75 * run.seconds, began + run.seconds - 0.1)
    before, after = (
        duct.energies(on_again + start, on_again + stop)[:, 1].mean()
        for start, stop in ((-2, -0.1), (0.3, 2.3))
    )
    running = [one.anr_db for one in run.frames() if 0.75 < one.time / run.seconds < 0.98]
    measured_db, in_band_db = run.summary["measured_db"], run.measure_anr_db(in_band=True)
    print(f"true {final_db:.1f}, result {run.anr_db:.1f}, running {np.median(running):.1f}")
    true_step_db = 10 * np.log10(after / before)
    print(f"in band {in_band_db:.1f}; off and on: true {true_step_db:.1f}, shown {measured_db:.1f}")
    assert final_db < -30
    assert run.anr_db == pytest.approx(final_db, abs=2)
    assert np.median(running) == pytest.approx(final_db, abs=2)
    assert measured_db == pytest.approx(true_step_db, abs=2)


@pytest.mark.parametrize("ratio", [1, 2, 3, 6, 12])
def test_the_two_filters_together_pass_all_the_power_and_an_offset_is_no_sound(ratio):
    low = low_pass(ratio)
    power = sum(np.abs(np.fft.rfft(taps, 2048)) ** 2 for taps in (low, complement(low)))
    np.testing.assert_allclose(10 * np.log10(power), 0, atol=0.3)
    assert abs(complement(low).sum()) < 1e-9


def recorded(folder, above, error_db):
    """A made-up live run that leaves 1 % of its in-band noise, whose mean square is 0.01."""
    info, meter = run_info("live"), AboveBand(1, 1, 3)
    model = PathModel(info.rate, np.ones((1, 1, 1)), error_db=error_db)
    figures, writer = TrueFigures(info.rate, meter), RunWriter(folder, info, {})
    writer.save_model(model)
    for update in updates(info, 0.01):
        update = replace(update, frame=replace(update.frame, anr_db=-40.0))
        meter.energies[0] += above * len(update.residual)
        meter.samples += len(update.residual)
        figures.correct(update, model)
        writer.add(update)
    return writer.finish(None), update.frame


def test_sound_above_the_band_counts_and_is_named(tmp_path):
    run, frame = recorded(tmp_path / "run", 0.001, -40)
    before = np.mean(run.read("disturbance") ** 2)
    true_db = 10 * np.log10((1e-4 * before + 0.001) / (before + 0.001))
    assert [run.anr_db, frame.anr_db] == pytest.approx([true_db] * 2, abs=0.5)
    assert not frame.anr_is_bound
    assert any(reason.startswith("Band: ") for reason in run.summary["shortfall"])


def test_the_fade_out_is_no_part_of_the_result(tmp_path):
    writer = RunWriter(tmp_path / "run", info := run_info("live"), {})
    *steady, last = updates(info, 0.01)
    last.residual[-40:] = last.disturbance[-40:]
    for update in (*steady, last):
        writer.add(update)
    assert writer.finish(None).anr_db == pytest.approx(-40, abs=0.1)


def test_an_unsure_model_makes_the_figure_a_bound(tmp_path, capsys):
    run, frame = recorded(tmp_path / "run", 0, -6)  # the disturbance may be half of the estimate
    assert [run.anr_db, frame.anr_db] == pytest.approx([-34] * 2, abs=0.2)
    print_outcome(run)
    assert "quieter at worst" in capsys.readouterr().out
    assert "at worst" in anr_label(run.info, frame)
