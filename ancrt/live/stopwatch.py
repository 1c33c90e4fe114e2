"""The callback's own stopwatch: the share of its period that each call takes, stage by stage."""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ancrt.arrays import Array, Integers
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros

STAGES = ("waiting", "probing", "controlling", "switched")  # the engine's tasks, then TNKP's second
BINS_PER_PERIOD = 1000
BINS = 4 * BINS_PER_PERIOD  # anything slower counts in the last
TIME_UTC = 1  # C11's only required clock


class Stopwatch(State):
    clock_address: int
    frame_nanoseconds: float
    histogram: Integers  # BINS for each stage
    busy: float  # frames' worth of time spent in the callback
    frames: int

    def __init__(self, rate: int) -> None:
        # timespec_get makes no system call, and unlike clock_gettime every platform has it.
        if sys.platform == "win32":
            clock = ctypes.CDLL("ucrtbase")._timespec64_get
        else:
            clock = ctypes.CDLL(None).timespec_get
        self.clock_address = ctypes.cast(clock, ctypes.c_void_p).value or 0
        self.frame_nanoseconds = 1e9 / rate
        self.histogram = zeros(len(STAGES) * BINS, np.int64)
        self._seen = (0.0, 0)

    def recent_load(self) -> float | None:
        """The mean load since this was last asked."""
        (busy, frames), self._seen = self._seen, (self.busy, self.frames)
        return (self._seen[0] - busy) / (self._seen[1] - frames) if self._seen[1] > frames else None

    def summary(self) -> dict[str, Any]:
        """Loads as shares of the period, over the whole run and for each stage that ran."""
        counts = self.histogram.reshape(len(STAGES), BINS)
        stages = {name: _loads(row) for name, row in zip(STAGES, counts, strict=True) if row.any()}
        return {**_loads(counts.sum(axis=0)), "stages": stages} if stages else {}


def _loads(counts: Array) -> dict[str, float]:
    """Each load is its bin's upper edge."""
    running = np.cumsum(counts)
    shares = {"median_load": 0.5, "p999_load": 0.999, "worst_load": 1.0}
    loads = {
        name: (int(np.searchsorted(running, share * running[-1])) + 1) / BINS_PER_PERIOD
        for name, share in shares.items()
    }
    return {"calls": int(running[-1]), **loads}


@intrinsic
def nanoseconds(_: Any, clock_address: Any) -> Any:
    """Read the clock."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        long, short = ir.IntType(64), ir.IntType(32)
        timespec = ir.LiteralStructType([long, long])  # zeroed, as Windows' second field is shorter
        slot = cgutils.alloca_once_value(builder, ir.Constant(timespec, None))
        kind = ir.FunctionType(short, [slot.type, short])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [slot, short(TIME_UTC)])
        seconds, fraction = cgutils.unpack_tuple(builder, builder.load(slot), 2)
        return builder.add(builder.mul(seconds, long(10**9)), fraction)

    return types.int64(types.int64), build


@kernel
def count_call(stopwatch: Stopwatch, stage: int, started: int, frames: int) -> None:
    """Count a call for `frames` that began when the clock read `started`."""
    busy = max(nanoseconds(stopwatch.clock_address) - started, 0) / stopwatch.frame_nanoseconds
    load = min(busy / max(frames, 1) * BINS_PER_PERIOD, BINS - 1)
    stopwatch.histogram[stage * BINS + int(load)] += 1
    stopwatch.busy += busy
    stopwatch.frames += frames
