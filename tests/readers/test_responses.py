import pickle
import re
import zipfile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers.responses import read_paths
from ancrt.readers.saved import save_model

WITH_RATE = {
    "wav": lambda save, h: save.audio("h.WAV", h, subtype="FLOAT"),
    "flac": lambda save, h: save.audio("h.flac", h, subtype="PCM_24"),
    "npz": lambda save, h: save.npz("h.npz", ir=h, sample_rate=16000),
    "mat row": lambda save, h: save.mat("h.mat", h=h[None], fs=16000, note="duct", gain=2),
    "mat column": lambda save, h: save.mat("h.MAT", h=h[:, None], Fs=np.uint16(16000)),
    "mat 4": lambda save, h: save.mat("h.mat", "4", h=h, fs=16000.0),
    "mat 7.3": lambda save, h: save.mat73("h.mat", h=h, fs=16000.0),
    "mat with times": lambda save, h: save.mat("h.mat", h=h, t=np.arange(len(h)) / 16000),
    "mat, picked": lambda save, h: f"{save.mat('h.mat', g=-h, h=h, fs=16000)}:h",
    "mat pair": lambda save, h: f"{save.mat('h.mat', b=2 * h, a=2, fs=16000)}:b/a",
    "mat num, den": lambda save, h: save.mat("h.mat", num=h, den=[1, 0], fs=16000),
    "channel": lambda save, h: f"{save.audio('h.wav', np.c_[-h, h])}:2",
    "colon in the name": lambda save, h: save.audio("h.1:2.wav", h),
    "pir": lambda save, h: save.pir("h.pir", h),
    "rew": lambda save, h: save.rew("h.txt", np.r_[np.full(900, 1e-6), h], 900, normalised=True),
}


@pytest.mark.parametrize("form", WITH_RATE)
def test_one_path_reads_alike_from_every_form(save, taps, form):
    response = read_paths(WITH_RATE[form](save, taps), "secondary")
    assert response.rate == 16000
    assert response.taps.shape[:2] == (1, 1)
    padded = np.pad(response.taps[0, 0], (0, len(taps) - response.taps.size))
    np.testing.assert_allclose(padded, taps, atol=1e-12)


def test_a_given_rate_fills_in_or_must_agree(save, taps):
    assert read_paths(save.npy("h.npy", taps), "primary", 8000).rate == 8000
    assert read_paths(save.audio("h.wav", taps), "primary", 16000).rate == 16000
    with pytest.raises(InputError, match=r"h\.wav is at 16000 Hz, but --path-rate .* says 8000"):
        read_paths(save.audio("h.wav", taps), "primary", 8000)
    with pytest.raises(InputError, match=r"h\.npy does not say its sample rate.*--path-rate"):
        read_paths(save.npy("h.npy", taps), "primary")


def test_integer_taps_keep_their_values(save):
    path = save.mat("h.mat", h=np.array([0, 300, -20], np.int16))
    assert read_paths(path, "primary", 8000).taps.tolist() == [[0, 300, -20]]


def test_an_iir_pair_gives_its_decay(save):
    response = read_paths(f"{save.mat('h.mat', b=[0, 1], a=[1, -0.99])}:b/a", "primary", 8000)
    np.testing.assert_allclose(response.taps[0, 1:], 0.99 ** np.arange(response.taps.size - 1))
    assert response.taps.sum() == pytest.approx(100, rel=1e-5)


def test_rew_time_zero_may_fall_between_samples(save):
    def pulse(time):
        return np.exp(-(((time - 20) / 3) ** 2))

    response = read_paths(save.rew("h.txt", pulse(np.arange(300) - 100.37), 100.37), "primary")
    np.testing.assert_allclose(response.taps[0, :100], pulse(np.arange(100)), atol=1e-4)


def test_a_peak_at_time_zero_is_pointed_out(save, taps):
    assert "peaks at time zero" in read_paths(save.rew("h.txt", taps, 5), "primary").notes[0]


def test_paths_keep_their_own_lead_in_when_resampled(save):
    delays = [
        read_paths(save.audio("h.wav", np.eye(400)[lead], 48000), "primary").at_rate(16000, 2)
        for lead in (300, 30)
    ]
    assert [response.taps.argmax() for response in delays] == [102, 12]
    assert [response.taps.sum() for response in delays] == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("form", ["npz", "mat", "mat73"])
def test_arrays_are_microphones_by_speakers_by_taps(save, form):
    paths = np.random.default_rng(0).normal(size=(2, 3, 40))
    file = getattr(save, form)(f"s.{form[:3]}", s=paths, fs=8000)
    np.testing.assert_array_equal(read_paths(file, "secondary").taps, paths)


