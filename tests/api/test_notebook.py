"""What a notebook's user does: arrays as they come, figures, and the commands from Python."""

import gc
import importlib.metadata
from pathlib import Path

import numpy as np
import pyfar
import pytest
from closed_loop import RATE, delay, delay_duct, fall_db, white
from matplotlib.figure import Figure

import ancrt

DUCT, NOISE = delay_duct(), white(3)
PRIMARY, SECONDARY = delay(40, 0.8), np.pad(delay(10, 0.5), (0, 30))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run():
    return ancrt.replay(NOISE, DUCT, background=white(3, seed=1) / 125, save=False)


def test_the_version_is_the_installed_one():
    assert ancrt.__version__ == importlib.metadata.version("ancrt")


def test_a_run_that_is_not_saved_leaves_nothing_behind():
    run = ancrt.replay(NOISE[:RATE], DUCT, save=False)
    folder, residual = run.folder, run.read("residual")
    assert len(residual) == RATE
    assert not list(Path().iterdir())
    del run
    gc.collect()
    assert not folder.exists()
    with pytest.raises(ancrt.InputError, match="Leave one out"):
        ancrt.replay(NOISE, DUCT, save=False, out="run")


def test_the_curve_and_the_bands_are_those_of_a_sensor_noise_40_db_down(run):
    seconds, anr_db = run.anr_curve()
    assert seconds[-1] == pytest.approx(3)
    assert anr_db[0] > -3 > -38 > anr_db[-1] > -42
    hertz, before, after = run.bands()
    assert (before - after)[hertz >= 500] == pytest.approx(40, abs=2.5)


def test_the_figures_are_the_reports_and_show_that_curve(run):
    figures = run.plot()
    assert {"anr", "spectra", "bands", "waveforms", "paths"} <= figures.keys()
    assert all(isinstance(figure, Figure) for figure in figures.values())
    drawn = figures["anr"].axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx(run.anr_curve().anr_db)
    assert figures["anr"]._repr_png_().startswith(b"\x89PNG")
    assert figures._repr_html_().count("<img") == len(figures)


def test_a_run_shows_its_result_and_two_players_and_a_name_stays_text():
    duct = ancrt.Duct("<script>x</script>", RATE, PRIMARY, SECONDARY)
    run = ancrt.replay(NOISE[:RATE], duct, out="run")
    assert isinstance(run, ancrt.Run)
    assert repr(run) == repr(ancrt.open_run("run"))
    assert len(repr(run)) < 80
    assert f"{-run.anr_db:.1f} dB quieter" in repr(run)
    assert run._repr_html_().count("<audio") == 2
    assert "<script" not in run._repr_html_()


def cell(*paths):
    cells = np.empty((len(paths), 1), object)
    for row, path in zip(cells, paths, strict=True):
        row[0] = path[:, None]
    return cells


@pytest.mark.parametrize(
    "form",
    [lambda path: path[:, None], lambda path: pyfar.Signal(path, RATE), cell, lambda one: [one]],
    ids=["column", "pyfar", "cell", "list"],
)
def test_a_path_may_come_as_matlab_or_pyfar_has_it(form):
    duct = ancrt.Duct("mine", np.array([[8000.0]]), form(PRIMARY), form(SECONDARY), form(PRIMARY))
    assert duct.rate == RATE
    assert duct.primary.tolist() == duct.feedback.tolist() == [PRIMARY.tolist()]
    assert duct.secondary.tolist() == [[SECONDARY.tolist()]]


def test_paths_may_be_unequally_long_or_in_columns():
    short = delay(3)
    duct = ancrt.Duct("two", RATE, [short, PRIMARY], [[short, SECONDARY], [PRIMARY, short]])
    assert duct.primary.argmax(axis=1).tolist() == [3, 40]
    assert duct.secondary.argmax(axis=2).tolist() == [[3, 10], [40, 3]]
    again = ancrt.Duct("two", RATE, duct.primary.T, np.moveaxis(duct.secondary, 2, 0))
    assert np.array_equal(again.secondary, duct.secondary)
    assert np.array_equal(again.primary, duct.primary)
    assert ancrt.Duct("two", RATE, [short, short], [[short], [PRIMARY]]).microphones == 2


def test_a_pyfar_sound_is_resampled_and_a_path_at_another_rate_is_refused():
    run = ancrt.replay(pyfar.Signal(white(1, rate=16000), 16000), DUCT, save=False)
    assert run.samples == RATE
    with pytest.raises(ancrt.InputError, match="sampled at 16000 Hz"):
        ancrt.Duct("mine", RATE, pyfar.Signal(PRIMARY, 16000), SECONDARY)


