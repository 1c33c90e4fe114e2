"""Numbers as C, and the C sources as one header."""

import re
from importlib.resources import files

import numpy as np

from ancrt.arrays import Array

PER_LINE = {"f": 5, "i": 12}  # numbers, by their kind
SMALLEST_TAP = 1e-20  # products with smaller ones would be denormal, which is slow
DESIGN = "anc_design.h"  # the one header that is made for each export
LOCAL_INCLUDE = re.compile(r'^#include "(\w+\.h)"\n', re.MULTILINE)


def literal(value: float) -> str:
    """An integer, or the shortest digits that give this number in single precision."""
    if isinstance(value, int | np.integer):
        return str(value)
    single = np.float32(value if abs(value) > SMALLEST_TAP else 0)
    return np.format_float_scientific(single, trim="0") + "f"


def initialiser(values: Array, indent: str = "") -> str:
    inner = indent + "    "
    if values.ndim > 1:
        lines = [initialiser(row, inner) for row in values]
    else:
        cells, count = list(map(literal, values)), PER_LINE[values.dtype.kind]
        lines = [", ".join(cells[at : at + count]) for at in range(0, len(cells), count)]
    return "{\n" + "".join(f"{inner}{line},\n" for line in lines) + indent + "}"


def defines(**values: float) -> str:
    """`taps=8` gives `#define ANC_TAPS 8`."""
    texts = {
        name.upper(): f"({literal(value)})" if value < 0 else literal(value)
        for name, value in values.items()
    }
    return "".join(f"#define ANC_{name} {text}\n" for name, text in texts.items())


def default(name: str, value: float, meaning: str) -> str:
    """A macro that the user may define first."""
    return f"#ifndef ANC_{name.upper()} /* {meaning} */\n{defines(**{name: value})}#endif\n"


def array(name: str, axes: str, values: Array) -> str:
    """`axes` names the macros that give its shape, as in "speakers taps"."""
    shape = "".join(f"[ANC_{axis.upper()}]" for axis in axes.split())
    kind = "int16_t" if values.dtype.kind == "i" else "float"
    return f"\nstatic const {kind} anc_{name}{shape} = {initialiser(values)};\n"


def source(name: str) -> str:
    return files("ancrt.exports").joinpath("c", name).read_text("ascii")


def single_header(name: str, design: str) -> str:
    """A header with `design`, and each header that it includes, written out in its place."""
    included: set[str] = set()

    def contents(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        text = design if match[1] == DESIGN else source(match[1])
        return LOCAL_INCLUDE.sub(contents, text) + "\n"

    return re.sub(r"\n{3,}", "\n\n", LOCAL_INCLUDE.sub(contents, source(name)))
