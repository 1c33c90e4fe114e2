"""A comparison's folder: its table as JSON and as CSV, and a run folder for each row."""

import csv
import io
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from ancrt.comparisons.assessment import Scores
from ancrt.errors import InputError
from ancrt.readers.checks import FORMAT, require_format
from ancrt.readers.saved import replacing
from ancrt.runs.out_folder import COMPARISON, check_folder, dated_folder
from ancrt.runs.records import from_dict, read_json, write_json
from ancrt.runs.run_folder import SUMMARY

JSON, CSV = COMPARISON, "comparison.csv"
FIRST_COLUMNS = (  # in this order for good, as programs may count them
    *("noise", "variant", "attenuation_db", "limit_db", "limit_taps", "gap_db", "seconds_to_10_db"),
    *("loudest_db", "microseconds_per_sample", "guard_trips", "failure", "folder"),
)
# What a spreadsheet would take as the start of a formula, in any cell that it may split off.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@＝＋－＠])")


@dataclass(frozen=True, kw_only=True)
class Row(Scores):
    """One controller on one noise."""

    noise: str
    variant: str
    microseconds_per_sample: float | None  # of processor time, in the control phase
    guard_trips: int
    failure: str | None
    folder: str  # within the comparison's
    shortfall: str | None = None  # why it fell well short


@dataclass(frozen=True)
class Comparison:
    folder: Path
    duct: str
    rate: int
    rows: list[Row]

    def by_noise(self) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row.noise, []).append(row)
        return groups

    def save(self) -> None:
        names = list(FIRST_COLUMNS)
        names += [field.name for field in fields(Row) if field.name not in names]
        rows = [{name: asdict(row)[name] for name in names} for row in self.rows]
        text = io.StringIO()
        csv.writer(text).writerows([names, *(map(_cell, row.values()) for row in rows)])
        about = {"format": FORMAT, "duct": self.duct, "rate": self.rate}
        try:
            write_json(self.folder / JSON, about | {"rows": rows})
            with replacing(self.folder / CSV) as file:
                # Without the byte-order mark, Excel garbles names that are not ASCII.
                file.write(text.getvalue().encode("utf-8-sig", "backslashreplace"))
        except OSError as error:
            raise _unwritable(self.folder, error) from None


def _cell(value: object) -> object:
    if isinstance(value, str):
        return FORMULA_START.sub(r"\1'", value)
    return round(value, 3) if isinstance(value, float) else value


def is_comparison(folder: Path) -> bool:
    return os.path.isfile(folder / JSON)


def open_comparison(folder: Path) -> Comparison:
    stored = read_json(folder / JSON)
    require_format(folder / JSON, stored.get("format"))
    try:
        rows = [from_dict(Row, row) for row in stored["rows"]]
        if any(Path(row.folder).name != row.folder or row.folder == ".." for row in rows):
            raise KeyError("folder")
        return Comparison(folder, stored["duct"], stored["rate"], rows)
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{folder / JSON} is damaged. Run ancrt compare again.") from None


def prepare_folder(
    folder: Path | None, overwrite: bool, runs: Iterable[str], inputs: list[Path]
) -> Path:
    """Make the folder ready for these `runs`, removing only what an earlier comparison wrote."""
    if folder and os.path.exists(folder / SUMMARY):
        raise InputError(f"{folder} holds a run. Give a comparison another --out.")
    try:
        folder = folder or dated_folder("_compare")
        earlier = (
            [row.folder for row in open_comparison(folder).rows] if is_comparison(folder) else []
        )
        if not overwrite and (earlier or (not is_comparison(folder) and (folder / CSV).exists())):
            raise InputError(
                f"{folder} already holds a comparison. Choose another --out, or add --overwrite."
            )
        places = [folder / name for name in {*earlier, *runs}]
        for path in [path for place in places for path in check_folder(place, overwrite, inputs)]:
            path.unlink(missing_ok=True)
        for place in places:
            if place.is_dir() and not any(place.iterdir()):
                place.rmdir()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder or "runs", error) from None
    return folder


def _unwritable(folder: Path | str, error: OSError) -> InputError:
    return InputError(
        f"A comparison cannot be saved in {folder}: {error.strerror}. Choose another --out."
    )
