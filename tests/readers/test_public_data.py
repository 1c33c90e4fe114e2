"""Files that other people's programs wrote."""

import numpy as np
import pytest
from scipy import io, signal

from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound


def test_every_recording_and_unusual_wav_opens(shared_data):
    files = [*shared_data.glob("noise/*/*"), *shared_data.glob("formats/*/*.wav")]
    assert len(files) >= 8
    for file in files:
        sound = open_sound(file)
        samples = np.concatenate(list(sound.blocks(sound.rate)))
        assert len(samples) == sound.frames
        assert "float" in file.name or 0 < np.abs(samples).max() < 1.5


def test_wide_integers_have_the_scale_of_narrow_ones(shared_data):
    files = sorted(shared_data.glob("formats/scipy/test-8000Hz-le-3ch-5S-*bit.wav"))
    if not files:
        pytest.skip("scipy's sample WAVs are absent")
    for file in files:
        ramp = next(open_sound(file).blocks(8000))
        np.testing.assert_allclose(ramp, [-1, -0.5, 0, 0.5, 1], atol=1e-6)


def test_text_paths_match_numpy(shared_data):
    files = [*shared_data.glob("paths/g168/*"), *shared_data.glob("paths/sugiura/*")]
    assert len(files) == 10
    for file in files:
        assert np.array_equal(read_paths(file, "primary", 8000).taps[0], np.loadtxt(file))


def test_the_measured_rig_is_read_as_a_set(shared_data):
    folder = shared_data / "paths/ntu_4ch"
    secondary = read_paths(folder / "S{mic}{speaker}.mat", "secondary", 16000).taps
    assert secondary.shape == (4, 4, 256)
    assert np.array_equal(secondary[1, 2], io.loadmat(folder / "S23.mat")["S23"].ravel())
    assert read_paths(folder / "P{mic}.mat", "primary", 16000).taps.shape == (4, 256)


def test_the_textbook_duct_has_its_frequency_response(shared_data):
    file = shared_data / "paths/kuo_morgan/TF.mat"
    taps = read_paths(f"{file}:S_z/S_p", "primary", 8000).taps[0]
    stored = io.loadmat(file)
    expected = signal.freqz(stored["S_z"].ravel(), stored["S_p"].ravel())[1]
    np.testing.assert_allclose(signal.freqz(taps)[1], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("file", "rate", "peak"),
    [
        ("formats/rew/w_L.ir-text.txt", 96000, 96000 - round(0.99521875 * 96000)),
        ("formats/arta/untitled_ver_deg0.pir", 48000, 301),
        ("paths/room/rir_clap.wav", 44100, 80),
    ],
)
def test_real_measurements_keep_their_delay(shared_data, file, rate, peak):
    response = read_paths(shared_data / file, "primary")
    assert (response.rate, np.abs(response.taps).argmax()) == (rate, peak)
