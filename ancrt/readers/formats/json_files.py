"""JSON: a list of numbers, or objects that hold such lists at any depth."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_VALUES, MOST_VARIABLES, reading, require_size
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.variables import NOT_NUMBERS, UNNAMED, Variable, Variables

BEGINNING = re.compile(r"""\s*+(\[\s*+)?\{\s*+"[^"\n]*"\s*:""")
QUOTED_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
MOST_CONTAINERS = 2**20  # each takes some 200 bytes


def is_json(source: Source, text: str) -> bool:
    return source.path.suffix.lower() == ".json" or BEGINNING.match(text) is not None


def json_variables(source: Source, text: str) -> Variables:
    """A member of an object is named OUTER.INNER, and one of a list by its place from 1."""
    require_size(source, text.count(","), MOST_TEXT_VALUES, "numbers as text")
    require_size(source, text.count("[") + text.count("{"), MOST_CONTAINERS, "lists and objects")
    variables: Variables = {}
    with reading(source.path, "JSON"):
        try:
            document = json.loads(text, parse_int=float)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{source.path}, line {error.lineno}, column {error.colno}, is not JSON: "
                f"{error.msg}. Correct it, or save it again."
            ) from None
        for keys, variable in _walk(source, document, ()):
            variables[".".join(keys) or UNNAMED] = variable
            require_size(source, len(variables), MOST_VARIABLES, "or more variables")
    return variables


def _walk(
    source: Source, node: Any, keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Variable]]:
    if isinstance(node, dict) and node and all(key == str(n) for n, key in enumerate(node)):
        node = list(node.values())  # a column, as pandas writes it
    if _is_records(node):
        node = {key: [record.get(key) for record in node] for key in node[0]}
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _walk(source, value, (*keys, key))
    elif node is not None and (values := _numbers(node)) is not None:
        yield keys, Variable.of(values)
    elif isinstance(node, list) and node and all(isinstance(one, list | dict) for one in node):
        for place, value in enumerate(node, 1):
            yield from _walk(source, value, (*keys, f"{'' if keys else UNNAMED + '.'}{place}"))
    elif isinstance(node, list) and 2 * sum(type(cell) is float for cell in node) > len(node):
        place = next(
            place
            for place, cell in enumerate(node)
            if _numbers(cell) is None or isinstance(cell, list)
        )
        problem = f"{'.'.join(keys) or UNNAMED} has {node[place]!r:.30} as value {place + 1}"
        yield keys, Variable((len(node),), True, partial(_refuse, source, problem))
    else:
        yield keys, NOT_NUMBERS


def _refuse(source: Source, problem: str) -> Array:
    raise InputError(f"{source.path}: {problem}, which is not a number. Correct it.")


def _is_records(node: Any) -> bool:
    """Whether it is a table's rows, each as an object."""
    return (
        isinstance(node, list)
        and len(node) > 1
        and all(isinstance(row, dict) and row.keys() == node[0].keys() for row in node)
        and not any(isinstance(value, list | dict) for value in node[0].values())
    )


def _numbers(node: Any) -> Array | None:
    """A null among numbers becomes NaN, so that it is refused by its position."""
    cells = np.array(node, dtype=object)
    for cell in cells.ravel():
        quoted = type(cell) is str and len(cell) < 40 and QUOTED_NUMBER.fullmatch(cell)
        if not (type(cell) is float or cell is None or quoted):
            return None
    return cells.astype(np.float64)
