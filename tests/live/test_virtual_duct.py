import re

import numpy as np
import pytest
from waveguide_bench import PIPE, change, from_noise, from_speakers, guide

from ancrt.live.player import Player
from ancrt.live.virtual.device import long_duct, profile_duct, usual_period
from ancrt.live.virtual.period import SimulatedRig, run_period
from ancrt.profiles.profile import load_profile
from ancrt.profiles.schema import Profile
from ancrt.readers.shipped import shipped
from ancrt.readers.sound import open_sound


def test_a_period_is_the_ducts_convolutions_and_measures_them():
    duct = long_duct(8000, speakers=2, microphones=2, feedback=0.6)
    played = 0.02 * np.random.default_rng(0).standard_normal((3, 800)).astype(np.float32)
    heard, rig = (
        np.zeros_like(played),
        SimulatedRig(duct, Player(open_sound("pink"), duct.rate), 800),
    )
    run_period(rig, played, heard)

    def through(paths, sources):
        return sum(np.convolve(*pair)[:800] for pair in zip(paths, sources, strict=True))

    disturbance = np.array([through([path], played[2:]) for path in duct.primary])
    residual = disturbance + [through(paths, played[:2]) for paths in duct.secondary]
    assert np.abs(np.fft.rfft(duct.feedback, 1 << 16)).max() == pytest.approx(0.6, rel=0.01)
    assert np.allclose(heard[0], played[2] + through(duct.feedback, played[:2]), atol=2e-4)
    assert np.allclose(heard[1:], residual, atol=2e-4)
    assert rig.energies.sum(axis=0) == pytest.approx(
        [np.sum(disturbance**2), np.sum(residual**2)], rel=1e-4
    )


def test_the_command_prints_a_profile_that_fits_and_cleans_up(bench):
    options = "--name", bench.name, "--rate", 16000, "--microphones", 2
    duct = bench.start("virtual-duct", *options)
    try:
        bench.wait(duct, lambda: "ancrt run" in duct.output)
        file = re.search(f"JACK_DEFAULT_SERVER={bench.name} ancrt run --profile (.*)", duct.output)
        audio = load_profile(file[1]).rig()
        assert (audio.sample_rate, audio.error_inputs) == (16000, [2, 3])
        second = bench.start("virtual-duct", *options)
        assert bench.finish(second) == 4
        assert "running already" in second.output
    finally:
        duct.process.terminate()
        assert bench.finish(duct) == 0
    listing = bench.start("devices")
    bench.finish(listing)
    assert "JACK Audio" not in listing.output
    assert bench.name not in listing.output


def test_a_forgotten_server_name_is_pointed_out(bench):
    bench.serve(long_duct(16000))
    bench.environment = {"JACK_DEFAULT_SERVER": f"{bench.name}-misspelt"}
    for program, status in [(bench.run(), 4), (bench.start("devices"), 0)]:
        assert bench.finish(program) == status
        assert "A virtual duct is running" in program.output
        assert f"JACK_DEFAULT_SERVER={bench.name} " in program.output


def test_a_profiles_duct_holds_still_until_a_speaker_sounds_and_then_changes():
    keys = PIPE | {"latency": 40, "changes": [change(0, 0.2, temperature=40)]}
    duct = profile_duct(Profile(control={"rate": 8000}, duct=keys), 16000, print)
    played = 0.02 * np.random.default_rng(0).standard_normal((2, 4000)).astype(np.float32)
    heard, rig = np.zeros_like(played), SimulatedRig(duct, Player(None, duct.rate), 4000)
    run_period(rig, 0 * played, heard)
    run_period(rig, played, heard)
    same = guide(16000, **keys | {"latency": 2 * 40 - usual_period(16000)})
    expected = from_noise(same, played[1]) + from_speakers(same, played[0])
    np.testing.assert_allclose(heard, expected[::-1], atol=2e-4)


def test_the_command_serves_a_profile_that_changes_under_a_run(bench, tmp_path):
    text = (shipped("hw_profiles") / "warming-duct.toml").read_text(encoding="utf-8")
    text = text.replace("48000", "16000").replace("start = 20", "start = 0")
    (file := tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    duct = bench.start("virtual-duct", "--name", bench.name, "--profile", file)
    try:
        bench.wait(duct, lambda: "temperature 20\n" in duct.output)
        assert f"--profile {file}\n" in duct.output
        run = bench.start("run", "--profile", file, "--out", "run")
        bench.control_for(run, 4)
        level, temperature = re.findall(r"(\S+) dB, temperature (\S+)\n", duct.output)[-1]
        run.end()
        assert float(level) < -3
        assert 20.5 < float(temperature) <= 35
    finally:
        duct.process.terminate()
        assert bench.finish(duct) == 0
