"""Lets the compiled engine call a user's Python class, through ctypes callbacks.

An exception cannot pass through compiled code. The first one is kept as the host's `fault`, and the
class is not called again.
"""

import ctypes
import math
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from types import FrameType
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.interface import Controller, Link
from ancrt.controllers.restraints import SlowReport
from ancrt.controllers.user_code import defined_at, describe_error
from ancrt.controllers.user_settings import UserSettings
from ancrt.dsp.spectral import lengthened
from ancrt.errors import ControlError
from ancrt.paths.model import PathModel

Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class PythonHost:
    """One replay's use of a user's class. Give the supervisor its `settings`."""

    def __init__(self, settings: UserSettings) -> None:
        self.algorithm, self.arguments = settings.algorithm, settings.arguments
        self.settings = settings.hosted_by(lambda *given: PythonController(self, *given))
        self.fault: str | None = None

    def call(self, method: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result of `function`, which runs the class's `method`; None after a fault."""
        if self.fault is None:
            try:
                return _run_user_code(function, arguments)
            except BaseException as error:
                self.fault = describe_error(error, defined_at(self.algorithm, method)[0])
        return None

    def complain(self, method: str, problem: str) -> None:
        file, line = defined_at(self.algorithm, method)
        self.fault = self.fault or f"{file}, line {line}: {problem}."

    @contextmanager
    def running(self, fail: Callable[[ControlError], None]) -> Iterator[None]:
        """Enclose the engine's work, and `fail` if the class did.

        Ctrl-C breaks out of the user's code, which may never return, and reaches its usual
        handler once the engine has.
        """
        caught: list[int] = []

        def interrupt(number: int, frame: FrameType | None) -> None:
            caught.append(number)
            callers = [one.f_code for one, _ in traceback.walk_stack(frame)][1:]
            if _run_user_code.__code__ in callers:
                raise KeyboardInterrupt

        main = threading.current_thread() is threading.main_thread()
        numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(n))]
        before = {number: signal.signal(number, interrupt) for number in numbers if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        if self.fault is not None:
            fail(ControlError(f"{self.fault} Control ended there."))
        if caught:
            signal.raise_signal(caught[0])


def _run_user_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Its frame on the stack shows that an exception would be caught."""
    return function(*arguments)


class PythonController(Controller):
    """The class is made at the first sample, so a trial build on a blank model runs none of it."""

    def __init__(self, host: PythonHost, model: PathModel, weights: Array | None) -> None:
        self._host, self._model, self._start = host, model, weights
        self._instance: Any = None
        self.link = Link(model.layout.speakers, model.layout.microphones)
        self.link.wants_anr = False
        self._callbacks = Callback(self._output), Callback(self._adapt)
        self.output_address, self.adapt_address = (
            ctypes.cast(callback, ctypes.c_void_p).value or 0 for callback in self._callbacks
        )
        self.replace_paths, self.refit = lambda model: None, lambda load: SlowReport({})

    @property
    def weights(self) -> Array:
        """NaN if the class has none. Such a filter is neither saved nor gone back to."""
        weights = self._host.call("__init__", self._read_weights)
        return np.full((len(self.link.drive), 1), np.nan) if weights is None else weights

    def _read_weights(self) -> Array | None:
        if (weights := getattr(self._instance, "weights", None)) is None:
            return None
        weights, speakers = np.array(weights, np.float64, ndmin=2), len(self.link.drive)
        if weights.ndim == 2 and len(weights) == speakers and weights.size:
            return weights
        problem = f"weights has shape {weights.shape}. Make it ({speakers}, taps), or rename it"
        self._host.complain("__init__", problem)
        return None

    def _begin(self) -> None:
        self._instance = self._host.algorithm(deepcopy(self._model), **self._host.arguments)
        own, start = self._read_weights(), self._start
        if start is None:
            return
        if own is None or len(own) != len(start) or own.shape[1] < start.shape[1]:
            problem = f"it has no weights with room for the saved ones, of shape {start.shape}"
            self._host.complain("__init__", problem)
            return
        padded = lengthened(start, own.shape[1])
        self._instance.weights = padded.reshape(np.shape(self._instance.weights))

    def _output(self, _: int) -> None:
        if self._instance is None:
            self._host.call("__init__", self._begin)
        self.link.drive[:] = 0.0
        self._host.call("output", self._drive)

    def _drive(self) -> None:
        link = self.link
        given = self._instance.output(np.array([link.reference]))
        drive, speakers = np.asarray(given), len(link.drive)
        if drive.dtype.kind not in "fiu" or drive.size != speakers or drive.ndim > 1:
            found = f"shape {drive.shape}" if drive.dtype.kind in "fiu" else f"{given!r:.40}"
            problem = f"output returned {found}. Return {speakers} number(s), one for each speaker"
            self._host.complain("output", problem)
        elif not math.isfinite(drive.sum()):
            problem = "output returned NaN or infinity. Look for a zero divisor, or lower the step"
            self._host.complain("output", problem)
        else:
            link.drive[:] = drive

    def _adapt(self, _: int) -> None:
        link = self.link
        heard = link.errors.copy(), link.disturbances.copy(), link.learning and link.audible
        self._host.call("adapt", lambda: self._instance.adapt(*heard))


PythonController._numba_type_ = Controller._numba_type_  # it adds no field that the engine sees
