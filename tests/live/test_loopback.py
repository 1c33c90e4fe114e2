"""`ancrt loopback`: through real PortAudio on the made-up card, and its readings on arrays."""

import json
import re

import numpy as np
import pytest
from alsa_card import BUFFER, OUTPUT_1, OUTPUT_2

from ancrt.cli.loopback import command as loopback
from ancrt.errors import ControlError, DeviceError, InputError
from ancrt.live.loopback import cable_run
from ancrt.live.loopback.cable_measurements import CableFigures, measure_cable

RATE, CABLE_FRAMES = 48000, 137
TWO_DEVICES = "--input-device", "microphone", "--output-device", "speaker"


def run(bench, card, *arguments, **settings):
    card.set(cable=CABLE_FRAMES, **{"pace": 3} | settings)
    program = bench.start("loopback", *arguments)
    status = bench.finish(program)
    text = (program.out.parent / "loopback.json").read_text()
    assert str(bench.folder) not in text
    print(program.output)
    return status, json.loads(text)


def test_it_gives_a_cards_known_figures_and_cancels_through_it(bench, card):
    status, report = run(bench, card, "--device", "USB card", clips=0.05)
    assert report["round_trip_samples"] == card.tenths[-1, BUFFER] + CABLE_FRAMES
    assert (status, report["dropouts"], report["xruns"]) == (0, 0, 0)
    figures = [report[key] for key in ("drift_ppm", "gain_db", "noise_db", "clips_at_db")]
    assert figures == pytest.approx([0, -6, 20 * np.log10(6e-5 / 2), -18], abs=0.3)
    assert report["cancelled_db"] > 25
    assert card.tenths[:, OUTPUT_1].max() == pytest.approx(0.125, rel=0.01)  # none after it clips
    assert not card.tenths[:, OUTPUT_2].any()


def test_it_gives_the_drift_of_two_devices_and_cancels_through_them(bench, card):
    status, report = run(bench, card, *TWO_DEVICES, ppm=-137, pace=1)  # the model must keep up
    assert report["drift_ppm"] == pytest.approx(-137, abs=2)
    assert report["stream"]["lengthened_for_drift"]
    assert (status, report["failure"]) == (0, None)
    assert report["cancelled_db"] > 15


def test_the_wrong_input_is_told_quietly_and_still_leaves_a_report(bench, card):
    status, report = run(bench, card, "--device", "USB card", "--input", 2)
    assert (status, report["round_trip_ms"]) == (3, None)
    assert "Nothing that the output plays comes back" in report["failure"]
    assert 0 < card.tenths[:, OUTPUT_1].max() < 0.08


def test_a_cancellation_that_could_not_be_measured_is_told():
    readings = [(0, 5.0, 2.0), (RATE, 105.0, 3.0)]
    assert cable_run.cancelled_db(readings) == pytest.approx(20)
    with pytest.raises(ControlError, match="held up"):
        cable_run.cancelled_db(readings[:1])


def measured(cable, rate=RATE):
    random, figures = np.random.default_rng(0), CableFigures()

    def exchange(played):
        assert np.abs(played).max() <= 0.5
        late = np.r_[np.zeros(rate // 5), played][: len(played)]
        return cable(late) + 1e-4 * random.standard_normal(len(late))

    measure_cable(exchange, rate, 0.5, figures)
    return figures


@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_a_reversed_cable_with_a_long_delay_reads_rightly_at_any_rate(rate):
    figures = measured(lambda sound: 0.01 - sound, rate)
    assert (figures.round_trip_samples, figures.dropouts) == (rate // 5, 0)
    assert (figures.drift_ppm, figures.gain_db) == pytest.approx((0, 0), abs=0.1)
    assert figures.clips_at_db is None


@pytest.mark.parametrize("frames", [16, 48, 192, 480, 512])
@pytest.mark.parametrize("slips", [False, True])
def test_each_gap_or_slip_is_one_dropout_and_no_drift(frames, slips):
    def cable(sound):
        for start in range(2 * RATE, len(sound) - RATE // 2, RATE):
            rest = sound[start:] if slips else sound[start + frames :]
            filling = sound[start - frames : start] if slips else np.zeros(frames)
            sound = np.r_[sound[:start], filling, rest][: len(sound)]
        return sound

    figures = measured(cable)
    assert (figures.dropouts, figures.drift_ppm) == (3, 0)


def test_soft_saturation_counts_as_clipping():
    figures = measured(lambda sound: np.tanh(4 * sound) / 4)  # its third harmonic is (4·peak)² / 12
    assert (figures.clean_up_to_db, figures.clips_at_db) == pytest.approx((-24.1, -18.1), abs=0.1)


def test_far_too_much_gain_is_named():
    with pytest.raises(ControlError, match="clips even the quietest"):
        measured(lambda sound: np.clip(1000 * sound, -1, 1))


@pytest.mark.parametrize(
    "path", ["/home/Ann Lee/lib/pa.so", r"C:\Users\Ann Lee\pa.dll", r"\\server\Ann Lee\pa.dll"]
)
def test_a_failure_is_reported_with_no_personal_path(tmp_path, monkeypatch, path):
    def refuse(_):
        raise DeviceError(f"PortAudio cannot be loaded (cannot load '{path}': error 5).")

    monkeypatch.setattr(cable_run, "choose_route", refuse)
    profile = tmp_path / "Ann Lee.toml"
    profile.write_text('[audio]\ndevice = "Mic/Line"\nerror_inputs = [4, 3]\n[safety]\nlimit = 0.1')
    with pytest.raises(DeviceError, match=re.escape(path)):
        loopback(profile=str(profile), latency="5ms", out=tmp_path / "report.json")
    text = (tmp_path / "report.json").read_text()
    assert "Lee" not in text
    assert "'[path]': error 5" in text
    asked = json.loads(text)["asked"]
    assert (asked["input"], asked["latency"], asked["limit"]) == (["Mic/Line", 4], 0.005, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": None, "input_device": "USB"}, "both --input-device and --output-device"),
        ({"latency": "5"}, "like 5ms"),
        ({"latency": "nan"}, "like 5ms"),
        ({"limit": 2.0}, "--limit 2 is out of range"),
        ({"sample_rate": 5}, "sample_rate is 5"),
        ({}, "already exists"),
    ],
)
def test_misuse_is_refused_before_any_sound_and_nothing_is_lost(tmp_path, options, message):
    (out := tmp_path / "report.json").write_text("mine")
    with pytest.raises(InputError, match=message):
        loopback(**{"device": "USB", "out": out} | options)
    assert out.read_text() == "mine"
