import numpy as np
import pytest

from ancrt.readers.sound import open_sound
from ancrt.readers.units import to_full_scale

NOISE = np.random.default_rng(0).normal(size=20_000)
NOISE = (NOISE - NOISE.mean()) / np.abs(NOISE).max()


def scaled(save, *signals):
    files = [save.npz(f"{n}.npz", x=signal, fs=8000) for n, signal in enumerate(signals)]
    sounds = to_full_scale([open_sound(file) for file in files])
    return [np.concatenate(list(sound.stream())) for sound in sounds], " ".join(sounds[0].notes)


@pytest.mark.parametrize(
    "samples",
    [
        np.round(6000 * NOISE),
        np.round(2048 + 600 * NOISE),
        np.round(2048 + 600 * NOISE).astype(np.uint16),
        np.round(2048 + 600 * NOISE).astype(np.int16),
        np.round(6000 * NOISE).astype(np.int32),
        34 * NOISE,
        1.65 + 0.3 * NOISE,
    ],
)
def test_counts_pascals_and_volts_are_brought_to_full_scale(save, samples):
    (result,), note = scaled(save, samples)
    assert 0.125 < np.abs(result).max() <= 0.25
    np.testing.assert_allclose(result / result.std(), NOISE / NOISE.std(), atol=0.01)
    assert "scaled to fit" in note


@pytest.mark.parametrize(
    "samples", [NOISE, 1e-4 * NOISE, 1.3 * NOISE, np.r_[0.1 * NOISE, 40], np.sign(NOISE)]
)
def test_what_could_be_on_a_sound_cards_scale_is_left_alone(save, samples):
    (result,), note = scaled(save, samples)
    assert (result.tolist(), note) == (samples.tolist(), "")


def test_a_pair_shares_one_factor(save):
    (reference, disturbance), _ = scaled(save, 0.5 * NOISE, 20 * NOISE)
    np.testing.assert_allclose(disturbance, 40 * reference)
    assert np.abs(disturbance).max() <= 0.25
