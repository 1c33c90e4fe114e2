"""Find the files that a name such as S{mic}{speaker}.mat stands for."""

import itertools
import re
from pathlib import Path

from ancrt.errors import InputError
from ancrt.readers.checks import MOST_REFERENCES, neighbours, require_size

PLACEHOLDER = re.compile(r"\{(mic|speaker)\}")


def find_set(
    pattern: str, folder_and_name: Path, axes: tuple[str, ...]
) -> dict[tuple[int, ...], str]:
    """Each member's spec, by its place along `axes`. Numbers run from 1, or from 0, with no gap."""
    used = set(PLACEHOLDER.findall(pattern))
    if extra := used - set(axes):
        raise InputError(
            f"{pattern}: {{{extra.pop()}}} has no meaning for this path. Use only {{{axes[0]}}}."
        )
    found = _matches(folder_and_name)
    if not found or set(found[0]) != used:
        raise InputError(
            f"{pattern}: no file matches. Each placeholder stands for a number in a file's name."
        )
    numbers = [_numbers(pattern, [match.get(axis, "1") for match in found]) for axis in axes]
    members = {}
    for place in itertools.product(*(range(len(axis)) for axis in numbers)):
        spec = pattern
        for axis, texts, index in zip(axes, numbers, place, strict=True):
            spec = spec.replace(f"{{{axis}}}", texts[index])
        members[place] = spec
    return members


def _matches(path: Path) -> list[dict[str, str]]:
    digits = "[0-9]" if "}{" in path.name else "[0-9]{1,4}"  # S111 could be split two ways
    expression = ""
    for index, part in enumerate(PLACEHOLDER.split(path.name)):
        if index % 2 == 0:
            expression += re.escape(part)
        else:
            expression += f"(?P={part})" if f"<{part}>" in expression else f"(?P<{part}>{digits})"
    matches = (re.fullmatch(expression, name) for name in neighbours(path))
    return [match.groupdict() for match in matches if match]


def _numbers(pattern: str, texts: list[str]) -> list[str]:
    """Every number up to the highest, padded as those found are, so that a gap is noticed."""
    width, values = min(map(len, texts)), [int(text) for text in texts]
    numbers = range(min(1, *values), max(values) + 1)
    require_size(pattern, len(numbers), MOST_REFERENCES, "channels")
    return [f"{number:0{width}}" for number in numbers]
