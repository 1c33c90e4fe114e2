import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from ancrt.errors import InputError
from ancrt.readers.sound import Sound, open_sound

CLIP = np.random.default_rng(0).integers(-20000, 20000, 70_000).astype(np.int16)
SAMPLES = CLIP / 2**15


def whole(sound, rate=None):
    return np.concatenate(list(sound.blocks(rate or sound.rate)))


FORMS = {
    "16-bit": lambda save: save.audio("n.wav", CLIP, subtype="PCM_16"),
    "float": lambda save: save.audio("n.wav", SAMPLES, subtype="FLOAT"),
    "flac": lambda save: save.audio("n.FLAC", CLIP, subtype="PCM_16"),
    "npy": lambda save: save.npy("n.npy", SAMPLES[None]),
    "16-bit npy": lambda save: save.npy("n.npy", CLIP),
    "mat": lambda save: save.mat("n.mat", y=SAMPLES[:, None], Fs=16000),
    "text": lambda save: save.text("n.txt", "\n".join(map(str, SAMPLES))),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_clip_reads_alike_from_every_form(save, form):
    sound = open_sound(FORMS[form](save), file_rate=16000)
    assert (sound.rate, sound.frames, sound.channels) == (16000, len(CLIP), 1)
    np.testing.assert_array_equal(whole(sound), SAMPLES, strict=True)


def test_double_precision_is_kept_and_a_sound_can_be_read_twice(save):
    sound = open_sound(save.audio("n.wav", SAMPLES / 3), file_rate=8000)
    assert sound.rate == 16000
    assert np.array_equal(whole(sound), SAMPLES / 3)
    assert len(whole(sound, 11025)) == sound.length(11025) == 48235


def test_the_channel_in_use_is_told_and_can_be_picked(save):
    file = save.audio("n.wav", np.c_[SAMPLES, -SAMPLES])
    assert open_sound(file).notes == ["n.wav: using channel 1 of 2 (--channel picks another)."]
    for sound in (open_sound(file, channel=2), open_sound(f"{file}:2")):
        assert np.array_equal(whole(sound), -SAMPLES)
    assert whole(open_sound(file, all_channels=True), 8000).shape == (35_000, 2)
    for channel in (0, 3):
        with pytest.raises(InputError, match=f"no channel {channel}. Pick one from 1 to 2"):
            open_sound(file, channel=channel)


def test_a_nan_is_refused_by_position_on_opening(save):
    samples = SAMPLES.copy()
    samples[68_000] = np.nan
    with pytest.raises(InputError, match=r"n\.wav has .* NaN.*sample 68000 .*4\.250 s"):
        open_sound(save.audio("n.wav", samples))
    with pytest.raises(InputError, match="sample 68000"):
        Sound.from_array(samples, 16000)


def test_only_a_background_may_be_silent(save):
    file = save.audio("n.wav", np.zeros(9))
    assert open_sound(file, all_channels=True).frames == 9
    with pytest.raises(InputError, match="all zero"):
        open_sound(file)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda save: save.npy("n.npy", SAMPLES), "does not say its sample rate.*--noise-rate"),
        (lambda save: save.audio("n.wav", SAMPLES[:0]), "holds no samples"),
        (lambda save: save.npz("n.npz", n=np.ones((9, 2, 2)), fs=8000), "a vector or a matrix"),
        (lambda save: "purple", "no such file or shipped recording.*pink"),
    ],
)
def test_refusals(save, make, message):
    with pytest.raises(InputError, match=message):
        open_sound(make(save))


def test_a_shipped_recording_opens_by_name():
    assert open_sound("pile_driver").name == "pile-driver.wav"


@pytest.mark.parametrize("form", ["audio", "npy"])
def test_a_long_file_is_never_held_whole(save, form):
    file = getattr(save, form)("long.npy" if form == "npy" else "long.wav", np.ones(2**21))
    tracemalloc.start()
    total = sum(block.sum() for block in open_sound(file, file_rate=16000).blocks(16000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2**21
    assert peak < 4e6  # the file is 17 MB


def test_reading_and_resampling_a_wav_imports_nothing_heavy():
    code = (
        "import sys; from ancrt.readers.sound import open_sound; import ancrt.readers.responses;"
        "list(open_sound('pink').blocks(8000)); print({'scipy', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_recording_that_was_cut_short_loads_with_a_note(save):
    sound = open_sound(save.binary("cut.wav", FORMS["16-bit"](save).read_bytes()[:2044]))
    assert np.array_equal(whole(sound), SAMPLES[:1000])
    assert "shorter than its header says" in sound.notes[0]
