"""MATLAB's .mat files up to version 7, through scipy. Version 7.3 is HDF5."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_VALUES, MOST_VARIABLES, reading, require_size
from ancrt.readers.formats.variables import NOT_NUMBERS, Variable, Variables

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# From MathWorks' "MAT-File Format", for version 5.
MAT5_HEADER_BYTES = 128
MATRIX_TYPE, COMPRESSED_TYPE = 14, 15
NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
NUMBER_CLASSES, COMPLEX_FLAG = range(6, 16), 0x800
KNOWN_TYPES = NUMBER_TYPES | {MATRIX_TYPE, 16, 17, 18}  # the last are text
CONTAINER_CLASSES = (1, 2, 3)  # cell, struct and object
BYTE_ORDERS, TAG_BYTES = {b"IM": "<", b"MI": ">"}, 8
MOST_STRUCT_BYTES = 8 * MOST_VALUES  # of a file's structs and cells, which are read to be listed
FORM = "a MATLAB file"

Element = tuple[int, int, int]


def mat_variables(path: Path) -> Variables:
    """A struct's field is named a.b, and a member of a cell or struct array by its place from 1."""
    from scipy.io import whosmat

    variables: Variables = {}
    with reading(path, FORM), path.open("rb") as file:
        index = [one for one in enumerate(whosmat(file)) if not one[1][0].startswith("__")]
        room = MOST_STRUCT_BYTES
        for place, (name, shape, kind) in index:
            load = partial(_load_mat, path, name, kind)
            variables[name] = Variable(shape, kind in NUMERIC_CLASSES, load)
            if kind not in ("struct", "cell"):
                continue
            try:
                alone = _unpacked(path, file, place, room)
                room -= len(alone)
                variables |= _members(path, name, alone)
            except InputError as error:  # the file's other arrays can still be read
                variables[name], room = Variable((2,), True, partial(_fail, error), nested=True), 0
    return variables


def _fail(error: InputError) -> Array:
    raise error


def _unpacked(path: Path, file: IO[bytes], place: int, room: int) -> bytes:
    """A file of just one of the variables, not compressed, so that its tags can be checked."""
    file.seek(0)
    header = file.read(MAT5_HEADER_BYTES)
    order = BYTE_ORDERS[header[-2:]]
    elements = _elements(file, order, MAT5_HEADER_BYTES, file.seek(0, 2))
    kind, start, stop = next(islice(elements, place, None))
    size = stop - start
    if kind == COMPRESSED_TYPE:
        file.seek(start)
        tag = zlib.decompressobj().decompress(file.read(2**16), TAG_BYTES)
        size = max(size, struct.unpack(f"{order}II", tag)[1])
    cure = "Save the samples as a plain array, or with -v7.3."
    require_size(path, MOST_STRUCT_BYTES - room + size, MOST_STRUCT_BYTES, "bytes in structs", cure)
    file.seek(start - TAG_BYTES)
    data = file.read(stop - start + TAG_BYTES)
    if kind == COMPRESSED_TYPE:
        data = zlib.decompressobj().decompress(data[TAG_BYTES:], size + TAG_BYTES)
    return header + data


def _members(path: Path, name: str, alone: bytes) -> Variables:
    from scipy.io import loadmat

    with reading(path, FORM), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        _check_tags(io.BytesIO(alone), inside=True)
        # Only `mat_dtype` keeps a whole-numbered double from turning into a small integer, but it
        # drops imaginary parts. Those are then read again without it.
        members = dict(_walk(name, loadmat(io.BytesIO(alone), mat_dtype=True)[name]))
        if complaints:
            stored = _walk(name, loadmat(io.BytesIO(alone))[name])
            members |= {key: one for key, one in stored if np.iscomplexobj(one.load())}
    require_size(path, len(members), MOST_VARIABLES, "variables")
    return members


def _walk(name: str, values: Any) -> Iterator[tuple[str, Variable]]:
    if type(values) is not np.ndarray:  # an object, a function or a sparse matrix
        yield name, NOT_NUMBERS
    elif values.dtype.kind in "fiuc":
        yield name, replace(Variable.of(values), nested=True)
    elif values.dtype.kind == "U":
        yield name, Variable.of_text("".join(values.ravel()))
    elif values.dtype.names:
        for place, member in enumerate(values.ravel("F"), 1):
            owner = f"{name}.{place}" if values.size > 1 else name
            for field in values.dtype.names:
                yield from _walk(f"{owner}.{field}", member[field])
    elif values.dtype.kind == "O":
        for place, member in enumerate(values.ravel("F"), 1):
            yield from _walk(f"{name}.{place}", member)


def _load_mat(path: Path, name: str, kind: str) -> Array:
    from scipy.io import loadmat

    with reading(path, FORM), path.open("rb") as file:
        _check_tags(file)
        values = loadmat(file, variable_names=[name])[name]
    # MATLAB stores whole-numbered doubles as small integers; the class says what they are.
    return values if np.iscomplexobj(values) else values.astype(kind, copy=False)


def _check_tags(file: IO[bytes], inside: bool = False) -> None:
    """scipy crashes the process on an array whose numbers are of no known type."""
    order = BYTE_ORDERS.get(file.read(MAT5_HEADER_BYTES)[-2:])
    if order is None:
        return  # version 4, which has no tags
    waiting, count = list(_elements(file, order, MAT5_HEADER_BYTES, file.seek(0, 2))), 0
    while waiting:
        kind, start, stop = waiting.pop()
        if kind != MATRIX_TYPE or start == stop:
            continue
        file.seek(start + TAG_BYTES)
        (flags,) = struct.unpack(f"{order}I", file.read(4))
        # The flags take 16 bytes; then come the shape, the name and the numbers.
        parts = list(islice(_elements(file, order, start + 16, stop), 2 * MOST_VARIABLES))
        kinds = [part for part, _, _ in parts[2:]]
        whole = len(kinds) == 1 + bool(flags & COMPLEX_FLAG) and NUMBER_TYPES.issuperset(kinds)
        if flags & 0xFF in NUMBER_CLASSES and not whole:
            raise ValueError("an array is damaged")
        if inside:
            _check_member(file, order, flags & 0xFF, parts)
            waiting += parts
            if (count := count + 1) > MOST_VARIABLES:
                raise ValueError(f"a struct or a cell has over {MOST_VARIABLES} members")


def _check_member(file: IO[bytes], order: str, kind: int, parts: list[Element]) -> None:
    """scipy also makes room for as many members as a struct or a cell claims to have."""
    if not KNOWN_TYPES.issuperset(part for part, _, _ in parts):
        raise ValueError("an array is damaged")
    if kind in CONTAINER_CLASSES:
        _, start, stop = parts[0]
        file.seek(start)
        shape = np.frombuffer(file.read(min(stop - start, 256)), f"{order}i4")
        if math.prod(np.abs(shape).tolist()) > MOST_VARIABLES:
            raise ValueError(f"a struct or a cell has over {MOST_VARIABLES} members")


def _elements(file: IO[bytes], order: str, start: int, stop: int) -> Iterator[Element]:
    """The type of each tagged element, and where its data starts and stops."""
    while start + 8 <= stop:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # a small element, whose data is inside its tag
            kind, size = kind & 0xFFFF, 0
        yield kind, start + 8, start + 8 + size
        start += 8 + size + (0 if kind == COMPRESSED_TYPE else -size % 8)
