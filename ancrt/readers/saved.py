"""Identified paths, true paths and weights, as .npz files that numpy alone can read."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.paths.model import PathModel, count_references
from ancrt.paths.timing import Timing
from ancrt.readers.checks import (
    FORMAT,
    MOST_REFERENCES,
    first_unusable,
    require_file,
    require_format,
    whole_rate,
)
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.numpy_files import npz_variables
from ancrt.readers.formats.variables import load_variable

MODEL, DUCT, WEIGHTS = "model.npz", "duct.npz", "weights.npz"  # their names in a run folder
MODEL_RANKS = {"secondary": 3, "feedback": 2, "error_db": 0}
MODEL_RANKS |= {"secondary_error": 2, "feedback_error": 2, "distortion": 0}  # absent in older files
MODEL_RANKS |= {"observation": 3, "observation_error_db": 0}  # only with virtual microphones
BY_REFERENCE = {"feedback", "feedback_error", "weights"}  # with several, these have one more axis
RENAME_TRIES, RENAME_PAUSE_SECONDS = 10, 0.01  # outlasts a monitor's read, and stalls no run


class FileInUseError(PermissionError):
    """Windows will not replace a file while another program has it open."""


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write a file so that a reader finds the old one or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
            # ext4 flushes a rename only over an existing file; a power cut would empty a new one.
            if not path.exists() and not file.closed:
                file.flush()
                with suppress(OSError):  # not every file system can
                    os.fsync(file.fileno())
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _rename(partial: Path, path: Path) -> None:
    for _ in range(RENAME_TRIES):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(RENAME_PAUSE_SECONDS)
    raise FileInUseError(errno.EACCES, "it is read-only, or open in another program", str(path))


def save_arrays(path: Path, rate: int, **arrays: Array | float | None) -> None:
    present: dict[str, Any] = {name: value for name, value in arrays.items() if value is not None}
    with replacing(path) as file:
        np.savez(file, format=FORMAT, rate=rate, **present)


def load_arrays(place: str | Path, name: str, **ranks: int) -> tuple[int, dict[str, Array]]:
    """The rate, and those of the arrays named in `ranks` that are there. The first must be."""
    path = _in_folder(place, name)
    if os.path.isdir(place) and not path.exists():
        raise InputError(f"{place} holds no {name}. Name a run that got far enough to save it.")
    require_file(path)
    variables, wanted = npz_variables(path), {"format": 0, "rate": 0} | ranks
    arrays = {
        key: load_variable(Source(path), variables, key) for key in wanted if key in variables
    }
    if "format" in arrays and arrays["format"].size == 1:
        require_format(path, arrays["format"].item())
    for key in list(wanted)[:3]:
        if key not in arrays:
            raise InputError(f"{path} has no '{key}'. Name a run folder, or the {name} in one.")
    for key, values in arrays.items():
        fits = 0 <= values.ndim - wanted[key] <= (key in BY_REFERENCE)
        if not fits or not values.size or first_unusable(values) is not None:
            raise InputError(f"{path}: its '{key}' is damaged. Make the file again with a new run.")
    rate = whole_rate(path, arrays["rate"].item())
    return rate, {key: arrays[key].astype(np.float64) for key in ranks if key in arrays}


def save_model(place: str | Path, model: PathModel) -> None:
    """Save identified paths in a file, or in a run folder."""
    known = model.error_db is not None and np.isfinite(model.error_db)
    save_arrays(
        _in_folder(place, MODEL),
        model.rate,
        secondary=model.secondary,
        feedback=model.feedback,
        error_db=model.error_db if known else None,
        secondary_error=model.secondary_error,
        feedback_error=model.feedback_error,
        distortion=model.distortion,
        observation=model.observation,
        observation_error_db=model.observation_error_db,
        drift_ppm=1e6 * model.timing.drift or None,
        references=model.references if model.references != 1 else None,
    )


def load_model(place: str | Path) -> PathModel:
    """Load identified paths from a file, or from a run folder."""
    rate, arrays = load_arrays(place, MODEL, **MODEL_RANKS, references=0, drift_ppm=0)
    timing = Timing(float(arrays.pop("drift_ppm", 0)) / 1e6)
    references = int(arrays.pop("references", 1))
    secondary, feedback = arrays["secondary"], arrays.get("feedback")
    observation = arrays.pop("observation", None)
    if observation is not None and sum(observation.shape[:2]) != len(secondary):
        raise InputError(f"{place}: its paths disagree on the virtual microphones. Identify again.")
    by_speaker = [one for key, one in arrays.items() if one.ndim and key != "secondary"]
    counts = {count_references(arrays[key]) for key in BY_REFERENCE & arrays.keys()}
    if counts - {references} or not 0 <= references <= MOST_REFERENCES:
        raise InputError(
            f"{place}: its paths disagree on the number of references. Identify again."
        )
    if any(one.shape[-2] != secondary.shape[1] for one in by_speaker):
        raise InputError(f"{place}: its paths disagree on the number of speakers. Identify again.")
    figures: dict[str, Any] = {key: float(one) for key, one in arrays.items() if one.ndim == 0}
    figures |= {key: np.abs(one) for key, one in arrays.items() if key.endswith("_error")}
    figures["observation"] = observation
    return PathModel(rate, secondary, feedback, **figures, references=references, timing=timing)


def save_weights(
    place: str | Path, weights: Array, rate: int, references: int | None = None
) -> None:
    """Save a (speakers, [inputs,] taps) filter. Its first `references` inputs are references."""
    save_arrays(_in_folder(place, WEIGHTS), rate, weights=weights, references=references)


def load_weights(
    place: str | Path, rate: int | None = None, references: int | None = None
) -> Array:
    """Load a (speakers, [inputs,] taps) filter, for this rate and so many references if given."""
    saved_rate, arrays = load_arrays(place, WEIGHTS, weights=2, references=0)
    weights = arrays["weights"]
    learnt_with = int(arrays.get("references", weights[0].size // weights.shape[-1]))
    if references not in (None, learnt_with):
        raise InputError(
            f"{place}: these weights are for {learnt_with} reference(s), but this rig has "
            f"{references}. Use weights from a run on this rig."
        )
    if rate not in (None, saved_rate):
        raise InputError(
            f"{place}: these weights were learnt at {saved_rate} Hz, and control runs at {rate} "
            "Hz. Use that rate, or start without them."
        )
    return weights


def saved_path(place: str | Path, kind: str) -> str | None:
    """The FILE:NAME of a path in a run folder or in one of its files; None for anything else."""
    files = [Path(place, name) for name in (MODEL, DUCT)] if os.path.isdir(place) else [Path(place)]
    for path in files:
        if path.suffix == ".npz" and os.path.isfile(path) and path.stat().st_size:
            variables = npz_variables(path)
            if {"format", "rate", "secondary", kind} <= variables.keys():
                load_arrays(path, path.name, secondary=3)
                return f"{path}:{kind}"
    return None


def _in_folder(place: str | Path, name: str) -> Path:
    return Path(place, name) if os.path.isdir(place) else Path(place)
