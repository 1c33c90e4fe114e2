"""Choose among the named arrays of a file, and find the rate and the other numbers beside them."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import HIGHEST_RATE, MOST_CHANNELS, MOST_VALUES, require_size, suggestion
from ancrt.readers.formats.contents import Contents, Found, Source, is_channel_list, picked_columns
from ancrt.readers.formats.header_values import BEARING
from ancrt.readers.formats.iir import cascade_response, impulse_response
from ancrt.readers.formats.names import dotted, leaf, names_a_rate, nearness, squashed, words
from ancrt.readers.formats.spectrum_files import frequency_response
from ancrt.readers.formats.time_axis import (
    SLOWEST_IMPLIED_RATE,
    TimeAxis,
    agreed_rate,
    read_time_axis,
)

# Compared in lower case and without underscores.
TIME_NAMES = {"t", "time", "times", "ts", "tms", "timems", "tus", "timeus"}
INTERVAL_NAMES = {"dt", "ts", "deltat", "sampletime", "sampleinterval", "samplingperiod"}
FREQUENCY_NAMES = {"f", "freq", "freqs", "frequency", "frequencies", "fhz", "freqhz", "frequencyhz"}
SPECTRUM_WORDS = {"mag", "magnitude", "phase", "db", "spl", "re", "real", "im", "imag", "frf"}
IIR_NAMES = (("num", "den"), ("numerator", "denominator"), ("b", "a"))
BOOKKEEPING = {"format", "version", "errordb"}
UNNAMED = "samples"  # the name of an array that its file gives none
MOST_NAMES_SHOWN = 12
MOST_STREAMED_VALUES = 2**32


@dataclass(frozen=True)
class Variable:
    """An array that is described by its file's index, and loaded only if it is wanted."""

    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], Array]
    stream: Callable[[], Iterator[Array]] | None = None  # as in `Contents`
    notes: tuple[str, ...] = ()
    text: str = ""  # what it holds, if that is not numbers
    nested: bool = False  # in a struct or a cell: it is taken unasked only if nothing else could be
    labels: tuple[str, ...] = ()  # one for each column, if it is known to be (frames, channels)

    @classmethod
    def of(cls, values: Array | float, *notes: str) -> Self:
        """One that has been read already."""
        array = np.asarray(values)
        return cls(array.shape, True, lambda: array, notes=notes)

    @classmethod
    def of_text(cls, text: str) -> Self:
        return cls((), False, lambda: np.empty(0), text=text)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Variables = dict[str, Variable]
NOT_NUMBERS = Variable((), False, lambda: np.empty(0))


def load_variable(source: Source, variables: Variables, name: str) -> Array:
    if name not in variables:
        raise InputError(
            f"{source.path} has no variable {name}.{suggestion(name, variables)} "
            f"It holds: {_listed(variables)}."
        )
    if not variables[name].numeric:
        raise InputError(f"{source.path}: {name} is not an array of numbers. {_SAVE_PLAINLY}")
    require_size(f"{source.path}:{name}", variables[name].size, MOST_VALUES)
    values = variables[name].load()
    if values.dtype.kind not in "fiu":
        raise InputError(f"{source.path}: {name} is complex. Save the real signal, in time.")
    return values


def pick_variable(source: Source, variables: Variables) -> Found:
    """FILE, FILE:NAME, FILE:CHANNELS or FILE:NAME:CHANNELS."""
    name, _, last = (source.pick or "").rpartition(":")
    labels = {label.casefold() for one in variables.values() for label in one.labels if label}
    headings = all(part.strip().casefold() in labels for part in last.split(","))
    if source.pick in variables or not (is_channel_list(last) or headings):
        return _choose_variable(source, variables), []
    contents = _choose_variable(replace(source, pick=name or None), variables)
    return contents, picked_columns(replace(source, pick=last), contents.labels)


