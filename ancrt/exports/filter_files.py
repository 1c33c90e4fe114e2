"""Write a fixed filter as C headers, and as WAV, CSV and MATLAB files."""

import io
import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import numpy as np
import soundfile
from scipy.io import savemat

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.c_header import c_header
from ancrt.exports.cmsis_header import CMSIS_HEADER, cmsis_header
from ancrt.exports.q15 import Q15_HEADER, q15_header
from ancrt.readers.saved import replacing

HEADER = "anc_filter.h"
NAMES = (
    *(HEADER, Q15_HEADER, CMSIS_HEADER, "filter.mat"),
    *("weights.wav", "weights.csv", "feedback.wav", "feedback.csv"),
)
USE = (
    "x = reference - feedback * speaker; speaker = -weights * x, where * is convolution. "
    "Subtract the feedback first: on the raw reference the filter can howl."
)
USE_WITH_MICROPHONES = (
    "x = input - feedback * speaker; speaker = -weights * x, where * is convolution. The inputs "
    "are any references and then the error microphones, whose feedback is the secondary path. "
    "Subtract the feedback first: on the raw inputs the filter can howl."
)


def usage(fixed: BoardFilter) -> str:
    return USE_WITH_MICROPHONES if fixed.microphones else USE


def require_room(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not overwrite and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another --out, or add --overwrite."
        )


def write_files(fixed: BoardFilter, folder: Path) -> None:
    """A duct with no feedback gets a model of one zero, so that every export has the same files."""
    contents = {HEADER: c_header(fixed).encode(), "filter.mat": _mat(fixed)}
    contents |= {Q15_HEADER: q15_header(fixed).encode(), CMSIS_HEADER: cmsis_header(fixed).encode()}
    inputs = [f"reference{number + 1}" for number in range(fixed.references)]
    inputs += [f"microphone{number + 1}" for number in range(fixed.microphones)]
    speakers = [f"speaker{number + 1}" for number in range(fixed.speakers)]
    for name, paths, ends in (
        ("weights", fixed.weights, product(speakers, inputs)),
        ("feedback", fixed.feedback, product(inputs, speakers)),
    ):
        columns = paths.reshape(-1, paths.shape[2]).T
        labels = [f"{source}_to_{sink}" for sink, source in ends]
        contents[f"{name}.wav"] = _wav(columns, fixed)
        contents[f"{name}.csv"] = _csv(columns, fixed, labels)
    save_files(folder, contents)


def save_files(folder: Path, contents: dict[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            with replacing(folder / name) as file:
                file.write(data)
    except OSError as error:
        raise InputError(
            f"The export cannot be written in {folder}: {error.strerror}. Choose another --out."
        ) from None


def _mat(fixed: BoardFilter) -> bytes:
    """With one input, both arrays are (speakers, taps), as a run's are."""
    single, file = fixed.inputs == 1, io.BytesIO()
    weights = fixed.weights[:, 0] if single else fixed.weights
    feedback = fixed.feedback[0] if single else fixed.feedback
    numbers = {"fs": float(fixed.rate), "limit": fixed.limit}
    savemat(file, {"weights": weights, "feedback": feedback, **numbers, "usage": usage(fixed)})
    return file.getvalue()


def _wav(columns: Array, fixed: BoardFilter) -> bytes:
    file = io.BytesIO()
    with soundfile.SoundFile(
        file, "w", fixed.rate, columns.shape[1], "FLOAT", format="WAV"
    ) as sound:
        sound.comment = usage(fixed)
        sound.write(columns)
    return file.getvalue()


def _csv(columns: Array, fixed: BoardFilter, labels: list[str]) -> bytes:
    file = io.BytesIO()
    use = usage(fixed).replace(",", "").replace(";", " and")
    header = f"{use}\nfs = {fixed.rate}\n{','.join(labels)}"
    np.savetxt(file, columns.astype(np.float32), "%.8e", ",", header=header)
    return file.getvalue()
