"""The closing lines of a run: its result, and where to hear it."""

from pathlib import Path

from ancrt.analysis.scores import guard_trips
from ancrt.runs.conclusions import final_levels, shortfall
from ancrt.runs.duct_change import final_movement
from ancrt.runs.run_folder import Run
from ancrt.ui.invocation import command_line
from ancrt.ui.text import change_in_words, counted, write_labelled, write_line
from ancrt.ui.wording import caveats, describe_band, describe_rank

SHOWN_GUARDS = 3  # the latest; the run folder has them all


def print_outcome(run: Run) -> None:
    """A failure's own message is left to the caller, who prints it on standard error."""
    write_line("")
    for label, text in _outcome(run):
        write_labelled(f"{label:9}", text, wrap=label in ("Why", "Paths"))


def report_command(folder: Path) -> str:
    return command_line("report", folder)


def _outcome(run: Run) -> list[tuple[str, str]]:
    if not _has_control(run):
        return [*result_lines(run), ("Saved", f"{run.folder} (no control was recorded)")]
    estimated = " (estimated)" if run.info.mode == "live" else ""
    sounds = [
        ("Before", f"{run.folder / 'disturbance.wav'}{estimated}"),
        ("After", str(run.folder / "residual.wav")),
    ]
    report = "Report", report_command(run.folder)
    return [*result_lines(run), *(sounds if _samples(run) else []), report]


def _samples(run: Run) -> int:
    return int(run.summary.get("samples", 0)) if run.finished else run.samples


def _has_control(run: Run) -> bool:
    return bool(_samples(run) or (run.whole_run and run.seconds))


def result_lines(run: Run) -> list[tuple[str, str]]:
    """What the run achieved, and why not more. Each line has a label."""
    warnings = [("Note", text) for text in caveats(run)]
    if not _has_control(run):
        return warnings
    lines = [("Result", _result(run, _samples(run) / run.info.rate or run.seconds))]
    lines += _levels(run)
    if (measured := run.summary.get("measured_db")) is not None:
        lines.append(("Measured", f"{change_in_words(measured)} with control on than off"))
    if rank := describe_rank(run):
        lines.append(("Filter", rank))
    if moved := final_movement(run):
        lines.append(("Paths", f"followed: {moved.describe()}"))
    if trips := guard_trips(run.events):
        lines.append(("Guards", counted(len(trips), "trip")))
        lines += [("", f"{trip.time:.1f} s: {trip.message}") for trip in trips[-SHOWN_GUARDS:]]
    return [*lines, *(("Why", reason) for reason in shortfall(run)), *warnings]


def _levels(run: Run) -> list[tuple[str, str]]:
    if (levels := final_levels(run)) is None:
        return []
    weighted = change_in_words(levels["after_dba"] - levels["before_dba"]).replace("dB", "dB(A)")
    if run.info.mode == "live":
        weighted += " within the control band"
    rise, band = levels["worst_rise_db"], describe_band(levels["worst_band_hertz"])
    if round(rise, 1) > 0:
        lines = [("Bands", f"{weighted}; the worst third octave, {band}, rose by {rise:.1f} dB")]
    else:
        lines = [("Bands", f"{weighted}; no third octave rose")]
    if run.info.full_scale_db:
        spl = "{before_db:.1f} to {after_db:.1f} dB SPL, {before_dba:.1f} to {after_dba:.1f} dB(A)"
        lines.append(("Levels", f"from {spl.format(**levels)}"))
    return lines


def _result(run: Run, seconds: float) -> str:
    if (anr_db := run.anr_db) is None:
        return "no figure: the last quarter was silent, or the controller diverged"
    estimate = " (estimate)" if run.info.mode == "live" else ""
    if run.summary.get("anr_is_bound"):
        estimate = " at worst (the model is too unsure to say more)"
    return f"{change_in_words(anr_db)}{estimate} over the last quarter of {seconds:.1f} s"
