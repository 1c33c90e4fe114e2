"""A live rig, run from a lab script."""

import atexit
import math
import numbers
import threading
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Self

from ancrt.api.results import RunResult, as_result
from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.engine.telemetry import RECENT_EVENTS, Command, Event, Frame, RunInfo, Stage, Update
from ancrt.errors import AncrtError, ControlError, InputError
from ancrt.live.live_run import record_live
from ancrt.profiles.profile import load_profile
from ancrt.readers.sound import open_sound
from ancrt.runs.out_folder import dated_folder
from ancrt.runs.run_folder import Run


def open_session(
    profile: str | Path,
    controller: ControlSettings | str | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    keep: float | None = None,
    play: str | Path | None = None,
    model: str | Path | None = None,
    weights: str | Path | None = None,
) -> "Session":
    """Start a profile's rig, as `ancrt run` does, and return once its stream is running.

    The keywords are that command's options. A controller's name keeps the profile's settings, and
    what `ancrt.controller` returns replaces them.
    """
    if not isinstance(profile, str | Path):
        raise InputError("The first argument must be a profile: a TOML file, or a shipped name.")
    rig = load_profile(profile)
    if not isinstance(controller, ControlSettings):
        control = rig.control
        controller = make_settings(
            controller or control.controller, control.tuning, control.settings
        )
    record = partial(
        record_live,
        rig,
        controller,
        overwrite=overwrite,
        keep_minutes=keep,
        play=None if play is None else open_sound(play),
        model=model,
        weights=weights,
    )
    folder = (_new_folder() if out is None else Path(out)).absolute()  # a script may change folder
    try:
        return Session(partial(record, folder))
    except BaseException:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()
        raise


class Session:
    """A live run on a thread of its own, until `close`. Make one with `open_session`."""

    def __init__(self, record: Callable[..., tuple[Run, AncrtError | None]]) -> None:
        self._changed = threading.Condition()
        self._frame = Frame(0.0, Stage.IDENTIFYING)
        self._frames = 0
        self._commands: deque[Command] = deque()
        self._events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self._warnings: list[str] = []
        self._run: RunResult | None = None
        self._error: BaseException | None = None
        self._closing = self._ended = False
        self._thread = threading.Thread(target=self._serve, args=[record], daemon=True)
        self._thread.start()
        try:
            self._wait_until(lambda: self._frames > 0)
            for warning in self._warnings:
                warnings.warn(warning, stacklevel=3)
        except BaseException:
            self._stop()
            raise
        atexit.register(self._stop)  # after sounddevice's handler, so that it runs before it

    def wait_for_control(self, timeout: float | None = None) -> None:
        """Wait until the paths are identified and control is running."""
        seconds = None if timeout is None else _seconds("timeout", timeout)
        if not self._wait_until(lambda: self._frame.stage == Stage.CONTROLLING, seconds):
            raise TimeoutError(f"The rig is still {self.stage} after {timeout:g} s.")

    def wait(self, seconds: float) -> None:
        """Wait while `seconds` are added to the run, which begins with control."""
        end = self._frame.time + _seconds("seconds", seconds)
        self._wait_until(lambda: self._frame.time >= end)

    @property
    def control_on(self) -> bool:
        """Set it to False to silence the speakers, and to True to bring them back."""
        return self._frame.control_on

    @control_on.setter
    def control_on(self, wanted: bool) -> None:
        self._command(Command.ON if wanted else Command.OFF)

    @property
    def frozen(self) -> bool:
        """Set it to True to hold the filter as it is."""
        return self._frame.frozen

    @frozen.setter
    def frozen(self, wanted: bool) -> None:
        self._command(Command.HOLD if wanted else Command.ADAPT)

    def reset(self) -> None:
        """Start the filter again from nothing."""
        self._command(Command.RESET)

    @property
    def stage(self) -> str:
        """One of "identifying", "controlling", "muted" and "stopped"."""
        return (Stage.STOPPED if self._ended else self._frame.stage).value

    @property
    def seconds(self) -> float:
        """Since control began."""
        return self._frame.time

    @property
    def anr_db(self) -> float | None:
        """The running estimate; negative is quieter. None before control."""
        return self._frame.anr_db

    @property
    def measured_db(self) -> float | None:
        """The level with control on less that with it off. None until it has been both."""
        return self._frame.measured_db

    @property
    def events(self) -> list[Event]:
        """The latest thousand."""
        with self._changed:
            return list(self._events)

    @property
    def failure(self) -> str | None:
        """Why the run ended by itself, with the cure."""
        return None if self._error is None else str(self._error)

    def close(self) -> RunResult:
        """Fade out, save, and return the run. It may be called again."""
        self._stop()
        if self._run is None:
            raise self._reason()
        return self._run

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self, record: Callable[..., tuple[Run, AncrtError | None]]) -> None:
        def open_view(_: RunInfo) -> nullcontext[_Watcher]:
            return nullcontext(_Watcher(self._exchange))

        try:
            run, self._error = record(open_view=open_view, warn=self._warnings.append)
            self._run = as_result(run)
        except BaseException as error:  # it is raised in the script's thread
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _exchange(self, update: Update) -> Command | None:
        with self._changed:
            self._events.extend(update.frame.events)
            if update.frame.stage != Stage.STOPPED:  # the fade-out's figures are no result
                self._frame, self._frames = update.frame, self._frames + 1
            self._changed.notify_all()
            if self._closing:
                return Command.QUIT
            return self._commands.popleft() if self._commands else None

    def _command(self, command: Command) -> None:
        """Return once a frame shows its effect."""
        with self._changed:
            self._commands.append(command)
            shown = self._frames + len(self._commands) + 1
            self._wait_until(lambda: self._frames >= shown)

    def _wait_until(self, reached: Callable[[], bool], timeout: float | None = None) -> bool:
        with self._changed:
            in_time = self._changed.wait_for(lambda: self._ended or reached(), timeout)
            if self._ended:
                raise self._reason()
            return in_time

    def _reason(self) -> BaseException:
        return self._error or ControlError("The session is closed. Open another.")

    def _stop(self) -> None:
        self._closing = True
        self._thread.join()
        atexit.unregister(self._stop)


class _Watcher:
    """Stands where the dashboard would."""

    def __init__(self, show: Callable[[Update], Command | None]) -> None:
        self.show = show


def _new_folder() -> Path:
    try:
        return dated_folder()
    except OSError as error:
        raise InputError(f"A run cannot be recorded in runs: {error.strerror}. Give out.") from None


def _seconds(name: str, value: object) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} is {value!r:.40}. Give a number of seconds, from 0.")
    return float(value)
