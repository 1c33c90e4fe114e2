"""FIR filters with no latency, at close to the cost of filtering in blocks.

Only a path's first taps are applied sample by sample. What the rest will add to the next outputs
depends on samples that are already known, and is worked out for many outputs at once.
"""

import numpy as np

from ancrt.arrays import Array, Doubles, Doubles2, Doubles3, Integers, Singles2, Singles3
from ancrt.compiled.intrinsics import span
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import Replaceable, State, aligned, zeros
from ancrt.compiled.state_type import take_up
from ancrt.compiled.vectors import GROUP, dot
from ancrt.dsp.blocks import clear, correlate
from ancrt.dsp.delay import Lines, PreciseLines, advance, put, recent
from ancrt.dsp.spectral import lengthened


class Taps(State):
    values: Singles3  # (outputs, inputs, taps)
    lengths: Integers  # for each output and input in turn, up to its last tap that is not zero

    def __init__(self, paths: Array) -> None:
        self.values, self.lengths = aligned(_padded(paths)), _lengths(paths)


class PreciseTaps(State):
    values: Doubles3
    lengths: Integers

    def __init__(self, paths: Array) -> None:
        self.values, self.lengths = aligned(_padded(paths), np.float64), _lengths(paths)


class Firs(State):
    """A filter from each input to each output, in single precision.

    `replace_taps` may give it up to `longest` taps later. Its lines hold at least that many.
    """

    taps: Taps
    next_taps: Replaceable[Taps]
    lines: Lines
    ahead: Singles2
    left: int  # outputs that `ahead` still covers
    outputs: Doubles

    def __init__(self, paths: Array, longest: int = 0) -> None:
        self.next_taps = Taps(paths)
        _allocate(self, Lines, longest)


class PreciseFirs(State):
    """`Firs` in double precision."""

    taps: PreciseTaps
    next_taps: Replaceable[PreciseTaps]
    lines: PreciseLines
    ahead: Doubles2
    left: int
    outputs: Doubles

    def __init__(self, paths: Array, longest: int = 0) -> None:
        self.next_taps = PreciseTaps(paths)
        _allocate(self, PreciseLines, longest)


def replace_taps(firs: Firs | PreciseFirs, paths: Array) -> None:
    """Filter with `paths` from the next sample on, as if they had always been there."""
    channels, longest = firs.taps.values.shape[:2], firs.lines.length
    if paths.shape[:2] != channels or paths.shape[2] > longest:
        raise ValueError(f"paths of shape {paths.shape} do not fit {(*channels, longest)}")
    firs.next_taps = type(firs.taps)(paths)


def _padded_length(taps: int) -> int:
    return max(taps + -taps % 16, GROUP)


def _padded(paths: Array) -> Array:
    return lengthened(paths, _padded_length(paths.shape[2]))


def _lengths(paths: Array) -> Array:
    used = [np.flatnonzero(path != 0) for rows in paths for path in rows]
    return np.array([_padded_length(taps[-1] + 1) if len(taps) else 0 for taps in used], np.int64)


def _allocate(firs: Firs | PreciseFirs, lines: type, longest: int) -> None:
    values = firs.taps.values
    outputs, inputs, taps = values.shape
    firs.lines = lines(inputs, max(taps, _padded_length(longest)))
    firs.ahead = zeros((outputs, GROUP), values.dtype.type)
    firs.outputs = zeros(outputs, np.float64)


def with_feedback(secondary: Array, feedback: Array | None, references: int = 1) -> Array:
    """The speakers' paths, then the feedback to each reference as an output that is a sample early.

    A speaker's sample follows the reference sample that it answers, so tap 0 cannot be heard.
    """
    microphones, speakers, taps = secondary.shape
    feedback = np.zeros((speakers, 1)) if feedback is None else feedback
    paths = np.zeros((microphones + references, speakers, max(taps, feedback.shape[-1])))
    paths[:microphones, :, :taps] = secondary
    paths[microphones:, :, : feedback.shape[-1] - 1] = feedback[..., 1:]
    return paths


@kernel
def run_firs(firs: Firs | PreciseFirs, samples: Doubles) -> None:
    """Take a sample of each input, and fill `firs.outputs`."""
    if take_up(firs):
        firs.left = 0
    run_taps(firs, firs.taps, samples)


@kernel
def run_taps(firs: Firs | PreciseFirs, chosen: Taps | PreciseTaps, samples: Doubles) -> None:
    """The same with taps that the caller holds. When they change, it sets `firs.left` to zero."""
    if firs.left == 0:
        _look_ahead(firs, chosen)
    paths = chosen.values
    outputs, inputs, taps = paths.shape
    firs.left -= 1
    advance(firs.lines)
    for output in range(outputs):
        total = float(firs.ahead[output, firs.left])
        for line in range(inputs):
            if not chosen.lengths[output * inputs + line]:
                continue
            path = span(paths, (output * inputs + line) * taps, GROUP)
            # The newest sample is added apart: a vector load would stall on its store.
            total += dot(
                span(path, 1, GROUP - 1), span(recent(firs.lines, line, GROUP), 1, GROUP - 1)
            )
            total += path[0] * samples[line]
        firs.outputs[output] = total
    for line in range(inputs):
        put(firs.lines, line, samples[line])


@kernel
def _look_ahead(firs: Firs | PreciseFirs, chosen: Taps | PreciseTaps) -> None:
    outputs, inputs, taps = chosen.values.shape
    firs.left = GROUP
    for output in range(outputs):
        ahead = span(firs.ahead, output * GROUP, GROUP)
        clear(ahead)
        for line in range(inputs):
            length = chosen.lengths[output * inputs + line]
            if length:
                later = span(chosen.values, (output * inputs + line) * taps + GROUP, length - GROUP)
                correlate(ahead, later, recent(firs.lines, line, length))
