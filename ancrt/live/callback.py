"""The audio callback. PortAudio calls it directly: no Python, no lock and no allocation."""

from typing import Any

import numpy as np
from numba import types

from ancrt.arrays import Integers
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals
from ancrt.compiled.kernel import c_function, kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.delay import advance, put
from ancrt.dsp.rate_change import Decimator, Interpolator, decimated, feed, interpolated
from ancrt.engine.core import CLIPPING, Engine, Task, adapt, output
from ancrt.live.above_band import AboveBand, measure_above_band
from ancrt.live.player import Player, next_sample
from ancrt.live.round_trip import RoundTrip, note_times
from ancrt.live.stopwatch import STAGES, Stopwatch, count_call, nanoseconds
from ancrt.profiles.schema import AudioTable

LARGEST_INPUT = 1e3  # a float input may pass full scale, but beyond this it is not sound
XRUN_FLAGS = 0b1111  # PortAudio's input and output underflow and overflow
PA_CONTINUE = 0
UNATTENDED_SECONDS = 5  # with no supervisor for this long, control is switched off
SWITCHED_STAGE = STAGES.index("switched")


class Host(State):
    """All that the callback knows. Times are in frames at the device's rate."""

    engine: Engine
    player: Player
    stopwatch: Stopwatch
    round_trip: RoundTrip
    decimator: Decimator
    above_band: AboveBand
    interpolator: Interpolator
    ratio: int
    phase: int

    input_width: int
    output_width: int
    inputs: Integers  # the channel of each reference, then of each error microphone
    outputs: Integers  # of each speaker
    primary_output: int  # -1 if there is none

    engaged: bool  # until then the stream is only being tried, and is silent
    period: int  # of the latest call
    frames: int
    xruns: int
    heard_at: Integers  # for each of `inputs`, the frame count at its last sample that was not zero
    attended_until: int

    def __init__(
        self,
        engine: Engine,
        audio: AudioTable,
        ratio: int,
        player: Player,
        channels: tuple[int, int],
    ) -> None:
        """`channels` are the stream's inputs and outputs."""
        self.engine, self.player, self.ratio = engine, player, ratio
        self.stopwatch, self.round_trip = Stopwatch(audio.sample_rate), RoundTrip()
        self.input_width, self.output_width = channels
        self.inputs = np.array([*audio.references, *audio.microphones]) - 1
        self.outputs = np.array(audio.speaker_outputs) - 1
        self.primary_output = (audio.primary_output or 0) - 1
        self.decimator = Decimator(len(self.inputs), ratio)
        self.above_band = AboveBand(len(audio.references), len(audio.microphones), ratio)
        self.interpolator = Interpolator(len(self.outputs), ratio)
        self.heard_at = zeros(len(self.inputs), np.int64)
        self._patience = UNATTENDED_SECONDS * audio.sample_rate

    def engage(self) -> None:
        """Put the engine into the stream."""
        self.attended_until = self.frames + self._patience
        self.engaged = True

    def attend(self) -> bool:
        """Show that Python is still there. True if control was off meanwhile for want of that."""
        self.attended_until = self.frames + self._patience
        was, self.engine.unattended = self.engine.unattended, False
        return was


def compiled_callback() -> Any:
    """`_callback` as a PaStreamCallback, whose user data is a `Host`. It has an `address`."""
    samples, times = types.CPointer(types.float32), types.CPointer(types.float64)
    signature = types.intc(samples, samples, types.ulong, times, types.ulong, Host._numba_type_)
    return c_function(_callback, signature)


def _callback(heard: Any, played: Any, count: int, times: Any, flags: int, host: Host) -> int:
    frames: Any = np.int64(count)  # numba would make floats of unsigned and signed together
    for index in range(frames * host.output_width):
        played[index] = 0.0
    host.period = frames
    host.xruns += (np.int64(flags) & XRUN_FLAGS) != 0
    note_times(host.round_trip, times)
    if not host.engaged:
        host.frames += frames
        return PA_CONTINUE
    started = nanoseconds(host.stopwatch.clock_address)
    mode = flush_denormals()
    controlling = host.engine.order.task == Task.CONTROL and host.engine.control_on
    if controlling and host.frames > host.attended_until:
        host.engine.unattended = True
    for frame in range(frames):
        _listen(host, heard, frame * host.input_width)
        measure_above_band(host.above_band, host.decimator)
        if host.phase == 0:
            _control(host)
        _play(host, played, frame * host.output_width)
        host.phase = host.phase + 1 if host.phase + 1 < host.ratio else 0
    restore_denormals(mode)
    count_call(host.stopwatch, _stage(host.engine), started, frames)
    return PA_CONTINUE


@kernel
def _listen(host: Host, heard: Any, start: int) -> None:
    """Take one frame. A sample that is not a number counts as clipped, and is heard as zero."""
    host.frames += 1
    advance(host.decimator.lines)
    for line in range(host.inputs.size):
        sample = heard[start + host.inputs[line]]
        if not abs(sample) < CLIPPING:
            host.engine.clipped[line] = 1
        if sample != 0:
            host.heard_at[line] = host.frames
        put(host.decimator.lines, line, sample if abs(sample) < LARGEST_INPUT else 0.0)


@kernel
def _control(host: Host) -> None:
    engine = host.engine
    references = len(engine.references)
    for line in range(references):
        engine.references[line] = decimated(host.decimator, line)
    for line in range(len(engine.errors)):
        engine.errors[line] = decimated(host.decimator, references + line)
    output(engine)
    feed(host.interpolator, engine.speakers)
    adapt(engine)
    for line in range(engine.clipped.size):
        engine.clipped[line] = 0


@kernel
def _play(host: Host, played: Any, start: int) -> None:
    for speaker in range(host.outputs.size):
        sample = interpolated(host.interpolator, speaker, host.phase, host.engine.limit)
        played[start + host.outputs[speaker]] = sample
    if host.primary_output >= 0:
        played[start + host.primary_output] = next_sample(host.player)


@kernel
def _stage(engine: Engine) -> int:
    order = engine.order
    if order.task == Task.CONTROL and order.controller.link.switched:
        return SWITCHED_STAGE
    return order.task
