"""A run's controller, written for a DSP board."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from ancrt.errors import InputError
from ancrt.exports.adaptive_header import ADAPTIVE_HEADER
from ancrt.exports.exporter import export_adaptive, export_run
from ancrt.exports.filter_files import NAMES
from ancrt.runs.run_folder import Run, open_run
from ancrt.ui.export_lines import adaptive_lines, export_warnings, fixed_lines
from ancrt.ui.text import plain


@dataclass(frozen=True, repr=False)
class ExportedFiles:
    """What `export` wrote. It prints as the command's own summary.

    Attributes:
        folder: Where the files are.
        files: Their paths.
        attenuation_db: What the written filter removes in simulation. None with no audio to try.
    """

    folder: Path
    files: list[Path]
    attenuation_db: float | None
    lines: list[tuple[str, str]]  # each with its label
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join(f"{label:9}{plain(text)}" for label, text in self.lines)


def export(
    run: Run | str | Path,
    out: str | Path | None = None,
    *,
    taps: int | None = None,
    feedback_taps: int | None = None,
    drift: float | None = None,
    adaptive: bool = False,
    rule: str | None = None,
    overwrite: bool = False,
) -> ExportedFiles:
    """Write a run's filter as C, as `ancrt export` does. The keywords are that command's flags.

    `out` is a folder, by default `export` within the run's. A fixed filter that a change of
    temperature would make louder gives a `UserWarning`.
    """
    if out is None and getattr(run, "scratch", None):
        raise InputError("The run was not saved, so it has no folder to export into. Give out.")
    for name, count in (("taps", taps), ("feedback_taps", feedback_taps)):
        if count is not None and not (isinstance(count, int) and count > 0):
            raise InputError(f"{name} is {count!r:.40}. Give a whole number, from 1.")
    written = write_export(run, out, taps, feedback_taps, drift, adaptive, rule, overwrite)
    for warning in written.warnings:
        warnings.warn(warning, stacklevel=2)
    return written


def write_export(
    run: Run | str | Path,
    out: str | Path | None,
    taps: int | None,
    feedback_taps: int | None,
    drift: float | None,
    adaptive: bool,
    rule: str | None,
    overwrite: bool,
) -> ExportedFiles:
    if adaptive and drift is not None:
        raise InputError("--drift is for a fixed filter, and --adaptive follows the air. Give one.")
    if rule is not None and not adaptive:
        raise InputError("--rule says how an adaptive controller learns. Add --adaptive.")
    run = run if isinstance(run, Run) else open_run(run)
    folder = run.folder / "export" if out is None else Path(out)
    if adaptive:
        learning = export_adaptive(run, folder, taps, feedback_taps, overwrite, rule)
        names, lines, cautions = [ADAPTIVE_HEADER], list(adaptive_lines(learning, run)), []
        result: float | None = learning.start_performance.judged_db
    else:
        fixed = export_run(run, folder, taps, feedback_taps, overwrite, drift)
        names, lines, cautions = [*NAMES], [*fixed_lines(fixed, run)], [*export_warnings(fixed)]
        result = fixed.performance.judged_db if fixed.performance else None
    if failure := run.summary.get("failure"):
        lines.append(("Note", f"The run failed: {failure}"))
    lines.append(("Saved", f"{folder}: {', '.join(names)}"))
    return ExportedFiles(folder, [folder / name for name in names], result, lines, cautions)
