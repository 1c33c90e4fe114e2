"""The struct that the ITA-Toolbox saves as .ita: channels in columns, in time or in frequency."""

from functools import partial

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_VALUES, require_size
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.header_values import BEARING
from ancrt.readers.formats.names import leaf, words
from ancrt.readers.formats.variables import Variable, Variables

MOST_LABELS = 4096


def with_ita_objects(source: Source, variables: Variables) -> Variables:
    """Each such struct's `data` as samples in time, without the fields that only describe it."""
    for name in [name for name in variables if leaf(name) == "data" and name != "data"]:
        scope = name.removesuffix("data")
        fields = {
            key.removeprefix(scope).replace("/", "."): one
            for key, one in variables.items()
            if key.startswith(scope)
        }
        described = "samplingRate" in fields and _text(fields, "domain") in ("time", "freq")
        if described and len(shape := fields["data"].shape) == 2 and shape[1] <= MOST_LABELS:
            variables = {
                key: one
                for key, one in variables.items()
                if not key.startswith(scope)
                or key == f"{scope}samplingRate"
                or (one.size == 1 and BEARING.intersection(words(key)))
            } | {name: _samples(source, fields)}
    return variables


def _text(fields: Variables, name: str) -> str:
    return fields[name].text if name in fields else ""


def _number(fields: Variables, name: str) -> float:
    """One, if it is not there."""
    known = name in fields and fields[name].numeric and fields[name].size == 1
    return float(fields[name].load().real.item()) if known else 1.0


def _samples(source: Source, fields: Variables) -> Variable:
    frames, channels = fields["data"].shape
    notes = []
    if _text(fields, "domain") == "freq":
        frames = 2 * frames - (2 if _number(fields, "evenSamples") else 1)
        notes.append("it holds a whole spectrum, which is transformed back to time")
    if (factor := _number(fields, "dataFactor")) != 1:
        notes.append(f"it is multiplied by its dataFactor, {factor:g}")
    labels = tuple(_text(fields, f"channelNames.{one + 1}") for one in range(channels))
    load = partial(_in_time, source, fields, frames, factor)
    return Variable((frames, channels), True, load, notes=tuple(notes), labels=labels)


def _in_time(source: Source, fields: Variables, frames: int, factor: float) -> Array:
    """An energy signal's spectrum is its plain DFT. A power signal's holds each line's RMS."""
    require_size(source, fields["data"].size, MOST_VALUES)
    data = fields["data"].load() * factor
    if _text(fields, "domain") == "time":
        return data
    if (kind := _text(fields, "signalType")) not in ("energy", "power") or frames < 2:
        raise InputError(
            f"{source.path} holds a spectrum, but not the signalType that says how it is scaled. "
            "Save it in the time domain."
        )
    if kind == "power":
        scales = np.full(len(data), frames / np.sqrt(2))
        scales[0] = frames
        if frames % 2 == 0:
            scales[-1] = frames * np.sqrt(2)
        data = data * scales[:, None]
    return np.fft.irfft(data, frames, axis=0)
