"""One sample of closed-loop control: what surrounds every controller."""

import math

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.intrinsics import call
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.controllers.interface import Controller
from ancrt.dsp.fir import Firs, replace_taps, run_firs, with_feedback
from ancrt.dsp.meters import AnrMeter, anr_db, measure
from ancrt.dsp.offset import BLOCKER_HZ, Blockers, Offset, block, remove_offset
from ancrt.guards.learning_gate import LearningGate, may_learn
from ancrt.guards.loudness import LoudnessGuard, add_microphone, mute, update_guard
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import arrival

LARGEST_SAMPLE = 1e9  # anything larger is a fault, and its square would not fit single precision


class Loop(State):
    """The speakers' modelled sound, and the guards. It outlives a controller that is reset."""

    guarded: bool
    modelled: Firs  # the speakers' sound at each error microphone, and then at each reference
    offset: Offset
    blockers: Blockers  # each error, each microphone's modelled sound, and each reference
    heard: Blockers  # each reference with its feedback
    meter: AnrMeter
    gate: LearningGate
    guard: LoudnessGuard
    noise: Doubles  # each reference less the modelled feedback
    last: Doubles  # each reference's last sample
    repeats: Doubles  # and how often in a row it has come again
    estimates: Doubles  # the last sample's disturbances, if the controller takes them as references
    measured: int  # error microphones that are not virtual
    errors: Doubles  # at each place that is to be quiet
    played: Doubles  # the speakers' modelled sound there
    # With virtual microphones: from the others' disturbances and the drives, to the disturbance at
    # each and then the speakers' sound there.
    virtual: bool
    remote: Firs
    remote_inputs: Doubles

    def __init__(self, model: PathModel, guarded: bool, estimates: bool = False) -> None:
        seen, measured = model.as_observed, model.measured.layout
        targets, self.measured, self.virtual = (
            len(seen.secondary),
            measured.microphones,
            model.virtual > 0,
        )
        self.guarded, self.noise = guarded, zeros(model.references, np.float64)
        self.last, self.repeats = zeros((2, model.references), np.float64)
        self.estimates = zeros(targets * estimates, np.float64)
        self.errors, self.played = zeros((2, targets), np.float64)
        references = model.references + len(self.estimates)
        self.modelled = Firs(_speakers_paths(model.measured), model.room)
        self.remote = Firs(_remote_paths(model), seen.room * self.virtual)
        self.remote_inputs = zeros(measured.microphones + measured.speakers, np.float64)
        self.offset, self.meter = Offset(model.rate, references), AnrMeter(targets)
        self.blockers = Blockers(2 * targets + references, model.rate, BLOCKER_HZ * guarded)
        self.gate = LearningGate(model.rate)
        self.heard = Blockers(model.references, model.rate)
        feeds_back = model.feedback is not None
        self.guard = LoudnessGuard(model.rate, arrival(seen.secondary), targets, feeds_back)
        self.guard.waiting *= guarded

    def replace_paths(self, model: PathModel) -> None:
        replace_taps(self.modelled, _speakers_paths(model.measured))
        if self.virtual:
            replace_taps(self.remote, _remote_paths(model))


def _remote_paths(model: PathModel) -> Array:
    if model.observation is None:
        return np.zeros((1, 1, 1))
    (targets, measured, taps), late = model.observation.shape, model.as_observed.secondary
    paths = np.zeros((2 * targets, measured + late.shape[1], max(taps, late.shape[2])))
    paths[:targets, :measured, :taps] = model.observation
    paths[targets:, measured:, : late.shape[2]] = late
    return paths


def _speakers_paths(model: PathModel) -> Array:
    return with_feedback(model.secondary, model.feedback, model.references)


