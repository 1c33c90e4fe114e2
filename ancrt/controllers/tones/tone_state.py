"""The callback's half of tone control: the bank plays beside a controller, on what that leaves."""

from typing import NamedTuple

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.intrinsics import call
from ancrt.compiled.state import State, zeros
from ancrt.controllers.interface import Controller, Link
from ancrt.controllers.tones.bank import ToneBank, hear_tones, near_tones, play_tones
from ancrt.controllers.tones.tachometer import Tachometer, count_pulses
from ancrt.dsp.fir import Firs, run_firs
from ancrt.dsp.offset import Blockers, block
from ancrt.dsp.ring import Ring, commit
from ancrt.paths.model import PathModel

RING_SECONDS = 4
LOCKED_PULSES = 4  # in a row, before the shaft's speed is believed
SWITCH_SECONDS = 0.5  # for the inner controller to fade in or out


class ToneRecord(NamedTuple):
    """The ring's columns, as rows."""

    sounds: Array  # (3, microphones, samples): what the bank hears, the errors, the disturbances
    dithers: Array
    speeds: Array  # of the shaft, in pulses a sample; 0 while it is not known
    audible: Array
    adapting: Array


class WithTones(State):
    link: Link
    inner: Controller
    bank: ToneBank
    shaft: Tachometer
    has_shaft: bool
    share: float  # of the inner controller's drive that is played
    wanted_share: float
    switching: float
    inner_drive: Doubles
    inner_sound: Firs
    blockers: Blockers
    ring: Ring

    def __init__(self, inner: Controller, model: PathModel) -> None:
        (microphones, speakers, _), rate = model.secondary.shape, model.rate
        self.inner, self.link = inner, Link(speakers, microphones, len(inner.link.references))
        self.bank, self.shaft = ToneBank(rate, speakers, microphones), Tachometer(rate)
        self.switching, self.inner_drive = 1 / (SWITCH_SECONDS * rate), zeros(speakers, np.float64)
        self.inner_sound = Firs(model.secondary, model.room)
        self.blockers = Blockers(microphones, rate)
        self.ring = Ring(RING_SECONDS * rate, 3 * microphones + speakers + 3)

    def record(self, start: int, stop: int) -> ToneRecord:
        rows, count = self.ring.read(start, stop).T.astype(np.float64), stop - start
        sounds, dithers, rest = np.split(rows, [3 * len(self.link.errors), -3])
        return ToneRecord(sounds.reshape(3, -1, count), dithers, *rest)


def output_with_tones(state: WithTones) -> None:
    link, inner = state.link, state.inner.link
    for channel in range(len(link.references)):
        inner.references[channel] = link.references[channel]
    if state.has_shaft:
        count_pulses(state.shaft, link.references[0])
        inner.references[0] = 0.0
    inner.reference, inner.limit = inner.references[0], min(inner.limit, link.limit)
    call(state.inner.output_address, state.inner.state_address)
    play_tones(state.bank, state.shaft.speed if state.has_shaft else 1.0)
    state.share += min(max(state.wanted_share - state.share, -state.switching), state.switching)
    for speaker in range(len(link.drive)):
        state.inner_drive[speaker] = state.share * inner.drive[speaker]
        link.drive[speaker] = state.inner_drive[speaker] + state.bank.drive[speaker]


def adapt_with_tones(state: WithTones) -> None:
    link, inner = state.link, state.inner.link
    microphones, speakers, link.out_of_reach = len(link.errors), len(link.drive), 0.0
    run_firs(state.inner_sound, state.inner_drive)
    frame = state.ring.frames[state.ring.written & state.ring.mask]
    for microphone in range(microphones):
        error, disturbance = link.errors[microphone], link.disturbances[microphone]
        sound = state.inner_sound.outputs[microphone]
        left = disturbance + (block(state.blockers, microphone, sound) if link.blocked else sound)
        hear_tones(state.bank, microphone, left, not link.clipped)
        near = near_tones(state.bank, microphone, error)
        link.out_of_reach += (1 - state.share) * (error * error - near * near)
        frame[microphone], frame[microphones + microphone] = left, error
        frame[2 * microphones + microphone] = disturbance
        inner.errors[microphone], inner.disturbances[microphone] = error, disturbance
    for speaker in range(speakers):
        frame[3 * microphones + speaker] = state.bank.dither[speaker]
    frame[-3] = state.shaft.speed * (state.shaft.locked >= LOCKED_PULSES)
    frame[-2], frame[-1] = link.audible, not link.frozen
    commit(state.ring)
    inner.blocked, inner.anr_db = link.blocked, link.anr_db
    inner.learning, inner.audible = link.learning, link.audible
    call(state.inner.adapt_address, state.inner.state_address)
    link.switched = inner.switched
