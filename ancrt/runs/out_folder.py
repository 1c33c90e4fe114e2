"""Make a folder ready for a run, without losing anything that is in it."""

import itertools
import os
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ancrt.errors import InputError
from ancrt.readers import saved
from ancrt.runs.digest import DIGEST
from ancrt.runs.locks import is_held
from ancrt.runs.records import read_json
from ancrt.runs.run_folder import NOISE, SETTINGS, SUMMARY, TRACKS, Run, open_run
from ancrt.runs.telemetry_log import TELEMETRY
from ancrt.runs.wav_track import HEADER

RUNS = Path("runs")
COMPARISON = "comparison.json"
RUN_FILES = (
    *(f"{track}.wav" for track in (*TRACKS, NOISE)),
    *(saved.MODEL, saved.DUCT, saved.WEIGHTS, DIGEST, TELEMETRY, SETTINGS, SUMMARY),
)


def dated_folder(suffix: str = "") -> Path:
    """Create a new folder under runs/, named for the local date and time."""
    RUNS.mkdir(exist_ok=True)
    stem = time.strftime("%Y-%m-%d_%H-%M-%S") + suffix
    for count in itertools.count(1):
        folder = RUNS / (stem if count == 1 else f"{stem}_{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> list[Path]:
    """Refuse a folder that a run may not use; else list the earlier run's files, to be removed."""
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if os.path.exists(folder / COMPARISON):
        raise InputError(f"{folder} holds a comparison. Give a run another --out.")
    earlier = _earlier_run(folder)
    ours = _claimed_files(earlier)
    for name in RUN_FILES:
        if name not in ours and name != f"{NOISE}.wav":  # only some runs need that name
            require_free(folder / name)
    if earlier and earlier.running:
        raise InputError(f"{folder} is being recorded by another run. Choose another --out.")
    if earlier and not overwrite and _is_worth_keeping(earlier):
        raise InputError(f"{folder} already holds a run. Choose another --out, or add --overwrite.")
    files = [folder / name for name in ours]
    if {path.resolve() for path in inputs} & {path.resolve() for path in files}:
        raise InputError(f"{folder} holds the sound that this run reads. Choose another --out.")
    return files + [part for name in ours for part in folder.glob(f".{name}.*.part")]  # of a kill


def set_aside_damaged_run(folder: Path, inputs: Iterable[Path], unattended: bool) -> None:
    """Move what a power cut left of a run into a subfolder, so that a new one can start.

    With no summary to vouch for them the files could be anybody's, so none is deleted. An
    `unattended` run has nobody to clear its folder, and asks for no sign that they were a run's.
    """
    earlier = _earlier_run(folder)
    if is_held(folder / TELEMETRY) or os.path.exists(folder / COMPARISON):
        return
    if not (unattended or (earlier is None and _shows_a_damaged_run(folder))):
        return
    in_use = {path.resolve() for path in inputs}
    unclaimed = [folder / name for name in RUN_FILES if name not in _claimed_files(earlier)]
    found = [path for path in unclaimed if os.path.lexists(path) and path.resolve() not in in_use]
    if not found:
        return
    places = (folder / f"damaged-{count}" for count in itertools.count(1))
    place = next(place for place in places if not os.path.lexists(place))
    place.mkdir()
    for path in [*found, *folder.glob(".*.part")]:
        path.rename(place / path.name)
    warnings.warn(
        f"{folder} held files of no readable run, as a power cut can leave. They are now in "
        f"{place}, which you may delete.",
        stacklevel=2,
    )


def _shows_a_damaged_run(folder: Path) -> bool:
    try:
        read_json(folder / SUMMARY)
    except InputError:
        return any(os.path.lexists(folder / name) for name in (SUMMARY, TELEMETRY))
    return False


def _claimed_files(run: Run | None) -> list[str]:
    claimed = run.summary.get("files") if run else None
    return [name for name in RUN_FILES if isinstance(claimed, list) and name in claimed]


def require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path.parent} holds a {path.name} that this ancrt did not record, and a run would "
            "overwrite it. Move it, or choose another --out."
        )


def _earlier_run(folder: Path) -> Run | None:
    try:
        return open_run(folder)
    except InputError:
        return None


def _is_worth_keeping(run: Run) -> bool:
    """A run that ended before it had audio or identified paths must not block its own retry."""
    recorded = any(
        path.exists() and path.stat().st_size > HEADER.size
        for path in (run.folder / f"{track}.wav" for track in TRACKS)
    )
    with suppress(InputError):
        recorded = recorded or bool((whole := run.whole_run) and whole["seconds"])
    identified = run.finished and not run.summary.get("failure")
    return recorded or (identified and (run.folder / saved.MODEL).exists())