def test_a_secondary_model_may_be_an_array():
    run = ancrt.replay(NOISE, DUCT, secondary_model=SECONDARY[:, None], save=False)
    assert run.model.secondary.ravel().tolist() == SECONDARY.tolist()
    assert run.anr_db < -30


def seconds_to_20_db(**start):
    canceller = ancrt.Canceller(RATE, controller="fxnlms", **start)
    noise = white(12, seed=3)
    drive, errors = np.zeros(len(noise) + 10), np.zeros(len(noise))
    for first in range(40, len(noise), 10):
        now = slice(first, first + 10)
        errors[now] = 0.8 * noise[first - 40 : first - 30] + 0.5 * drive[first - 10 : first]
        drive[now] = canceller.process(noise[now], errors[now])[:, 0]
        last = slice(first - 800, first)
        if first > 800 and first % 400 == 0 and fall_db(0.8 * noise[last], errors[last]) > 20:
            return first / RATE
    return np.inf


def test_a_canceller_starts_sooner_from_a_model_and_sooner_still_with_weights(run):
    afresh, from_model = seconds_to_20_db(), seconds_to_20_db(model=SECONDARY)
    assert from_model < afresh - 1
    assert seconds_to_20_db(model=run.model, weights=run.weights) < from_model
    assert seconds_to_20_db(model=run.folder, weights=run.folder) < from_model


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"model": np.ones((2, 1, 9))}, "2 microphone"),
        ({"model": delay_duct(rate=16000)}, "16000 Hz"),
        ({"model": "exact"}, "only a replay"),
        ({"weights": np.ones((2, 9))}, "2 speaker"),
        ({"weights": [np.nan]}, "finite taps"),
    ],
)
def test_a_start_for_another_rig_is_refused(start, message):
    with pytest.raises(ancrt.InputError, match=message):
        ancrt.Canceller(RATE, **start)


def test_a_duct_from_dimensions_has_the_delays_of_its_distances():
    sizes = {"length": 3, "width": 0.15, "reference": 0.3, "speakers": 2.4, "microphones": [2.7]}
    duct = ancrt.duct_from_dimensions(RATE, **sizes)
    assert np.abs(duct.primary).argmax() == pytest.approx(2.4 / 343 * RATE, abs=1)
    with pytest.raises(ancrt.InputError, match="Did you mean length"):
        ancrt.duct_from_dimensions(lenght=3)


def test_a_comparison_scores_each_controller_as_a_replay_would():
    short = ancrt.controller("fxnewton", taps=20)
    result = ancrt.compare(NOISE, DUCT, {"too short": short, "plain": "fxnlms"}, save=False)
    assert [row.variant for row in result.rows] == list(result.runs) == ["too short", "plain"]
    assert result.rows[0].attenuation_db < 1 < 10 < result.rows[1].attenuation_db
    assert result.runs["plain"].anr_db == ancrt.replay(NOISE, DUCT, "fxnlms", save=False).anr_db
    assert result.plot().keys() == {"anr", "spectra", "bands"}
    assert "too short" in repr(result)
    assert result._repr_html_().count("<tr>") == 3
    assert not list(Path().iterdir())
    with pytest.raises(ancrt.InputError, match="listed twice"):
        ancrt.compare(NOISE, DUCT, ["fxnewton", short])


def test_the_doctor_takes_a_run_or_a_recording(run):
    assert "Causality" in repr(ancrt.doctor(run)) == repr(ancrt.doctor(run.folder))
    late = np.convolve(NOISE, PRIMARY)[: len(NOISE)]
    assert not [one for one in ancrt.doctor(NOISE, late, DUCT) if one.grade == "FAULT"]
    swapped = ancrt.doctor(late, NOISE, rate=RATE)
    assert any(one.grade == "FAULT" and "swapped" in one.text for one in swapped)
    with pytest.raises(ancrt.InputError, match="no sample rate"):
        ancrt.doctor(NOISE, late)


@pytest.mark.filterwarnings("ignore:This filter makes the duct louder")
def test_an_export_writes_the_commands_files(run):
    written = ancrt.export(run, "board")
    assert sorted(written.files) == sorted(Path("board").iterdir())
    assert written.attenuation_db == pytest.approx(-run.anr_db, abs=1)
    assert "anc_filter.h" in repr(written)
    assert ancrt.export(run, "board", adaptive=True).files == [Path("board/anc_adaptive.h")]
    with pytest.raises(ancrt.InputError, match="Give out"):
        ancrt.export(run)