@kernel
def compute_drive(loop: Loop, controller: Controller, references: Doubles) -> None:
    """Run the controller's first half. A drive that is not finite trips the guard."""
    link = controller.link
    for channel in range(len(references)):
        fed_back = loop.modelled.outputs[loop.measured + channel]
        fed_back *= _hears(loop, channel, references[channel])
        link.references[channel] = loop.noise[channel] = references[channel] - fed_back
    for microphone in range(len(loop.estimates)):
        link.references[len(references) + microphone] = loop.estimates[microphone]
    for channel in range(len(link.references) if loop.guarded else 0):
        link.references[channel] = remove_offset(loop.offset, link.references[channel], channel)
    link.reference = link.references[0]
    call(controller.output_address, controller.state_address)
    for speaker in range(len(link.drive)):
        if not abs(link.drive[speaker]) < LARGEST_SAMPLE:
            link.drive[speaker] = 0.0
            loop.guard.runaway = True


@kernel
def _hears(loop: Loop, channel: int, sample: float) -> bool:
    """An input that has dropped out has no feedback, and the model of it could howl by itself."""
    loop.repeats[channel] = (loop.repeats[channel] + 1) * (sample == loop.last[channel])
    loop.last[channel] = sample
    return not loop.guarded or loop.repeats[channel] < loop.guard.tick_samples


@kernel
def sense(loop: Loop, speakers: Doubles, errors: Doubles) -> None:
    """Fill `loop.errors` and `loop.played`. A virtual microphone's own input is not read."""
    run_firs(loop.modelled, speakers)
    targets, sound = len(loop.errors), loop.modelled.outputs
    if not loop.virtual:
        for target in range(targets):
            loop.errors[target], loop.played[target] = errors[target], sound[target]
        return
    for microphone in range(loop.measured):
        loop.remote_inputs[microphone] = errors[microphone] - sound[microphone]
    for speaker in range(len(speakers)):
        loop.remote_inputs[loop.measured + speaker] = speakers[speaker]
    run_firs(loop.remote, loop.remote_inputs)
    for target in range(targets):
        loop.played[target] = loop.remote.outputs[targets + target]
        loop.errors[target] = loop.remote.outputs[target] + loop.played[target]


@kernel
def observe(loop: Loop, controller: Controller) -> None:
    """Estimate the disturbance, and show the sample to the meter and the guard."""
    link, guard, microphones = controller.link, loop.guard, len(loop.errors)
    for microphone in range(len(loop.estimates)):
        loop.estimates[microphone] = loop.errors[microphone] - loop.played[microphone]
    for microphone in range(microphones):
        error = block(loop.blockers, microphone, loop.errors[microphone])
        played = block(loop.blockers, microphones + microphone, loop.played[microphone])
        link.errors[microphone], link.disturbances[microphone] = error, error - played
        measure(loop.meter, microphone, error, error - played)
        add_microphone(guard, microphone, loop.errors[microphone], played)
    guard.tick.out_of_reach += link.out_of_reach
    if link.wants_anr:
        link.anr_db = anr_db(loop.meter)


@kernel
def watch(loop: Loop, references: Doubles, speakers: Doubles) -> None:
    """End the guard's sample. Only real microphones count: an estimate is wrong if the model is."""
    heard, played = 0.0 if len(references) else 1.0, 0.0
    for channel in range(len(references)):
        heard += block(loop.heard, channel, references[channel]) ** 2
    for speaker in range(len(speakers)):
        played += speakers[speaker] ** 2
    if loop.guard.runaway:
        mute(loop.guard, loop.guard.slow)
    if loop.guarded or loop.guard.runaway:
        update_guard(loop.guard, heard, played)


@kernel
def learn(loop: Loop, controller: Controller, reference_clipped: bool, error_clipped: bool) -> None:
    """Decide whether the controller may learn, and run its second half."""
    link, guard = controller.link, loop.guard
    link.blocked = loop.guarded
    if loop.guarded:
        first, power = 2 * len(link.errors), 0.0
        for channel in range(len(link.references)):
            power += block(loop.blockers, first + channel, link.references[channel]) ** 2
        reference_clipped |= error_clipped and len(loop.estimates) > 0
        allowed = may_learn(loop.gate, math.sqrt(power), reference_clipped, error_clipped)
        link.learning = link.learning and allowed and guard.mutings == guard.released
    call(controller.adapt_address, controller.state_address)
