"""ancrt monitor."""

from pathlib import Path
from typing import Annotated

import typer

from ancrt.cli import options


def command(
    folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="A run's --out folder.")],
    no_dashboard: options.NoDashboardOption = False,
) -> None:
    """Watch a run from another terminal. Leaving does not stop the run."""
    from ancrt.runs.run_folder import open_run
    from ancrt.ui.monitor import monitor

    monitor(open_run(folder), dashboard=not no_dashboard)
