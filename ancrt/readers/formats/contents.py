"""What a reader is asked for, and what it finds."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_REFERENCES, require_channel

BLOCK_FRAMES = 2**16
CUT_SHORT = "it is shorter than its header says, so its end may be missing"
PICKED = re.compile(r"(.*?[^./\\]\.\w+):([^\\]*)")  # a name with an extension, and then a pick
CHANNELS = re.compile(r"\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?")  # one, or a range

Item = TypeVar("Item")


@dataclass(frozen=True)
class Source:
    """A file, and what follows a colon after its name: variables, a channel, or both."""

    path: Path
    pick: str | None = None
    rate: int | None = None  # the user's word for it, which settles an unlabelled time column

    @classmethod
    def parse(cls, spec: str | Path, rate: int | None = None) -> Self:
        text = os.path.expanduser(spec)
        if os.path.exists(text):
            return cls(Path(text), None, rate)
        for colon in reversed([match.start() for match in re.finditer(":", text)]):
            if os.path.isfile(text[:colon]):
                return cls(Path(text[:colon]), text[colon + 1 :] or None, rate)
        if missing := PICKED.fullmatch(text):
            return cls(Path(missing[1]), missing[2] or None, rate)
        return cls(Path(text), None, rate)

    @property
    def name(self) -> str:
        return self.path.name + self._suffix

    def __str__(self) -> str:
        return f"{self.path}{self._suffix}"

    @property
    def _suffix(self) -> str:
        return f":{self.pick}" if self.pick else ""


@dataclass(frozen=True, eq=False)
class Contents:
    """The numbers in a file, not yet taken for a noise or a path."""

    shape: tuple[int, ...]
    load: Callable[[], Array]
    rate: float | None = None
    start: float = 0.0  # the time of the first sample, in samples
    notes: list[str] = field(default_factory=list)
    by_column: bool = False  # known to be (frames, channels); an array could be either way round
    stream: Callable[[], Iterator[Array]] | None = None  # (frames, channels), never held whole
    labels: list[str] = field(default_factory=list)  # of a table's columns
    variable: str = ""  # its name, in a file of named arrays
    # The other numbers that are stored with it, by name. None stands for several that differ.
    beside: Callable[[], dict[str, float | None]] = dict
    by_receiver: bool = False  # known to be (microphones, sources, taps)


Found = tuple[Contents, list[int]]  # and the channels, from 1, that were picked from it


def is_channel_list(pick: str) -> bool:
    """As 2, 2,3, 7-24 and 1,3-5 are."""
    return all(map(CHANNELS.fullmatch, pick.split(",")))


def listed(source: Source, pick: str) -> list[str]:
    """The members of a list of channels or names, with each range spelt out."""
    members: list[str] = []
    for part in pick.split(","):
        if not (match := CHANNELS.fullmatch(part)):
            members.append(part.strip())
        elif (first := int(match[1])) <= (last := int(match[2] or first)):
            members += map(str, range(first, last + 1))
        else:
            raise InputError(f"{source}: a range of channels counts up. Write {last}-{first}.")
        if not members[-1] or len(members) > MOST_REFERENCES or len(set(members)) < len(members):
            raise InputError(
                f"{source}: list up to {MOST_REFERENCES} channels, each once, as in "
                f"{source.path}:2,3 or {source.path}:7-24."
            )
    return members


def picked_columns(source: Source, labels: list[str]) -> list[int]:
    """The channels that the source picks, by their numbers or their headings."""
    if not (pick := source.pick):
        return []
    if pick in labels and not is_channel_list(pick):
        return [_headed(source, pick, labels)]
    return [
        int(member) if is_channel_list(member) else _headed(source, member, labels)
        for member in listed(source, pick)
    ]


def _headed(source: Source, pick: str, labels: list[str]) -> int:
    """The column that `pick` heads: exactly, or but for its case and unit."""
    if not any(labels):
        raise InputError(
            f"{source.path} has no named variables, so :{pick} picks nothing. "
            "Leave it out, or give a channel's number."
        )
    bare = [re.sub(r"\s*[(\[].*", "", label).casefold() for label in labels]
    names, name = (labels, pick) if pick in labels else (bare, pick.casefold())
    if names.count(name) != 1:
        problem = "several columns" if name in names else "no column"
        raise InputError(
            f"{source.path} has {problem} headed {pick}. Give a channel's number, or one of: "
            f"{', '.join(labels)[:200]}."
        )
    return names.index(name) + 1


def kept(source: Source, items: Sequence[Item], channels: list[int]) -> list[Item]:
    """The items that stand for these channels."""
    for channel in channels:
        require_channel(source.path, channel, len(items))
    return [items[channel - 1] for channel in channels]


def as_columns(values: Array) -> Array:
    """A vector or a matrix as (frames, channels), taking its longer side for time."""
    values = np.squeeze(values)
    if values.ndim < 2:
        return values.reshape(-1, 1)
    return values.T if values.shape[0] < values.shape[1] else values


def in_blocks(values: Array) -> Iterator[Array]:
    for start in range(0, len(values), BLOCK_FRAMES):
        yield values[start : start + BLOCK_FRAMES]


def full_scale(samples: Array) -> Array:
    """Integer samples on a scale of -1 to 1, as in a WAV file: only 8-bit ones are unsigned."""
    if samples.dtype.kind == "f":
        return np.asarray(samples, np.float64)
    scaled = samples / 2.0 ** (8 * samples.dtype.itemsize - 1)
    return scaled - 1 if samples.dtype.kind == "u" else scaled
