"""The compiled engine. Every host calls `output` and then `adapt`, once a sample.

It follows one `Order` at a time (be silent, play a probe, or control), fades and limits the
speakers, and writes every sample to a ring. `Supervisor` reads the ring and gives the orders.
"""

from enum import IntEnum

import numpy as np

from ancrt.arrays import Array, Doubles, Integers, Singles2
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import Replaceable, State, zeros
from ancrt.compiled.state_type import take_up
from ancrt.controllers.interface import Controller, idle_controller
from ancrt.dsp.offset import Blockers, block
from ancrt.dsp.ring import Ring, commit
from ancrt.engine.loop import LARGEST_SAMPLE, Loop, compute_drive, learn, observe, sense, watch
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.history import RingColumns
from ancrt.paths.model import blank_model

CLIPPING = 0.999  # of full scale; a 16-bit converter's highest code is just under 1
RING_SECONDS = 16
FADE_IN_SECONDS = 0.3  # slow enough for the guard to catch a wrong model before it is loud
RESUME_SECONDS = 0.1  # after a muting, which should be a short gap
FADE_OUT_SECONDS = 0.006  # no click, yet quick enough for a guard
LIMITER_RELEASE_SECONDS = 0.02


class Task(IntEnum):
    SILENCE = 0
    PROBE = 1
    CONTROL = 2


class Order(State):
    """Python hands one over whole. The engine fades out before it takes one up."""

    task: int
    probe: Singles2  # read only for a probe
    loop: Loop  # these two only for control
    controller: Controller
    started_at: int  # the ring's frame; -1 until it is taken up

    def __init__(
        self, task: Task, loop: Loop, controller: Controller, probe: Array | None = None
    ) -> None:
        self.task, self.loop, self.controller, self.started_at = task, loop, controller, -1
        self.probe = zeros((0, 0)) if probe is None else probe


class AddedProbe(State):
    """Played on top of the drive."""

    samples: Singles2
    started_at: int  # the ring's frame; -1 until it is taken up

    def __init__(self, samples: Array | None) -> None:
        self.samples, self.started_at = zeros((0, 0)) if samples is None else samples, -1

    @property
    def ends_at(self) -> int:
        return self.started_at + len(self.samples)


class ProbeSlot(State):
    added: AddedProbe
    next_added: Replaceable[AddedProbe]

    def __init__(self) -> None:
        self.next_added = AddedProbe(None)


class Engine(State):
    # The host's side.
    references: Doubles
    errors: Doubles
    clipped: Integers  # for each input
    speakers: Doubles

    # The supervisor's side.
    next_order: Replaceable[Order]
    slot: ProbeSlot
    control_on: bool
    unattended: bool  # set by a live callback that Python has left alone for too long
    frozen: bool
    calibrated: bool  # the virtual microphones' inputs may hold anything from now on
    ring: Ring
    limited: Integers  # samples, for each speaker

    order: Order
    reference_faulty: bool
    limit: float
    limiter_gain: float
    limiter_release: float
    gain: float
    filter_gain: float  # an added probe is not subject to it
    fade_in: float
    resume: float
    fade_out: float
    recorded_offsets: Blockers

    def __init__(self, rate: int, layout: ChannelLayout, limit: float) -> None:
        self.rate, self.layout = rate, layout
        self.references = zeros(layout.references, np.float64)
        self.errors = zeros(layout.microphones, np.float64)
        self.speakers = zeros(layout.speakers, np.float64)
        self.clipped = zeros(layout.inputs, np.int64)
        self.limited = zeros(layout.speakers, np.int64)
        blank = blank_model(rate, layout)
        self.next_order = Order(
            Task.SILENCE, Loop(blank, False), idle_controller(blank.as_observed)
        )
        self.order.started_at = 0
        self.slot, self.control_on = ProbeSlot(), True
        self.ring = Ring(RING_SECONDS * rate, RingColumns.width(layout))
        # Rounding to single precision must not carry a sample past the limit.
        self.limit, self.limiter_gain = limit * (1 - 1e-7), 1.0
        self.limiter_release = 1 / (LIMITER_RELEASE_SECONDS * rate)
        self.fade_in, self.fade_out = 1 / (FADE_IN_SECONDS * rate), 1 / (FADE_OUT_SECONDS * rate)
        self.resume = 1 / (RESUME_SECONDS * rate)
        self.recorded_offsets = Blockers(2 * layout.microphones, rate)


