"""A callback that stands between the device and the controller's own, for a loopback cable.

It plays and records a test signal, sample for sample. It also turns the cable into a rig: it makes
up a noise, gives it to the controller as the reference, and adds it to the input a little later.
The cable and the interface are then the secondary path, and the true residual is known.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ancrt.arrays import Array, Singles
from ancrt.compiled.intrinsics import fence
from ancrt.compiled.kernel import c_function, kernel
from ancrt.compiled.state import State, address_of, aligned, zeros
from ancrt.dsp.ring import synchronise
from ancrt.live.callback import PA_CONTINUE, Host, compiled_callback

RIG_INPUTS = 2  # the made-up reference, and then the error
LONGEST_CALL = 1 << 16  # frames; a longer one is left silent
TAPE_SECONDS = 6


class Cable(State):
    host_callback: int  # addresses
    host_data: int
    rig_inputs_address: int
    rig_inputs: Singles
    input_width: int
    output_width: int
    input: int  # channels, from 0
    output: int

    to_play: Singles
    recorded: Singles
    position: int  # frames of tape since the start, of which those up to `end` are wanted
    start: int
    end: int

    noise: Singles  # looped
    noise_gain: float
    noise_delay: int  # frames from the reference to the error
    offset: float  # the input's DC, which is no part of the residual
    frames: int
    disturbance_energy: float
    residual_energy: float

    def __init__(
        self, widths: tuple[int, int], channels: tuple[int, int], noise: Array, rate: int
    ) -> None:
        """Pairs are (input, output): the stream's channel counts, and the cable's two ends."""
        self.input_width, self.output_width = widths
        self.input, self.output = channels
        self.rig_inputs, self.noise = zeros(RIG_INPUTS * LONGEST_CALL), aligned(noise)
        self.rig_inputs_address = self.rig_inputs.ctypes.data
        self.to_play, self.recorded = zeros(TAPE_SECONDS * rate), zeros(TAPE_SECONDS * rate)

    @property
    def rig_channels(self) -> tuple[int, int]:
        """The inputs and outputs that the controller's callback is given."""
        return RIG_INPUTS, self.output_width

    def around(self, host: Host) -> tuple[int, State]:
        """The address and the user data of a callback that calls `host`'s."""
        self.host_callback, self.host_data = compiled_callback().address, address_of(host)
        samples, times = types.CPointer(types.float32), types.CPointer(types.float64)
        arguments = samples, samples, types.ulong, times, types.ulong, Cable._numba_type_
        return c_function(_cable_callback, types.intc(*arguments)).address, self

    def play(self, samples: Array) -> None:
        """Start to play these once, while the controller is silent and nothing else is playing."""
        self.to_play[: len(samples)], self.start = samples, self.end
        synchronise()
        self.end += len(samples)

    def recording(self) -> Array | None:
        """What the input heard during the latest `play`, once that is over."""
        if self.position < self.end:
            return None
        synchronise()
        return self.recorded[: self.end - self.start].astype(np.float64)


def _cable_callback(
    heard: Any, played: Any, count: int, times: Any, flags: int, cable: Cable
) -> int:
    frames: Any = np.int64(count)
    if frames > LONGEST_CALL:
        for index in range(frames * cable.output_width):
            played[index] = 0.0
        return PA_CONTINUE
    _add_noise(cable, heard, frames)
    addresses = cable.host_callback, cable.rig_inputs_address, cable.host_data
    result = _call_host(addresses, played, count, times, flags)
    _run_tape(cable, heard, played, frames)
    return result


@kernel
def _add_noise(cable: Cable, heard: Any, frames: int) -> None:
    size = cable.noise.size
    for frame in range(frames):
        disturbance = cable.noise_gain * cable.noise[(cable.frames - cable.noise_delay) % size]
        residual = disturbance + heard[frame * cable.input_width + cable.input] - cable.offset
        cable.rig_inputs[RIG_INPUTS * frame] = cable.noise_gain * cable.noise[cable.frames % size]
        cable.rig_inputs[RIG_INPUTS * frame + 1] = residual
        cable.disturbance_energy += disturbance**2
        cable.residual_energy += residual**2
        cable.frames += 1


@kernel
def _run_tape(cable: Cable, heard: Any, played: Any, frames: int) -> None:
    count = min(frames, cable.end - cable.position)
    fence()
    first = cable.position - cable.start
    for frame in range(count):
        played[frame * cable.output_width + cable.output] = cable.to_play[first + frame]
        cable.recorded[first + frame] = heard[frame * cable.input_width + cable.input]
    fence()
    cable.position += count


@intrinsic
def _call_host(_: Any, addresses: Any, played: Any, count: Any, times: Any, flags: Any) -> Any:
    """Call a PaStreamCallback. `addresses` are its own, its input's and its user data's."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function, heard, data = cgutils.unpack_tuple(builder, arguments[0], 3)
        heard, data = (builder.inttoptr(one, cgutils.voidptr_t) for one in (heard, data))
        values = [heard, *arguments[1:], data]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), values)

    return types.intc(addresses, played, count, times, flags), build