def _choose_variable(source: Source, variables: Variables) -> Contents:
    """The variable that the user named, or the only one that could be meant."""
    pick = _full_name(source, variables)
    name, *denominator = _split(pick, variables)
    if name not in variables or not variables[name].numeric:
        load_variable(source, variables, name)  # says why not
    near = {
        other: variable
        for other, variable in variables.items()
        if variable.numeric and other not in (name, *denominator)
        if nearness(other, name) is not None
    }
    _refuse_spectrum(source, variables, name)
    apart = _settings_apart(variables, name)
    rate = _rate(source, near, name)
    if rate is None and source.rate is None:
        rate = _rate(source, apart, name)
    if denominator or (squashed(name) == "sos" and variables[name].shape[1:] == (6,)):
        parts = [load_variable(source, variables, part) for part in (name, *denominator)]
        label = f"{source.path}:{pick}"
        taps, notes = (
            impulse_response(label, *parts) if denominator else cascade_response(label, *parts)
        )
        contents = Contents(taps.shape, lambda: taps, rate, notes=notes)
    else:
        contents = _array(source, variables, name, near, rate)
    return replace(contents, variable=name, beside=_beside(near, apart, name, variables[name]))


def _full_name(source: Source, variables: Variables) -> str:
    """A field may be written a.b or a/b. A struct or a group stands for its only array."""
    if not source.pick:
        return _only_candidate(source, variables)
    if source.pick in variables and variables[source.pick].numeric:
        return source.pick
    pick = dotted(source.pick)
    if (outer := pick.partition(".")[0]) in variables and variables[outer].nested:
        return outer  # a struct that could not be listed, and that says why when it is loaded
    inside = {name: one for name, one in variables.items() if dotted(name).startswith(f"{pick}.")}
    same = [name for name, one in variables.items() if dotted(name) == pick and one.numeric]
    return same[0] if same else _only_candidate(source, inside) if inside else source.pick


def _settings_apart(variables: Variables, pick: str) -> Variables:
    """The numbers in structs or groups that hold no array, such as `setup.fs` beside `h`."""
    numeric = {name: one for name, one in variables.items() if one.numeric}
    owners = {dotted(name).partition(".")[0] for name, one in numeric.items() if one.size > 1}
    return {
        name: one
        for name, one in numeric.items()
        if nearness(name, pick) is None and dotted(name).partition(".")[0] not in owners
    }


_SAVE_PLAINLY = (
    "Save the samples as a plain array, or in a struct; objects and pickles are not read."
)


def _split(pick: str, variables: Variables) -> list[str]:
    """A name, or a numerator's and a denominator's. In HDF5, names hold slashes too."""
    for name in (pick, pick.lstrip("/")):
        if name in variables:
            return [name]
    pairs = [[pick[: cut.start()], pick[cut.end() :]] for cut in re.finditer("/", pick)]
    return next((pair for pair in pairs if pair[0] in variables), [pick])


def _array(
    source: Source, variables: Variables, name: str, near: Variables, rate: float | None
) -> Contents:
    variable = variables[name]
    if variable.stream:
        require_size(f"{source.path}:{name}", variable.size, MOST_STREAMED_VALUES)
    else:
        variables = {name: Variable.of(load_variable(source, variables, name))}
    timing, notes = _timing(source, near, max(variable.shape, default=0), rate), [*variable.notes]
    for numerator, denominator in IIR_NAMES:
        if squashed(name) == numerator and (found := _named(near, {denominator})):
            notes.append(f"if {found[0]} is its denominator, write {name}/{found[0]}")
    return Contents(
        variables[name].shape,
        lambda: load_variable(source, variables, name),
        agreed_rate(source, rate, timing.rate),
        timing.start,
        notes,
        by_column=bool(variable.labels),
        stream=variable.stream,
        labels=[*variable.labels],
    )


def _named(variables: Variables, names: set[str]) -> list[str]:
    return [
        name for name, variable in variables.items() if variable.numeric and squashed(name) in names
    ]


def _is_setting(name: str, variable: Variable) -> bool:
    """A number, or a delay for each path."""
    return variable.size == 1 or ("delay" in words(name) and variable.size <= MOST_CHANNELS**2)


