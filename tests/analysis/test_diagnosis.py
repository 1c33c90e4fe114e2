"""The doctor's verdicts on rigs whose faults and figures are known by construction."""

import re

import numpy as np
import pytest
from scipy import signal

from ancrt.analysis.delays import describe_paths, path_delay
from ancrt.analysis.diagnosis.examination import Examination, Grade, NoiseRecord
from ancrt.analysis.diagnosis.findings import diagnose
from ancrt.paths.model import PathModel

RATE, COUNT = 8000, 32000
WHITE, OTHER = 0.05 * np.random.default_rng(0).standard_normal((2, COUNT))
TIME = np.arange(COUNT) / RATE


def delay(samples, gain=1.0):
    return gain * np.r_[np.zeros(samples), 1.0]


def downstream(noise):
    """40 samples later, over a hiss 30 dB down."""
    return np.roll(noise, 40) + OTHER * noise.std() / OTHER.std() * 10**-1.5


def examined(reference=WHITE, error=None, secondary=16, gain=1.0, clipped=(0, 0), **rest):
    channels = np.array([reference, downstream(reference) if error is None else error])
    model = secondary and PathModel(RATE, delay(secondary, gain)[None, None])
    record = NoiseRecord(channels, reference, np.array(clipped, bool))
    return diagnose(Examination(RATE, record, model, taps=64, **rest))


def about(findings, topic):
    (finding,) = [one for one in findings if one.topic == topic]
    return finding.text


def figure(text, pattern):
    return float(re.search(pattern, text)[1])


def complaints(findings):
    return " ".join(one.text for one in findings if one.grade in (Grade.WARNING, Grade.FAULT))


def test_a_good_rig_gets_its_figures_and_no_complaint():
    findings = examined()
    assert not complaints(findings)
    assert "5.00 ms (172 cm)" in about(findings, "Channels")
    assert "2.00 ms (16 samples" in about(findings, "Latency")
    assert "+3.00 ms (+103 cm)" in about(findings, "Causality")
    assert figure(about(findings, "Coherence"), r"up to (\d+) dB") == 30
    assert figure(about(findings, "Attenuation"), r"remove (\S+) dB") == pytest.approx(
        29.6, abs=0.3
    )


def test_a_limited_band_does_not_bias_the_margin():
    band = signal.sosfilt(signal.butter(6, (200, 900), "band", fs=RATE, output="sos"), WHITE)
    assert figure(about(examined(band), "Causality"), r"is (\S+) ms") == pytest.approx(3, abs=0.13)


def test_too_much_latency_says_how_far_to_move():
    findings = examined(secondary=56)
    assert "-2.00 ms (-69 cm)" in about(findings, "Causality")
    assert "sets in after the noise" in complaints(findings)
    assert "at least 69 cm" in complaints(findings)
    assert "causality margin is what limits it" in about(findings, "Attenuation")


def test_a_tone_is_cancelled_whatever_the_margin():
    findings = examined(0.1 * np.sin(2 * np.pi * 220 * TIME), secondary=56)
    assert "cannot be measured" in about(findings, "Causality")
    assert not complaints(findings)


FAULTS = {
    "swapped: error microphone 1 hears the noise 5.00 ms": {"error": np.roll(WHITE, -40)},
    "carry the same signal": {"error": WHITE},
    "Error microphone 1 is dead": {"error": np.full(COUNT, 0.01)},
    "Every microphone is silent": {"reference": 0 * WHITE, "error": 0 * WHITE},
    "The reference microphone is clipping": {"clipped": (1, 0)},
    "no headroom": {"reference": 4 * WHITE},
    "is faint": {"reference": WHITE / 300},
    "carries 60 Hz hum, 17 dB": {"error": downstream(WHITE) + 0.01 * np.sin(120 * np.pi * TIME)},
    "The coherence is what limits it": {"error": downstream(WHITE) + OTHER},
    "Turn the amplifier up by 15 dB": {"gain": 0.05},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(cause):
    assert cause in complaints(examined(**FAULTS[cause]))


def ringing(seconds):
    """Through a room that takes this long to fall by 60 dB."""
    random, taps = np.random.default_rng(1), round(seconds * RATE)
    path = random.standard_normal(taps) * 10 ** (-3 * np.arange(taps) / taps)
    path[:40], path[40] = 0, 15
    before = 0.05 * random.standard_normal(taps)
    return signal.fftconvolve(np.r_[before, WHITE], path / np.linalg.norm(path))[taps:][:COUNT]


def test_reverberation_is_not_taken_for_wind():
    assert figure(about(examined(error=ringing(1)), "Coherence"), r"up to (\d+) dB") > 30
    longer = examined(error=ringing(4))
    assert "reverberation" in about(longer, "Coherence")
    assert "wind" not in complaints(longer)
    assert "too short for this duct" in about(longer, "Length")
    assert "wind" in about(examined(error=ringing(0.3) + OTHER / 2), "Coherence")


def test_a_failed_identification_leaves_the_other_verdicts():
    findings = examined(secondary=None, failure="Identification failed: unplugged.")
    assert complaints(findings) == "Identification failed: unplugged."
    assert {"Level", "Hum", "Channels", "Coherence"} < {one.topic for one in findings}


def test_a_delay_is_that_of_the_first_arrival_not_the_strongest():
    assert path_delay(np.array([0, 0.01, 0, -0.4, 0, 1.0])) == 3


def test_paths_are_described_with_the_worst_microphone():
    primary = np.array([np.pad(delay(40), (0, 40)), delay(80)])
    lines = describe_paths(RATE, primary, np.tile(delay(48), (2, 1, 1)))
    assert "8000 Hz, 49 taps, delay 48 samples (6.00 ms)" in lines[1]
    assert "-1.00 ms (-34 cm)" in lines[2]
