"""Identification and control when the inputs and the outputs have two clocks."""

import numpy as np
import pytest
from probed_duct import ProbedDuct
from scipy import signal

import ancrt
from ancrt.analysis.diagnosis.clocks import judge_drift, what_is_possible
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.procedure import check, identify
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.readers.saved import load_model, save_model
from ancrt.sim.noises import pink

RATE = 4000
CONVERTERS = signal.firwin(17, 0.6)
HERTZ = np.linspace(50, 1000, 96)


def echoes(*arrivals):
    taps = np.zeros(200)
    for delay, gain in arrivals:
        taps[delay : delay + len(CONVERTERS)] += gain * CONVERTERS
    return taps


SECONDARY = np.array([[echoes((12, -0.7), (40, 0.3)), echoes((20, 0.5), (33, 0.3))]])
FEEDBACK = np.array([echoes((50, 0.3), (90, 0.1)), echoes((44, 0.3))])
PRIMARY = echoes((90, 0.8), (130, -0.2))


def duct(lateness, speakers=1):
    paths = SECONDARY[:, :speakers], PRIMARY[None], FEEDBACK[:speakers]
    return ProbedDuct(RATE, *paths, 0.1 * pink(30, RATE), 1e-4, None, lateness)


def identified(rig):
    layout = PathModel(RATE, rig.secondary).layout
    return rig.run(identify(RATE, layout, ProbeOptions(), 1.0))


def misfit_db(taps, truth, delay):
    found, true = (signal.freqz(one, worN=HERTZ, fs=RATE)[1] for one in (taps, truth))
    true *= np.exp(-2j * np.pi * HERTZ * delay / RATE)
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))


def assert_true_at_the_end(model, rig):
    delay = rig.lateness(len(rig.played) + 40)  # of what is played at the end, when it is heard
    for speaker, feedback in enumerate(rig.feedback):
        assert misfit_db(model.secondary[0, speaker], rig.secondary[0, speaker], delay) < -22
        assert misfit_db(model.feedback[speaker], feedback, delay) < -18


@pytest.mark.parametrize("ppm", [30, -137, 1000, -1000])
def test_the_drift_is_measured_and_the_paths_are_those_at_the_end(ppm):
    rig = duct(lambda times: 30 + times * ppm / 1e6)
    model = identified(rig)
    assert 1e6 * model.timing.drift == pytest.approx(ppm, abs=2)
    assert_true_at_the_end(model, rig)
    assert model.taps < 400


def test_one_clock_shows_no_drift():
    timing = identified(duct(None)).timing
    assert timing == Timing()
    assert 0 < timing.doubt < 5e-6


def test_slips_are_no_drift():
    rig = duct(lambda times: np.mod(6e-4 * times, 3.7))  # one every 1.5 s
    model = identified(rig)
    assert 1e6 * model.timing.drift == pytest.approx(600, abs=10)
    assert_true_at_the_end(model, rig)


def test_a_speaker_follows_the_drift_and_a_slip_while_the_next_is_probed():
    first = duct(lambda times: 3e-4 * times)
    identified(first)
    slip = len(first.played) + 2.0 * RATE
    rig = duct(lambda times: 3e-4 * times + 20 * (times > slip), speakers=2)
    model = identified(rig)
    assert len(rig.played) > slip + RATE
    assert_true_at_the_end(model, rig)


def test_a_saved_model_keeps_a_drift_that_the_brief_check_could_not_measure(tmp_path):
    save_model(tmp_path, identified(duct(lambda times: 2e-5 * times)))
    model = duct(lambda times: 9 + 2e-5 * times).run(check(load_model(tmp_path), ProbeOptions(), 1))
    assert 1e6 * model.timing.drift == pytest.approx(20, abs=2)


def test_a_signal_is_played_at_the_delay_of_each_moment():
    frames, timing = np.arange(4000), Timing(1e-3, (0.3, -7.0), (2000,))
    delays = 1e-3 * frames + np.where(frames > 2000, -7.0, 0.3)
    played = timing.played(np.sin(0.4 * np.pi * frames), frames)
    np.testing.assert_allclose(played, np.sin(0.4 * np.pi * (frames - delays)), atol=1e-4)


def test_control_keeps_up_with_the_drift_from_its_start():
    count, block, drift = 14 * RATE, 8, 6e-4
    noise = signal.lfilter(*signal.butter(2, [80, 500], "band", fs=RATE), 0.3 * pink(14, RATE))
    before = signal.lfilter(PRIMARY, 1, noise)
    heard = np.c_[noise, before] + np.random.default_rng(0).normal(0, 3e-5, (count, 2))
    heard = np.pad(heard, ((0, 400), (0, 0)))
    canceller, began, lags = ancrt.Canceller(RATE), count, np.arange(-8, 9)
    for start in range(0, count, block):
        now = heard[start : start + block]
        drive = canceller.process(now[:, :1], now[:, 1:])[:, 0]
        whole, part = divmod(drift * start, 1)
        late = np.convolve(drive, np.sinc(lags - part) * np.cos(np.pi * (lags - part) / 18) ** 2)
        for channel, path in enumerate((FEEDBACK[0], SECONDARY[0, 0])):
            sound = np.convolve(late, path)
            heard[start + block + int(whole) :][: len(sound), channel] += sound
        began = min(began, start) if canceller.stage == "controlling" else count
    assert "drifting by +" in canceller.events[0].message
    span = slice(began + 2 * RATE, began + 4 * RATE)
    assert span.stop < count
    assert 10 * np.log10(before[span].var() / heard[span, 1].var()) > 20


def test_the_findings_give_the_figures_and_what_they_leave():
    assert "broadband noise with a reference at least 1.7 m" in what_is_possible(5)
    assert "leaves tones" in what_is_possible(20)
    assert "100 ppm slower than the output's, so the delay drifts by 6.0" in judge_drift(-100).text
    assert [judge_drift(ppm).grade for ppm in (1, 100, 1500)] == ["ok", "note", "warning"]
    assert "within 9 ppm" in judge_drift(0, 9).text
