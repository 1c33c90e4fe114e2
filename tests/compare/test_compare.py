import csv
import json

import numpy as np
import pytest
import soundfile
from made_up_run import AWKWARD_NAME, record, run_info

from ancrt.cli.compare import command
from ancrt.comparisons.comparison import Comparison, Row, open_comparison, prepare_folder
from ancrt.comparisons.sweeps import plan_variants
from ancrt.errors import InputError


def save_table(folder, *noises):
    rest = {"microseconds_per_sample": None, "guard_trips": 0, "failure": None, "gap_db": -0.5}
    rows = [Row(noise=noise, variant="fxlms", folder="01_old", **rest) for noise in noises]
    Comparison(folder, "duct", 8000, rows).save()


def read_csv(folder):
    with (folder / "comparison.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_parallel_sweep_agrees_with_its_own_recordings(tmp_path, capsys):
    noise = 0.1 * np.random.default_rng(0).standard_normal(16_000)
    files = {"p.wav": np.eye(40)[20], "s.wav": np.eye(40)[4], "=1+1[red].wav": noise}
    for name, samples in files.items():
        soundfile.write(tmp_path / name, samples, 8000, "FLOAT")
    primary, secondary, sound = (str(tmp_path / name) for name in files)
    out, duct = tmp_path / "out", {"primary": primary, "secondary": secondary}
    command(
        noises=[sound],
        controllers=["fxnlms"],
        sweeps=["taps=8,32"],
        **duct,
        secondary_model="exact",
        jobs=2,
        out=out,
    )

    stored = json.loads((out / "comparison.json").read_text())
    short, long = stored["rows"]
    assert stored["format"] == 1
    assert [row["variant"] for row in read_csv(out)] == ["fxnlms taps=8", "fxnlms taps=32"]
    before, after = (
        soundfile.read(out / long["folder"] / name)[0][12_000:]
        for name in ("disturbance.wav", "residual.wav")
    )
    assert long["attenuation_db"] == pytest.approx(10 * np.log10(before @ before / (after @ after)))
    assert long["attenuation_db"] > 10
    # Eight taps cannot make the 16 samples of delay that this duct needs.
    assert abs(short["limit_db"]) < 0.1 < 60 < long["limit_db"]
    assert short["seconds_to_10_db"] is None
    assert "\n=1+1[red].wav  The best fixed filter removes" in capsys.readouterr().out


def test_names_cannot_become_formulas_and_numbers_stay_numbers(tmp_path):
    names = [AWKWARD_NAME, "=1+1.wav", "-a.wav", " @b", "c;=d", "é, ü.wav"]
    save_table(tmp_path, *names)
    rows = read_csv(tmp_path)
    expected = [AWKWARD_NAME, "'=1+1.wav", "'-a.wav", "' @b", "c;'=d", "é, ü.wav"]
    assert [row["noise"] for row in rows] == expected
    assert rows[0]["gap_db"] == "-0.5"
    assert [row.noise for row in open_comparison(tmp_path).rows] == names


def test_an_earlier_comparison_goes_only_when_asked_and_takes_nothing_else(tmp_path):
    record(tmp_path / "01_old", run_info(seconds=0.2))
    save_table(tmp_path, "pink")
    (tmp_path / "01_old" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds a comparison"):
        prepare_folder(tmp_path, False, ["01_new"], [])
    prepare_folder(tmp_path, True, ["01_new"], [])
    assert [path.name for path in (tmp_path / "01_old").iterdir()] == ["notes.txt"]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "comparison.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        open_comparison(tmp_path)


def test_sweeps_multiply_variants_and_settings_without_effect_do_not():
    planned = plan_variants(
        ["fxnlms,fxnewton"], ["fxnlms tuning=paper"], ["step=0.1,0.2"], {"taps": "64"}
    )
    swept = ["fxnlms tuning=paper step=0.1", "fxnlms tuning=paper step=0.2"]
    assert list(planned)[-3:] == ["fxnewton", *swept]
    assert (planned[swept[1]].step, planned[swept[1]].taps) == (0.2, 64)


@pytest.mark.parametrize(
    ("variants", "sweeps", "message"),
    [
        ([], ["taps"], "not KEY=A,B,C"),
        ([], ["taps=1,2", "taps=3"], "taps is swept twice"),
        ([], ["controller=fxlms"], "with --controller"),
        (["step=1"], [], "not a controller and its settings"),
        ([""], [], "not a controller and its settings"),
        ([], [f"{key}={','.join('123456789')}" for key in "abc"], "729 runs"),
    ],
)
def test_a_bad_plan_is_refused(variants, sweeps, message):
    with pytest.raises(InputError, match=message):
        plan_variants([], variants, sweeps, {})
