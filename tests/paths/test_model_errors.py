"""What identification says of its own error, and of the speaker's distortion."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import RATE, band, delay
from probed_duct import ProbedDuct, delayed

from ancrt.analysis.diagnosis.examination import Examination, Grade
from ancrt.analysis.diagnosis.findings import diagnose
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.procedure import identify
from ancrt.readers.saved import load_model, save_model

RINGING = np.pad(np.random.default_rng(0).normal(size=200) * 0.1 * 0.98 ** np.arange(200), (30, 0))
DUCT = ProbedDuct(RATE, delay(12, 0.5)[None, None], delay(50, 0.8)[None], RINGING[None])
DUCT = replace(DUCT, noise=0.2 * band(30, 50, 2000), hiss=1e-5)


def identified(duct):
    return duct.run(identify(RATE, ChannelLayout(), ProbeOptions(), 1.0))


def test_the_feedback_models_error_is_as_large_as_it_says(tmp_path):
    save_model(tmp_path, identified(DUCT))
    model = load_model(tmp_path)
    size = 2 * (model.feedback_error.shape[1] - 1)
    true = (
        np.abs(np.fft.rfft(delayed(model.feedback, 0, size) - delayed(DUCT.feedback, 0, size))) ** 2
    )
    noisy = slice(size // 80, size // 5)
    assert 0.3 < np.mean(true[0, noisy] / model.feedback_error[0, noisy]) < 1.5


@pytest.mark.parametrize(("share", "grade"), [(0.0, Grade.OK), (0.1, Grade.WARNING)])
def test_distortion_is_measured_and_the_doctor_reports_it(share, grade):
    class Distorting(ProbedDuct):
        def response(self, times):
            sound = super().response(times)
            square = sound[:, 1] ** 2 / (np.sqrt(2) * sound[:, 1].std() + 1e-12)
            sound[:, 1] += share * square
            return sound

    model = identified(Distorting(**vars(replace(DUCT))))
    assert np.sqrt(model.distortion) == pytest.approx(share, abs=0.025)
    findings = diagnose(Examination(RATE, None, model))
    assert [one.grade for one in findings if one.topic == "Distortion"] == [grade]


def test_a_voice_during_the_probe_is_not_taken_for_distortion():
    def talk(times, heard):
        syllables = (times > 1.2 * RATE) * np.maximum(np.sin(2 * np.pi * 3 * times / RATE), 0)
        voice = 0.01 * syllables * np.random.default_rng(times[0]).standard_normal(len(times))
        return heard + np.outer(voice, [0, 1])

    assert np.sqrt(identified(replace(DUCT, microphones=talk)).distortion) < 0.02


def test_a_drift_too_slow_to_measure_raises_the_error_only_in_the_treble():
    creeping = replace(DUCT, lateness=lambda times: 1.1e-6 * times)
    still, crept = (identified(duct).feedback_error[0] for duct in (DUCT, creeping))
    bass = slice(len(still) // 40, len(still) // 10)
    assert np.mean(crept[bass] / still[bass]) < 2


def test_in_noise_the_probe_is_over_within_five_and_a_half_seconds():
    duct = replace(DUCT, feedback=0.3 * DUCT.feedback)
    assert identified(duct).error_db < -30
    assert len(duct.played) < 5.5 * RATE
