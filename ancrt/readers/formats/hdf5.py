"""HDF5: Acoular's recordings, MATLAB's version 7.3, and datasets that h5py wrote."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_VALUES, MOST_VARIABLES, reading, require_size
from ancrt.readers.formats.contents import BLOCK_FRAMES, as_columns
from ancrt.readers.formats.matlab import NUMERIC_CLASSES
from ancrt.readers.formats.variables import NOT_NUMBERS, Variable, Variables

SIGNATURE = b"\x89HDF\r\n\x1a\n"
SMALLEST_USER_BLOCK = 512  # bytes, or any doubling of that; MATLAB puts its header in one
FORM = "an HDF5 or MATLAB 7.3 file"
DEEPEST_GROUP = 8
BLOCK_VALUES = 2**22
CHUNK_CACHE_BYTES = 2**26  # so that a compressed chunk is not unpacked anew for each block
LIBRARY_ATTRIBUTES = ("MATLAB_", "EXTDIM", "_N")  # MATLAB's, PyTables' and netCDF's


def is_hdf5(path: Path) -> bool:
    """The signature stands at the start, or after a user block."""
    with reading(path, "a file"), path.open("rb") as file:
        offset, size = 0, path.stat().st_size
        while offset < size:
            file.seek(offset)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return True
            offset = max(2 * offset, SMALLEST_USER_BLOCK)
    return False


def open_hdf5(path: Path, **options: Any) -> Any:
    try:
        import h5py
    except (ImportError, ValueError) as error:  # the second, if it was built for another NumPy
        raise InputError(
            f"{path} is an HDF5 file, and h5py cannot be loaded ({str(error)[:100]}). "
            "Run: pip install --upgrade 'h5py>=3.11'"
        ) from None
    return h5py.File(path, "r", **options)


def hdf5_variables(path: Path) -> Variables:
    """Datasets as GROUP/NAME, and attributes that are numbers as OWNER.NAME."""
    variables: Variables = {}
    with reading(path, FORM), open_hdf5(path) as file:
        for name, variable in _walk(path, file, ""):
            variables[name] = variable
            require_size(path, len(variables), MOST_VARIABLES, "or more variables")
    return variables


def _walk(path: Path, group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    import h5py

    yield from _attributes(group, prefix)
    for key in group:
        # MATLAB's own bookkeeping starts with #, and a link could lead to another file.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item, name = group[key], prefix + key
        if isinstance(item, h5py.Dataset) and _is_numeric(item):
            yield name, _dataset(path, name, item)
            yield from _attributes(item, f"{name}.")
            continue
        if isinstance(item, h5py.Dataset):
            yield from _matlab_other(path, name, item)
            continue
        yield name, NOT_NUMBERS
        if isinstance(item, h5py.Group) and name.count("/") < DEEPEST_GROUP:
            yield from _walk(path, item, f"{name}/")


def _matlab_other(path: Path, name: str, item: Any) -> Iterator[tuple[str, Variable]]:
    """Text, or references: to the members of a cell array, or to one field of several structs."""
    import h5py

    small = item.shape is not None and item.size <= MOST_VARIABLES and is_stored_here(item)
    if small and _matlab_class(item) == "char" and not item.attrs.get("MATLAB_empty", 0):
        yield name, Variable.of_text("".join(map(chr, item[()].ravel())))
        return
    yield name, NOT_NUMBERS
    if small and h5py.check_ref_dtype(item.dtype) and "#refs#" in item.file:
        outer, _, field = name.rpartition("/")
        for place, reference in enumerate(np.ravel(item[()]), 1):
            member = item.file[reference]
            label = f"{name}/{place}" if _matlab_class(item) else f"{outer}/{place}/{field}"
            if isinstance(member, h5py.Dataset) and _is_numeric(member):
                yield label, replace(_dataset(path, member.name, member), nested=True)
            elif isinstance(member, h5py.Dataset) and _matlab_class(member) == "char":
                yield from _matlab_other(path, label, member)


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else kind


def is_stored_here(dataset: Any) -> bool:
    return not (dataset.external or dataset.is_virtual)


def _attributes(item: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    for key in item.attrs:
        stored = item.attrs.get_id(key)
        is_number = stored.shape in ((), (1,)) and stored.dtype.kind in "fiu"
        if is_number and not key.startswith(LIBRARY_ATTRIBUTES):
            yield prefix + key, Variable.of(item.attrs[key])


def _dataset(path: Path, name: str, item: Any) -> Variable:
    require_size(f"{path}:{name}", math.prod(item.chunks or ()), MOST_VALUES, "values in a chunk")
    reverse = "MATLAB_class" in item.attrs  # it stores its axes last first
    shape = item.shape[::-1] if reverse else item.shape
    streams = not reverse and item.ndim in (1, 2) and item.dtype.kind in "fiu"
    stream = partial(_blocks, path, name) if streams else None
    return Variable(shape, True, partial(_load, path, name, reverse), stream)


def _is_numeric(dataset: Any) -> bool:
    return (
        (_matlab_class(dataset) or "double") in NUMERIC_CLASSES
        and dataset.shape is not None
        and not dataset.attrs.get("MATLAB_empty", 0)
        and is_stored_here(dataset)
        and (dataset.dtype.kind in "fiuc" or dataset.dtype.names == ("real", "imag"))
    )


def _load(path: Path, name: str, reverse: bool) -> Array:
    with reading(path, FORM), open_hdf5(path) as file:
        values = np.asarray(file[name][()])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if reverse else values


def _blocks(path: Path, name: str) -> Iterator[Array]:
    """The longer side is time, as in `as_columns`."""
    with reading(path, FORM), open_hdf5(path, rdcc_nbytes=CHUNK_CACHE_BYTES) as file:
        data = file[name]
        frames = max(data.shape)
        step = min(BLOCK_FRAMES, BLOCK_VALUES * frames // data.size)
        for start in range(0, frames, step):
            if data.ndim == 1:
                yield as_columns(data[start : start + step])
            elif data.shape[0] == frames:
                yield data[start : start + step]
            else:
                yield data[:, start : start + step].T
