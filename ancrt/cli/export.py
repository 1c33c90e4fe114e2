"""ancrt export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ancrt.cli import options


def command(
    folder: Annotated[Path, Argument(metavar="RUN_FOLDER", help="A replay or a live run.")],
    taps: Annotated[
        int | None, Option(min=1, metavar="N", help="Give the control filter N taps at most.")
    ] = None,
    feedback_taps: Annotated[
        int | None, Option(min=1, metavar="N", help="Cut the feedback model to N taps.")
    ] = None,
    drift: Annotated[
        float | None,
        Option(
            metavar="DEGREES", help="Design a filter for air this much warmer or colder, in °C."
        ),
    ] = None,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Write a controller that goes on learning on the board.")
    ] = False,
    rule: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --adaptive: fxnlms (the default), or the paper's tnkp-fxfonspn or "
            "nkp-fxfonspn.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save. The default is RUN_FOLDER/export.")
    ] = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a run's filter for a DSP board: fixed, as C, WAV, CSV and .mat, or adaptive, as C."""
    from ancrt.api.exporting import write_export
    from ancrt.ui.text import write_labelled

    with options.saying_when_compiling():
        written = write_export(folder, out, taps, feedback_taps, drift, adaptive, rule, overwrite)
    for label, text in written.lines:
        write_labelled(f"{label:9}", text, wrap=label != "Saved")
    for warning in written.warnings:
        options.warn(warning)
