"""Keeps the dashboard on the terminal, at a small and bounded share of the run's time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from rich.live import Live

from ancrt.engine.telemetry import Command, RunInfo, Stage, Update
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.layout import LEAST_HEIGHT, Dashboard
from ancrt.ui.keys import KeyReader
from ancrt.ui.line_view import KEY_INTERVAL
from ancrt.ui.terminal import TerminalConsole

KEYS = {"space": "off/on", "f": "freeze", "r": "reset", "q": "quit"}
WATCHING_KEYS = {"q": "stop watching"}
SHORTEST_PAUSE, LONGEST_PAUSE = 0.09, 0.5  # seconds between drawings
DRAWING_SHARE = 0.08  # of one core; a large terminal is redrawn less often
PARTING_ROWS, OUTCOME_ROWS = 22, 8  # the last picture, and the room left under it


class DashboardView:
    def __init__(self, history: DisplayHistory, live: Live, read_key: KeyReader) -> None:
        self._history, self._live, self._read_key = history, live, read_key
        self._next_key = self._next_drawing = 0.0

    def show(self, update: Update) -> Command | None:
        self._history.add(update)
        now = time.monotonic()
        if now < self._next_key:
            return None
        self._next_key = now + KEY_INTERVAL
        if now >= self._next_drawing:
            started = time.thread_time()
            with suppress(OSError):  # a closed terminal must not end the run before it is saved
                self._live.refresh()
            pause = (time.thread_time() - started) / DRAWING_SHARE
            self._next_drawing = now + min(max(pause, SHORTEST_PAUSE), LONGEST_PAUSE)
        return self._read_key()


@contextmanager
def open_dashboard(info: RunInfo, read_key: KeyReader, watching: bool) -> Iterator[DashboardView]:
    """Take over the screen, and at the end leave the last picture in the scrollback."""
    console, history = TerminalConsole(), DisplayHistory(info)
    dashboard = Dashboard(history, WATCHING_KEYS if watching else KEYS)
    live = Live(dashboard, console=console, screen=True, auto_refresh=False)
    try:
        live.start()
        yield DashboardView(history, live, read_key)
    finally:
        with suppress(OSError):
            live.stop()
    if not watching:
        history.frame = replace(history.frame, stage=Stage.STOPPED)
    rows = min(console.height - OUTCOME_ROWS, PARTING_ROWS)
    if history.curve and rows >= LEAST_HEIGHT:
        with suppress(OSError):
            console.print(Dashboard(history, {}), height=rows)
