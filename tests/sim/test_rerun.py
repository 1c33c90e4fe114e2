"""A replay identifies its own duct, and its folder can be replayed and examined."""

import numpy as np
import pytest
from probed_duct import misfit_db

from ancrt.analysis.diagnosis.findings import diagnose
from ancrt.api.replays import replay
from ancrt.controllers.settings import make_settings
from ancrt.errors import InputError
from ancrt.runs.examine_run import examine_run
from ancrt.runs.run_writer import RunWriter
from ancrt.sim.duct import Duct
from ancrt.sim.inputs import ReplayInputs
from ancrt.sim.rerun import rerun_inputs

RATE = 8000
IMPULSES = np.eye(64)
DUCT = Duct("delays", RATE, 0.8 * IMPULSES[[40]], 0.5 * IMPULSES[None, [16]], 0.6 * IMPULSES[[30]])
SETTINGS = make_settings(values={"taps": 100})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    noise, hiss = 0.05 * np.random.default_rng(0).standard_normal((2, 3 * RATE))
    return replay(noise, DUCT, SETTINGS, out=tmp_path_factory.mktemp("run"), background=0.08 * hiss)


def test_the_engine_identifies_both_paths_exactly(run):
    assert misfit_db(run.model.secondary, DUCT.secondary) < -90
    assert misfit_db(run.model.feedback, DUCT.feedback) < -90


def test_a_replayed_folder_gives_its_result_again(run, tmp_path):
    prepared = ReplayInputs(*rerun_inputs(run)).prepare(SETTINGS)
    again = prepared.run(prepared.open_folder(tmp_path))
    assert run.anr_db < -15
    assert again.anr_db == pytest.approx(run.anr_db, abs=0.2)
    np.testing.assert_allclose(again.read("disturbance"), run.read("disturbance"), atol=1e-6)


def test_the_doctor_reads_a_folder(run):
    said = " ".join(verdict.text for verdict in diagnose(examine_run(run)))
    assert "+3.00 ms (+103 cm)" in said
    assert "up to 20 dB" in said
    assert "gain of up to 0.60" in said


def test_a_folder_with_no_audio_is_examined_but_not_replayed(run, tmp_path):
    empty = RunWriter(tmp_path, run.info, {}).finish(None, failure="It failed.")
    assert diagnose(examine_run(empty))[-1].text == "It failed."
    with pytest.raises(InputError, match="holds no audio to replay"):
        rerun_inputs(empty)
