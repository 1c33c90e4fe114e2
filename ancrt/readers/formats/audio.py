"""Sound files: whatever libsndfile reads, and the wide-integer WAVs that only scipy reads."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_VALUES, reading, require_size
from ancrt.readers.formats.contents import BLOCK_FRAMES, CUT_SHORT, Contents, full_scale

UNRECOGNISED_FORMAT, UNIMPLEMENTED_FORMAT = 1, 18  # libsndfile's error numbers
FORM = "a sound file"
# How libsndfile logs a size that it corrects: of the samples, or in RF64 and W64 of the file.
CORRECTED_SIZE = re.compile(r"(?:data|SSND|Data Size|Riff size|riff)\s*: (\d+) \(should be (\d+)")


def open_audio(path: Path) -> soundfile.SoundFile:
    # Bytes, because soundfile cannot encode a name that is not valid UTF-8.
    return soundfile.SoundFile(str(path) if os.name == "nt" else os.fsencode(path))


def read_audio(path: Path) -> Contents:
    with reading(path, FORM):
        try:
            with open_audio(path) as file:
                shape, rate = (file.frames, file.channels), file.samplerate
                cut = _is_cut_short(file.extra_info)
        except soundfile.LibsndfileError as error:
            if error.code == UNRECOGNISED_FORMAT:
                raise InputError(
                    f"{path} cannot be read as a sound file, nor is it in any other format that "
                    "ancrt knows. Export it as WAV, .mat or CSV. If it is raw data, name it .bin."
                ) from None
            if error.code != UNIMPLEMENTED_FORMAT:
                raise
            return _read_wide_wav(path)

    def load() -> Array:
        return np.concatenate([np.empty((0, shape[1])), *_blocks(path)])

    notes = [CUT_SHORT] if cut else []
    return Contents(shape, load, rate, notes=notes, by_column=True, stream=lambda: _blocks(path))


def _is_cut_short(log: str) -> bool:
    return any(int(stated) > int(found) for stated, found in CORRECTED_SIZE.findall(log))


def _blocks(path: Path) -> Iterator[Array]:
    with reading(path, FORM), open_audio(path) as file:
        while len(block := file.read(BLOCK_FRAMES, always_2d=True)):
            yield block


def _read_wide_wav(path: Path) -> Contents:
    from scipy.io import wavfile

    require_size(path, path.stat().st_size, 8 * MOST_VALUES, "bytes of wide integers")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that it skips
        rate, samples = wavfile.read(path)
    values = full_scale(samples if samples.ndim == 2 else samples[:, None])
    return Contents(values.shape, lambda: values, rate, by_column=True)