def test_channels_and_columns_are_microphones(save):
    paths = np.random.default_rng(0).normal(size=(3, 40))
    for file in (
        save.npy("p.npy", paths),
        save.npy("q.npy", paths.T),
        save.audio("p.wav", paths.T),
    ):
        np.testing.assert_array_equal(read_paths(file, "primary", 16000).taps, paths)


def test_a_set_of_files_is_placed_by_its_numbers(save):
    for mic in (1, 2):
        for speaker in (1, 2, 3):
            save.mat(f"S{mic}{speaker}.mat", h=[0] * speaker + [10 * mic + speaker])
    taps = read_paths(save.folder / "S{mic}{speaker}.mat", "secondary", 8000).taps
    assert taps.sum(axis=2).tolist() == [[11, 12, 13], [21, 22, 23]]
    assert taps.argmax(axis=2).tolist() == [[1, 2, 3]] * 2
    assert read_paths(save.folder / "S{mic}2.mat", "primary", 8000).taps.shape == (2, 3)
    (save.folder / "S22.mat").unlink()
    with pytest.raises(InputError, match=r"S22\.mat: there is no such file"):
        read_paths(save.folder / "S{mic}{speaker}.mat", "secondary", 8000)


def test_identified_paths_are_read_from_their_folder(tmp_path, taps):
    save_model(tmp_path, PathModel(8000, taps[None, None], -taps[None], -30.0))
    assert np.array_equal(read_paths(tmp_path, "secondary").taps[0, 0], taps)
    assert np.array_equal(read_paths(tmp_path / "model.npz", "feedback").taps[0], -taps)


def huge_npz(save, _):
    """Its header promises 8 GB, as that of a small file of compressed zeros does."""
    with zipfile.ZipFile(save.folder / "h.npz", "w") as archive, archive.open("h.npy", "w") as file:
        npy.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
        )
    return save.folder / "h.npz"


def huge_mat73(save, _):
    with h5py.File(save.folder / "h.mat", "w") as file:
        file.create_dataset("h", (10**10, 1), "f8", compression="gzip")
    return save.folder / "h.mat"


def mistyped_mat(save, taps):
    savemat(save.folder / "h.mat", {"h": taps, "cell": np.array(["a", 1], object), "z": 1j})
    assert read_paths(f"{save.folder}/h.mat:h", "primary", 8000).taps.size == 64
    data = (save.folder / "h.mat").read_bytes()
    return f"{save.binary('h.mat', data[:176] + bytes([99]) + data[177:])}:h"


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


