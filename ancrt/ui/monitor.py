"""Shows a run from its folder, while another process records it or afterwards."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ancrt.engine.telemetry import Command, Frame, Stage, Update
from ancrt.runs.run_folder import Run, open_run
from ancrt.ui.dashboard.display_history import SPECTRUM_SECONDS
from ancrt.ui.outcome import print_outcome
from ancrt.ui.text import write_line
from ancrt.ui.view import open_view
from ancrt.ui.wording import describe_ending

POLL_SECONDS = 0.1


def monitor(run: Run, dashboard: bool) -> None:
    """Follow `run` until it ends or the user leaves. The run itself is never touched."""
    with suppress(KeyboardInterrupt), open_view(run.info, dashboard, watching=True) as view:
        for update in updates(run):
            if view.show(update) == Command.QUIT:
                break
    if run.running:
        write_line("The run goes on.")
        return
    run = open_run(run.folder)
    print_outcome(run)
    if ending := describe_ending(run):
        write_line(ending)


def updates(run: Run) -> Iterator[Update]:
    """Every frame so far, then each new one. Only the latest sound is read, for the spectrum."""
    latest, heard, ended = Frame(0.0, Stage.IDENTIFYING), 0, False
    nothing = np.zeros((0, run.info.microphones))
    for frame in run.follow():
        if frame is not None:
            latest = frame
            yield Update(frame, nothing[:, 0], nothing[:, 0], nothing, nothing, nothing)
            continue
        stop = run.samples
        start, heard = max(heard, stop - round(SPECTRUM_SECONDS * run.info.rate)), stop
        tracks = ("reference", "noise", "speaker", "residual", "disturbance")
        again = replace(latest, events=[], stage=Stage.STOPPED if ended else latest.stage)
        yield Update(again, *(run.read(name, start, stop) for name in tracks))
        if ended:
            return
        ended = not run.running  # one more pass, for what it wrote as it ended
        time.sleep(0 if ended else POLL_SECONDS)
