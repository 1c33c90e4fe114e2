"""A replay's files are the truth about the simulated duct, however the run ends."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from closed_loop import AUTO_TUNED, RATE, delay, delay_duct, fall_db, through, white

import ancrt
from ancrt.engine.telemetry import Command
from ancrt.live.virtual.device import long_duct
from ancrt.paths.model import PathModel
from ancrt.readers.sound import Sound
from ancrt.runs.run_folder import TRACKS
from ancrt.sim import noises
from ancrt.sim.replay import Replay

NOISE = noises.pink(2, RATE)[:-37]  # it ends inside a block


def replayed(folder, noise, duct, controller=None, watch=None, **options):
    sound = noise if isinstance(noise, Sound) else Sound.from_array(noise, duct.rate)
    settings = ancrt.controller(controller) if isinstance(controller, str | None) else controller
    prepared = Replay(sound, duct, settings, **options)
    return prepared.run(prepared.open_folder(folder), watch)


def tracks(run):
    return {name: soundfile.read(run.folder / f"{name}.wav", always_2d=True)[0] for name in TRACKS}


def assert_obeys_the_duct(run, duct, noise, background=0):
    saved = tracks(run)
    assert {len(track) for track in saved.values()} == {len(noise)}
    reference, residual = noise[:, None], saved["disturbance"]
    for speaker, played in enumerate(saved["speaker"].T):
        residual = residual + through(duct.secondary[:, speaker], played)
        if duct.feedback is not None:
            reference = reference + through(duct.feedback[[speaker]], played)
    disturbance = through(duct.primary, noise) + background
    np.testing.assert_allclose(saved["disturbance"], disturbance, atol=1e-6)
    np.testing.assert_allclose(saved["residual"], residual, atol=1e-6)
    np.testing.assert_allclose(saved["reference"], reference, atol=1e-6)


@pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
def test_the_block_size_changes_no_bit(controller, tmp_path):
    duct = long_duct(RATE)
    usual = replayed(tmp_path / "usual", NOISE, duct, controller)
    assert usual.anr_db < -3
    for size in (1, 37, 512):
        run = replayed(tmp_path / str(size), NOISE, duct, controller, block_size=size)
        np.testing.assert_equal(tracks(run), tracks(usual))
        assert run.events == usual.events


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)], ids=str)
def test_the_files_obey_the_duct_and_give_the_summarys_figure(shape, tmp_path):
    duct = long_duct(RATE, *shape)
    run = replayed(tmp_path, NOISE, duct)
    assert_obeys_the_duct(run, duct, NOISE)
    last = {name: track[-len(NOISE) // 4 :] for name, track in tracks(run).items()}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["format"] == 1
    assert summary["anr_db"] < -10
    assert summary["anr_db"] == pytest.approx(-fall_db(last["disturbance"], last["residual"]), 1e-3)
    assert soundfile.info(tmp_path / "residual.wav").subtype == "FLOAT"


def test_the_files_cover_the_noise_after_a_guard_ends_control(tmp_path):
    duct, noise = delay_duct(), white(5)[:-37]
    run = replayed(tmp_path, noise, duct, secondary_model=PathModel(RATE, -duct.secondary))
    assert "control has ended" in run.summary["failure"]
    assert "identified" not in [event.kind for event in run.events]
    assert_obeys_the_duct(run, duct, noise)
    assert not run.read("speaker", 4 * RATE).any()


def test_the_files_cover_the_noise_after_identification_fails(tmp_path):
    duct = replace(delay_duct(), secondary=delay(10, 0))
    run = replayed(tmp_path, NOISE, duct)
    assert "no microphone hears speaker 1" in run.summary["failure"]
    assert_obeys_the_duct(run, duct, NOISE)
    assert not run.read("speaker").any()


@pytest.mark.parametrize("samples", [1, 2, 799, 800, 801])
def test_a_very_short_noise(samples, tmp_path):
    duct, noise = delay_duct(), white(1)[:samples]
    run = replayed(tmp_path, noise, duct, secondary_model="exact")
    assert run.summary["failure"] is None
    assert_obeys_the_duct(run, duct, noise)


@pytest.mark.parametrize("samples", [100, len(NOISE), 3 * RATE])
def test_a_background_starts_with_the_noise_whatever_its_length(samples, tmp_path):
    duct, background = delay_duct(), 0.1 * white(3)[:samples]
    run = ancrt.replay(NOISE, duct, background=background, out=tmp_path)
    assert_obeys_the_duct(run, duct, NOISE, np.pad(background, (0, len(NOISE)))[: len(NOISE), None])


def test_microphones_above_full_scale_are_saved_unclipped_and_learnt_from(tmp_path):
    duct, noise = replace(delay_duct(), secondary=delay(10, 20)), 40 * white(2)
    run = replayed(tmp_path, noise, duct, secondary_model="exact")
    assert np.abs(run.read("disturbance")).max() > 4
    assert run.anr_db < -25


@pytest.mark.parametrize("rate", [4000, 11025, 48000])
def test_other_rates(rate, tmp_path):
    run = ancrt.replay(white(2, rate=rate), delay_duct(rate=rate), out=tmp_path)
    assert soundfile.info(tmp_path / "speaker.wav").samplerate == rate
    assert run.samples == 2 * rate
    assert run.anr_db < -25


def test_quitting_saves_what_was_played_and_its_true_result(tmp_path):
    def quit_after_two_seconds(update):
        return Command.QUIT if update.frame.time >= 2 else None

    run = replayed(tmp_path, white(5), delay_duct(), watch=quit_after_two_seconds)
    assert run.finished
    assert run.summary["failure"] is None
    assert 2 * RATE <= run.samples <= 2.3 * RATE
    assert run.anr_db < -25  # the noise that returns after the fade-out must not count


def test_memory_does_not_grow_with_length(tmp_path):
    """Of the replay and its files. engine/test_uptime.py does the same for the controllers."""
    plain = ancrt.controller("fxnlms", tuning="paper", taps=64)

    def peak_bytes(seconds):
        noise = Sound(
            "white", RATE, 1, seconds * RATE, lambda: (white(1, seed) for seed in range(seconds))
        )
        tracemalloc.start()
        try:
            options = {"controller": plain, "secondary_model": "exact"}
            replayed(tmp_path / str(seconds), noise, delay_duct(), **options)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(1)  # loads the compiled code
    assert peak_bytes(300) < peak_bytes(100) + 2_000_000  # one track's extra 200 s is 6.4 MB