REFUSED = {
    "no such file. Did you mean h.wav": lambda s, h: s.audio("h.wav", h).with_name("hh.wav"),
    "is a folder": lambda s, h: s.folder,
    "is empty. Save": lambda s, h: s.binary("h.wav", b""),
    "holds no samples": lambda s, h: s.npy("h.npy", h[:0]),
    "is all zero": lambda s, h: s.audio("h.wav", 0 * h),
    "tap 5, counting from 0, is NaN": lambda s, h: s.npy("h.npy", np.where(h > 0.7, np.nan, h)),
    "too large": lambda s, h: s.npy("h.npy", h * 1e300),
    "complex128 values": lambda s, h: s.npy("h.npy", h * 1j),
    "h is complex": lambda s, h: s.mat("h.mat", h=h * 1j),
    r"several arrays: a \(1 x 64\), b.*h.mat:NAME": lambda s, h: s.mat("h.mat", a=h, b=h),
    "no variable sz. Did you mean Sz": lambda s, h: f"{s.mat('h.mat', Sz=h)}:sz",
    "no array of samples": lambda s, h: s.mat("h.mat", ir={"name": "duct"}),
    "two rates": lambda s, h: s.mat("h.mat", h=h, fs=16000, Fs=8000),
    "Hz, not kHz": lambda s, h: s.mat("h.mat", h=h, fs=16),
    "unstable": lambda s, h: f"{s.mat('h.mat', b=h, a=[1, -1.01])}:b/a",
    "denominator starts with 0": lambda s, h: f"{s.mat('h.mat', b=h, a=[1, -0.5])}:a/b",
    "no named variables": lambda s, h: f"{s.audio('h.wav', h)}:left",
    "no channel 3": lambda s, h: f"{s.audio('h.wav', np.c_[h, h])}:3",
    "for microphones or for speakers": lambda s, h: s.audio("h.wav", np.c_[h, h]),
    r"has shape \(64, 20, 2\)": lambda s, h: s.npy("h.npy", np.ones((64, 20, 2))),
    "no file matches": lambda s, h: s.folder / "absent{mic}.wav",
    "minimum-phase": lambda s, h: s.rew("h.txt", h, minimum_phase=True),
    "lost the path's delay": lambda s, h: s.rew("h.txt", h, zero=9),
    "promises 64 samples and holds 30": lambda s, h: cut(s.pir("h.pir", h), 200),
    "promises 64 samples and holds 4": lambda s, h: cut(s.rew("h.txt", h), 305),
    "cannot be read as a MATLAB file": lambda s, h: cut(s.mat("h.mat", h=h), 200),
    "cannot be read as a sound file": lambda s, h: s.binary("h.wav", bytes(range(99))),
    "Git LFS": lambda s, h: s.text("h.wav", "version https://git-lfs.github.com/spec/v1\n"),
    "limit is 1,048,576": lambda s, h: s.audio("h.wav", np.ones(2**20 + 1), subtype="PCM_U8"),
    "2,000,000 lines": lambda s, h: s.text("h.txt", "1\n" * 2_000_000),
    "an array is damaged": mistyped_mat,
    "1,000,000,000 values": huge_npz,
    "10,000,000,000 values": huge_mat73,
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(save, taps, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_paths(REFUSED[message](save, taps), "secondary", 16000)
    assert str(save.folder) in str(refusal.value)


class Trap:
    """Unpickling one creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(save):
    trap = np.array([Trap(save.folder / "sprung")] * 2)
    files = (
        save.npy("a.npy", trap),
        save.npz("b.npz", h=trap),
        save.binary("c.npy", pickle.dumps(trap)),
    )
    for file in (*files, f"{files[1]}:h"):
        with pytest.raises(InputError, match="pickle"):
            read_paths(file, "primary", 8000)
    assert not (save.folder / "sprung").exists()


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_one_long_axis_is_the_taps(save, axis):
    paths = np.random.default_rng(0).normal(size=(2, 3, 40))
    response = read_paths(save.mat("s.mat", S=np.moveaxis(paths, 2, axis), fs=8000), "secondary")
    np.testing.assert_array_equal(response.taps, paths)
    assert ("(microphones, speakers, taps) = (2, 3, 40)" in "".join(response.notes)) == (axis < 2)


@pytest.mark.parametrize(
    ("beside", "delay", "note"),
    [
        ({"delay_samples": 240}, 240, "delay_samples = 240 is put before its taps, as 30 ms"),
        ({"bulkDelayMs": 30}, 240, "put before"),
        ({"sec_delay_s": 0.03, "pri_delay_s": 0.05}, 240, "pri_delay_s = 0.05 is not used"),
        ({"delay_samples": 5}, 0, "have already"),
        ({"delay": 240}, 0, "delay = 240 is not used.*delay_ms or delay_samples"),
        ({"sec_delay": 0.03}, 0, "not used"),
        ({"max_delay_ms": 30}, 0, "not used"),
        ({"delay_ms": 30, "delay_samples": 9}, 0, "are not used"),
        ({"delay_samples": [3, 40]}, 0, "delay_samples is not used"),
        ({"gain": 2, "taps": 64}, 0, "^s.npz: gain = 2 is not used.$"),
    ],
)
def test_no_number_beside_the_taps_is_dropped_in_silence(save, taps, beside, delay, note):
    response = read_paths(save.npz("s.npz", sec=taps, fs=8000, **beside), "primary")
    np.testing.assert_allclose(response.taps[0], np.pad(taps, (delay, 0)), atol=1e-12)
    assert re.search(note, " ".join(response.notes))


def test_a_delay_in_a_header_or_a_macro_counts_too(save, taps):
    table = save.text("h.csv", "# fs = 8000, delay = 30 ms\n" + "\n".join(map(str, taps)))
    code = save.c("h.h", taps, "#define FS 8000\n#define H_DELAY_SAMPLES 240\nfloat h[] = {")
    for file in (table, code):
        assert read_paths(file, "primary").taps.argmax() == 245


def test_a_recording_is_told_from_a_long_or_noisy_response(save):
    noise, time = np.random.default_rng(0).normal(size=16000), np.arange(16000) / 16000
    beating = noise * (1 + np.sin(40 * time)) * (time > 0.2)
    for recording in (noise, 2048 + noise, beating, np.sin(900 * time), np.c_[noise, noise]):
        with pytest.raises(InputError, match=r"looks like a recording.*--disturbance"):
            read_paths(save.audio("take.wav", recording), "secondary")
    for response in (noise * 10**-time, 0.005 * noise + (time == 0.5)):
        assert read_paths(save.audio("h.wav", response), "primary").taps.size == 16000