def _only_candidate(source: Source, variables: Variables) -> str:
    numeric = {name: one for name, one in variables.items() if one.numeric and one.size > 1}
    arrays = [name for name, one in numeric.items() if not _is_setting(name, one)] or [*numeric]
    for pair in IIR_NAMES:
        found = [_named(variables, {part}) for part in pair]
        if all(len(names) == 1 for names in found):
            (numerator,), (denominator,) = found
            if set(arrays) <= {numerator, denominator} and (
                len(pair[1]) > 1 or _starts_with_one(source, variables, denominator)
            ):
                return f"{numerator}/{denominator}"
    candidates = [name for name in arrays if squashed(name) not in TIME_NAMES] or arrays
    candidates = [name for name in candidates if not variables[name].nested] or candidates
    if not candidates:
        raise InputError(
            f"{source.path} has no array of samples; it holds: {_listed(variables)}. "
            f"{_SAVE_PLAINLY}"
        )
    if len(candidates) > 1:
        signals = [name for name in candidates if squashed(name) not in FREQUENCY_NAMES]
        if signals and all(SPECTRUM_WORDS.intersection(words(name)) for name in signals):
            _refuse_spectrum(source, variables, signals[0])
        choices = _listed({name: variables[name] for name in candidates})
        raise InputError(
            f"{source.path} holds several arrays: {choices}. "
            f"Pick one with {source.path}:NAME, or a numerator and a denominator "
            f"with {source.path}:NUM/DEN."
        )
    return candidates[0]


def _starts_with_one(source: Source, variables: Variables, name: str) -> bool:
    """As a denominator does. Otherwise `a` and `b` could be any two arrays."""
    return np.ravel(load_variable(source, variables, name))[:1].tolist() == [1]


def _refuse_spectrum(source: Source, variables: Variables, name: str) -> None:
    axes = [variables[axis].size for axis in _named(variables, FREQUENCY_NAMES)]
    if SPECTRUM_WORDS.intersection(words(name)) and variables[name].size in axes:
        raise frequency_response(source, f"{name} stands beside its frequencies")


def _rate(source: Source, near: Variables, pick: str) -> float | None:
    """The rate that is stored nearest to the array, or else one over its sample interval."""
    scalars = [name for name, variable in near.items() if variable.size == 1]
    ranks = {
        name: (nearness(name, pick) or 0, not names_a_rate(name))
        for name in scalars
        if names_a_rate(name, pick)
    }
    rate, nearest = None, max(ranks.values(), default=None)
    for name, rank in ranks.items():
        if rank == nearest:
            rate = agreed_rate(source, rate, float(load_variable(source, near, name).item()))
    for name in scalars:
        if rate is None and squashed(name) in INTERVAL_NAMES:
            interval = float(load_variable(source, near, name).item())
            if 1 / HIGHEST_RATE <= interval <= 1 / SLOWEST_IMPLIED_RATE:
                rate = 1 / interval
    return rate


def _timing(source: Source, near: Variables, length: int, rate: float | None) -> TimeAxis:
    for name in _named(near, TIME_NAMES):
        if near[name].size == length > 1:
            times = np.ravel(load_variable(source, near, name)).astype(np.float64)
            return read_time_axis(f"{source.path}:{name}", times, leaf(name), rate or source.rate)
    return TimeAxis()


def _beside(
    near: Variables, apart: Variables, pick: str, picked: Variable
) -> Callable[[], dict[str, float | None]]:
    def load() -> dict[str, float | None]:
        found: dict[str, float | None] = dict.fromkeys(filter(_bears, apart))
        for name, variable in near.items():
            if names_a_rate(name, pick) or squashed(name) in INTERVAL_NAMES | BOOKKEEPING:
                continue
            if _is_setting(name, variable):
                values = variable.load()
                alike = values.dtype.kind in "fiu" and len(np.unique(values)) == 1
                value = float(values.flat[0]) if alike else None
                if _bears(name) or value not in {*picked.shape, picked.size} - {1}:
                    found[name] = value
            elif _bears(name):
                found[name] = None
        return found

    return load


def _bears(name: str) -> bool:
    return not BEARING.isdisjoint(words(name))


def _listed(variables: Variables) -> str:
    names = [
        f"{name} ({' x '.join(map(str, variable.shape)) or 1})" if variable.numeric else name
        for name, variable in sorted(variables.items(), key=lambda item: item[1].size < 2)
    ]
    more = ", ..." if len(names) > MOST_NAMES_SHOWN else ""
    return ", ".join(name[:80] for name in names[:MOST_NAMES_SHOWN]) + more or "nothing"