@kernel
def output(engine: Engine) -> None:
    """Take `engine.references`, and fill `engine.speakers`."""
    engine.reference_faulty = _zero_faults(engine.references)
    superseded = _take_up_order(engine)
    order, speakers = engine.order, engine.speakers
    playing = False
    if order.task == Task.CONTROL:
        compute_drive(order.loop, order.controller, engine.references)
        guard = order.loop.guard
        playing = engine.control_on and not engine.unattended and guard.waiting == 0
        step = -engine.fade_out if guard.mutings > guard.released else engine.resume
        engine.filter_gain = min(max(engine.filter_gain + step, 0.0), 1.0)
        for speaker in range(len(speakers)):
            speakers[speaker] = engine.filter_gain * order.controller.link.drive[speaker]
        _add_probe(engine)
    else:
        position = engine.ring.written - order.started_at
        playing = order.task == Task.PROBE and position < len(order.probe)
        for speaker in range(len(speakers)):
            speakers[speaker] = order.probe[position, speaker] if playing else 0.0
    step = engine.fade_in if playing and not superseded else -engine.fade_out
    engine.gain = min(max(engine.gain + step, 0.0), 1.0)
    _limit(engine)


@kernel
def _add_probe(engine: Engine) -> None:
    take_up(engine.slot)
    added = engine.slot.added
    if added.started_at < 0:
        added.started_at = engine.ring.written
    position = engine.ring.written - added.started_at
    for speaker in range(len(engine.speakers) if position < len(added.samples) else 0):
        engine.speakers[speaker] += added.samples[position, speaker]


@kernel
def _zero_faults(samples: Doubles) -> bool:
    """Zero each sample that cannot be sound. True if there was one."""
    found = False
    for index in range(len(samples)):
        if not abs(samples[index]) < LARGEST_SAMPLE:
            samples[index], found = 0.0, True
    return found


@kernel
def _take_up_order(engine: Engine) -> bool:
    """Take up a new order once the speakers are silent. True while one is waiting."""
    if engine.gain > 0:
        return engine.next_order.started_at < 0
    if take_up(engine):
        order = engine.order
        order.started_at, engine.filter_gain = engine.ring.written, 1.0
        # A probe brings its own fades, and the unguarded algorithm has none.
        if order.task == Task.PROBE or (order.task == Task.CONTROL and not order.loop.guarded):
            engine.gain = 1.0 if order.task == Task.PROBE or engine.control_on else 0.0
    return False


@kernel
def _limit(engine: Engine) -> None:
    """Turn all speakers down together, at once, and back up slowly."""
    speakers = engine.speakers
    gain = engine.limiter_gain + engine.limiter_release * (1 - engine.limiter_gain)
    for speaker in range(len(speakers)):
        size = engine.gain * abs(speakers[speaker])
        if size * gain > engine.limit:
            gain = engine.limit / size
            engine.limited[speaker] += 1
    engine.limiter_gain = gain
    for speaker in range(len(speakers)):
        speakers[speaker] *= gain * engine.gain


@kernel
def adapt(engine: Engine) -> None:
    """Take `engine.errors` and `engine.clipped`, learn from them, and record the sample."""
    order, references = engine.order, len(engine.references)
    loop, gone = order.loop, order.loop.virtual and engine.calibrated
    for microphone in range(loop.measured, len(engine.errors) if gone else 0):
        engine.errors[microphone], engine.clipped[references + microphone] = 0.0, 0
    reference_clipped, error_clipped = engine.reference_faulty, _zero_faults(engine.errors)
    if order.task == Task.CONTROL or gone:
        sense(loop, engine.speakers, engine.errors)
    for channel in range(len(engine.clipped)):
        reference_clipped |= engine.clipped[channel] != 0 and channel < references
        error_clipped |= engine.clipped[channel] != 0 and channel >= references
    if order.task == Task.CONTROL:
        link = order.controller.link
        observe(order.loop, order.controller)
        link.learning, link.frozen, link.clipped = not engine.frozen, engine.frozen, error_clipped
        link.audible = engine.gain * engine.filter_gain > 0
        watch(order.loop, engine.references, engine.speakers)
        learn(order.loop, order.controller, reference_clipped, error_clipped)
    _record(engine)


@kernel
def _record(engine: Engine) -> None:
    """Write the columns that `RingColumns` names."""
    order, offsets = engine.order, engine.recorded_offsets
    references, microphones = len(engine.references), len(engine.errors)
    controlling, inputs = order.task == Task.CONTROL, references + microphones
    frame = engine.ring.frames[engine.ring.written & engine.ring.mask]
    for channel in range(references):
        frame[channel] = engine.references[channel]
        frame[2 * inputs + channel] = order.loop.noise[channel] if controlling else frame[channel]
    for microphone in range(microphones):
        error, column = engine.errors[microphone], references + microphone
        modelled, target = 0.0, microphone - order.loop.measured
        if target < 0 and controlling:
            modelled = order.loop.modelled.outputs[microphone]
        elif target >= 0 and engine.calibrated:
            error, modelled = order.loop.errors[target], order.loop.played[target]
        frame[column] = error
        frame[2 * inputs + column] = block(offsets, 2 * microphone, error - modelled)
        frame[3 * inputs + microphone] = block(offsets, 2 * microphone + 1, error)
    for channel in range(inputs):
        frame[inputs + channel] = engine.clipped[channel]
    for speaker in range(len(engine.speakers)):
        frame[3 * inputs + microphones + speaker] = engine.speakers[speaker]
    commit(engine.ring)
