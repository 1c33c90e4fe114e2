"""NumPy's .npy and .npz files. Headers are read before data, and nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import reading
from ancrt.readers.formats.contents import BLOCK_FRAMES, Contents, as_columns
from ancrt.readers.formats.variables import Variable, Variables

NPY_SIGNATURE = b"\x93NUMPY"
ZIP_SIGNATURE = b"PK"
NPY_FORM, NPZ_FORM = "a NumPy .npy file", "a NumPy .npz file"


def read_npy(path: Path) -> Contents:
    def mapped() -> Array:
        with reading(path, NPY_FORM):
            return np.load(path, mmap_mode="r", allow_pickle=False)

    def stream() -> Iterator[Array]:
        # Mapping afresh for each block keeps the pages already read out of the resident set.
        for start in range(0, max(shape, default=1), BLOCK_FRAMES):
            yield np.array(as_columns(mapped())[start : start + BLOCK_FRAMES])

    with reading(path, NPY_FORM), path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.kind not in "fiu":
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"{path} holds {held}. Save a plain array of real numbers.")
    return Contents(shape, lambda: np.array(mapped()), stream=stream)


def npz_variables(path: Path) -> Variables:
    variables = {}
    with reading(path, NPZ_FORM), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        for member in members:
            with archive.open(member) as file:
                shape, dtype = _header(file)
            load = partial(_load_member, path, member)
            variables[member.removesuffix(".npy")] = Variable(shape, dtype.kind in "fiuc", load)
        if archive.namelist() and not members:
            raise InputError(f"{path} is an archive. Unpack it, and name a file from inside.")
    return variables


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _load_member(path: Path, member: str) -> Array:
    with (
        reading(path, NPZ_FORM),
        zipfile.ZipFile(path) as archive,
        archive.open(member) as file,
    ):
        return npy.read_array(file, allow_pickle=False)
