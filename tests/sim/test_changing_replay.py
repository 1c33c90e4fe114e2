"""Replays in a duct given by its dimensions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from waveguide_bench import PIPE, change, from_noise, from_speakers

import ancrt
from ancrt.analysis.delays import causality_margin_ms
from ancrt.controllers.settings import make_settings
from ancrt.errors import InputError
from ancrt.profiles.schema import Profile
from ancrt.readers.sound import Sound
from ancrt.sim.noises import pink
from ancrt.sim.replay import Replay

RATE = 8000
NOISE = pink(3, RATE)
CALM = {"source_reflection": 0.1, "outlet_reflection": -0.2, "latency": 8}
EVERYTHING = {
    "damper_position": 2.8,
    "replay_seconds": 3,
    "wind": 1e-4,
    "distortion": 0.5,
    "changes": [change(2, 1, temperature=22, flow=1, damper=0.1, coil_heating=10)],
}


def profile(**keys):
    return Profile(name="pipe", control={"rate": RATE}, duct=PIPE | CALM | keys)


def test_a_run_cancels_and_can_be_recomputed_from_its_speaker_signal_and_settings(tmp_path):
    duct = ancrt.load_duct(profile(**EVERYTHING))
    run = ancrt.replay(NOISE, pickle.loads(pickle.dumps(duct)), out=tmp_path / "run")
    noise, reference, speaker, disturbance, residual = (
        run.read(name).ravel()
        for name in ("noise", "reference", "speaker", "disturbance", "residual")
    )
    assert residual[RATE : 2 * RATE].std() < 0.1 * disturbance.std()
    again = ancrt.load_duct(Profile(control={"rate": RATE}, duct=run.settings["duct"])).waveguide
    alone, sound = from_noise(again, NOISE), from_speakers(again, speaker)
    np.testing.assert_allclose([disturbance, noise], alone, atol=1e-6)
    np.testing.assert_allclose([residual, reference], alone + sound, atol=1e-6)
    assert run.info.duct == "pipe (modelled)"


def test_the_block_size_changes_nothing_and_the_noise_is_looped_to_the_length_asked(tmp_path):
    wander = {"fan_speed": 0.1, "temperature": 1, "seconds": 10}
    duct = ancrt.load_duct(profile(replay_seconds=2.5, wander=wander))
    residuals = []
    for size in (None, 77):
        sound = Sound.from_array(NOISE[:RATE], RATE)
        replay = Replay(sound, duct, make_settings(), secondary_model="exact", block_size=size)
        residuals.append(replay.run(replay.open_folder(tmp_path / str(size))).read("residual"))
    assert len(residuals[0]) == 2.5 * RATE
    np.testing.assert_array_equal(*residuals)


def test_a_duct_too_short_for_its_latency_says_so():
    duct = ancrt.load_duct(profile(), latency=80)
    margin = causality_margin_ms(RATE, duct.primary, duct.secondary)
    assert margin == pytest.approx(1000 * (1.6 / 343.2 - 80 / RATE), abs=0.3)


def test_a_copy_with_other_paths_is_those_paths():
    duct = ancrt.load_duct(profile())
    assert duct.waveguide is not None
    assert replace(duct, feedback=None).waveguide is None


@pytest.mark.parametrize("kind", ["primary", "secondary", "feedback"])
def test_one_path_file_cannot_be_mixed_in(kind, tmp_path):
    np.save(tmp_path / "path.npy", np.ones(4))
    with pytest.raises(InputError, match="by its dimensions"):
        ancrt.load_duct(profile(), path_rate=RATE, **{kind: tmp_path / "path.npy"})
