"""A run and a comparison as a caller gets them: with curves, figures and a notebook display."""

import shutil
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ancrt.arrays import Array
from ancrt.comparisons.comparison import Comparison, Row
from ancrt.errors import InputError
from ancrt.runs import run_folder
from ancrt.runs.conclusions import final_levels
from ancrt.ui.text import change_in_words, plain

if TYPE_CHECKING:
    from ancrt.ui.report.notebook import Figures


class ScratchFolder:
    """A temporary folder that is removed once nothing refers to it, or when Python ends."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="ancrt-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def place_to_record(out: str | Path | None, save: bool) -> tuple[Path | None, ScratchFolder | None]:
    if save:
        return None if out is None else Path(out), None
    if out is not None:
        raise InputError("out names a folder, and save=False asks for none. Leave one out.")
    scratch = ScratchFolder()
    return scratch.path, scratch


class Curve(NamedTuple):
    seconds: Array
    anr_db: Array


class BandLevelArrays(NamedTuple):
    hertz: Array
    before_db: Array
    after_db: Array


@dataclass(frozen=True, eq=False, repr=False)
class RunResult(run_folder.Run):
    """A replay or a live run, read from its folder on demand.

    In a notebook it shows its result, and players for the sound before and after control.
    """

    scratch: ScratchFolder | None = None  # holds the folder of a run that is not saved

    def anr_curve(self) -> Curve:
        """The running ANR, as arrays of `seconds` and `anr_db`. Negative is quieter."""
        points = [(frame.time, frame.anr_db) for frame in self.frames() if frame.anr_db is not None]
        return Curve(*np.reshape(points, (-1, 2)).T)

    def bands(self) -> BandLevelArrays:
        """Third-octave levels over the last quarter: arrays `hertz`, `before_db` and `after_db`."""
        levels = final_levels(self) or {}
        keys = "band_hertz", "bands_before_db", "bands_after_db"
        return BandLevelArrays(*(np.array(levels.get(key, []), float) for key in keys))

    def plot(self) -> "Figures":
        """The report's matplotlib figures, in a dictionary: "anr", "spectra", "bands" and more."""
        from ancrt.ui.report import notebook  # matplotlib is slow to load

        return notebook.run_figures(self)

    def __repr__(self) -> str:
        about = f"{self.info.controller} on {self.info.source}, {self.seconds:.1f} s"
        result = "failed" if self.summary.get("failure") else change_in_words(self.anr_db)
        return plain(f"<Run: {about}, {result}>")

    def _repr_html_(self) -> str:
        from ancrt.ui.report import notebook

        return notebook.run_html(self)


def as_result(run: run_folder.Run, scratch: ScratchFolder | None = None) -> RunResult:
    return RunResult(run.folder, run.info, run.summary, scratch)


def open_run(folder: str | Path) -> RunResult:
    """Open the folder that a replay or a live run recorded, whether or not it has finished."""
    return as_result(run_folder.open_run(folder))


class ComparisonResult:
    """What `compare` returns. In a notebook it shows its table.

    Attributes:
        rows: One for each controller, with the columns of comparison.csv as attributes.
        runs: Each controller's `Run`, by its name.
        folder: Where the table and the runs are.
    """

    def __init__(self, comparison: Comparison, scratch: ScratchFolder | None) -> None:
        self._comparison, self.folder = comparison, comparison.folder
        self.rows: list[Row] = comparison.rows
        self.runs: dict[str, RunResult] = {
            row.variant: as_result(run_folder.open_run(self.folder / row.folder), scratch)
            for row in self.rows
        }

    def plot(self) -> "Figures":
        """Matplotlib figures of all the runs together: "anr", "spectra" and "bands"."""
        from ancrt.ui.report import notebook

        return notebook.comparison_figures(self.runs)

    def __repr__(self) -> str:
        return "\n".join(
            plain(f"{name}: {change_in_words(run.anr_db)}") for name, run in self.runs.items()
        )

    def _repr_html_(self) -> str:
        from ancrt.ui.report import notebook

        return notebook.comparison_html(self.rows)
