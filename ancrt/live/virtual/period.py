"""One period of the virtual duct: the plant between an interface's converters.

It knows the true disturbance, and so the true result.
"""

import numpy as np

from ancrt.arrays import Array, Doubles, Doubles2, Singles
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals, span
from ancrt.compiled.kernel import entry, kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.fir import PreciseFirs, run_firs
from ancrt.live.player import Player, next_sample
from ancrt.sim.duct import Duct
from ancrt.sim.plant import Plant, add_disturbance, drive_speakers, feedback_sound
from ancrt.sim.waveguide.fan import Fan, fan_sample, feed_fan

LONGEST_PATH_SECONDS = 0.5  # of paths that are swapped in while it runs
HISS_DB = -90.0  # each microphone's own noise, of full scale
HISS_SAMPLES = 1 << 20
TICK_SECONDS = 0.01  # energies are summed over this long
TICKS_KEPT = 1 << 16  # eleven minutes


class SimulatedRig(State):
    """A plant, its noise source and its microphones, for periods of `period` frames.

    A waveguide's changes count from a speaker's first sound, so that none passes before a run.
    """

    plant: Plant
    player: Player
    fan: Fan
    noise: Doubles  # of this period
    onward: PreciseFirs  # from the noise to each reference but the first
    references: int
    first_target: int  # of the microphones: the true figure is of those from it on
    taken_away: bool  # those are virtual microphones, and their inputs are now silent
    disturbance: Doubles2
    drive: Doubles  # of this frame
    residual: Doubles
    hiss: Singles
    frames: int
    tick_frames: int
    energies: Doubles2  # a ring of (disturbance, residual) over all error microphones, each tick

    def __init__(self, duct: Duct, player: Player, period: int) -> None:
        self.plant = Plant(duct, round(LONGEST_PATH_SECONDS * duct.rate), changing=False)
        dimensions = duct.waveguide.dimensions if duct.waveguide else None
        self.player, self.fan = player, Fan(dimensions, duct.rate, self.plant.clock)
        self.noise, self.references = zeros(period, np.float64), duct.references
        onward = np.zeros((max(duct.references - 1, 0), 1)) if duct.onward is None else duct.onward
        self.onward = PreciseFirs(onward[:, None] if len(onward) else np.zeros((1, 1, 1)))
        self.disturbance = zeros((period, duct.microphones), np.float64)
        self.drive = zeros(duct.speakers, np.float64)
        self.residual = zeros(duct.microphones, np.float64)
        self.hiss = 10 ** (HISS_DB / 20) * np.random.default_rng(0).standard_normal(HISS_SAMPLES)
        self.tick_frames = round(TICK_SECONDS * duct.rate)
        self.energies = zeros((TICKS_KEPT, 2), np.float64)


@entry
def run_period(rig: SimulatedRig, played: Array, heard: Array) -> None:
    """`played` has a row for each speaker, then the primary; `heard`, for each microphone."""
    mode = flush_denormals()
    frames, speakers, microphones = played.shape[1], len(rig.drive), len(rig.residual)
    for frame in range(frames):
        for speaker in range(speakers):
            rig.plant.clock.running |= played[speaker, frame] != 0
    for frame in range(frames):
        while rig.fan.due >= 1:
            feed_fan(rig.fan, next_sample(rig.player))
        rig.noise[frame] = fan_sample(rig.fan) + played[speakers, frame]
        for microphone in range(microphones):
            rig.disturbance[frame, microphone] = 0.0
    add_disturbance(rig.plant, span(rig.noise, 0, frames), rig.disturbance)
    for frame in range(frames):
        if rig.references:
            heard[0, frame] = _converted(rig, 0, rig.noise[frame] + feedback_sound(rig.plant, 0))
        run_firs(rig.onward, span(rig.noise, frame, 1))
        for channel in range(1, rig.references):
            sound = rig.onward.outputs[channel - 1] + feedback_sound(rig.plant, channel)
            heard[channel, frame] = _converted(rig, channel, sound)
        for speaker in range(speakers):
            rig.drive[speaker] = played[speaker, frame]
        disturbance = span(rig.disturbance, frame * microphones, microphones)
        drive_speakers(rig.plant, rig.drive, disturbance, rig.residual)
        for microphone in range(microphones):
            channel = rig.references + microphone
            there = microphone < rig.first_target or not rig.taken_away
            heard[channel, frame] = _converted(rig, channel, rig.residual[microphone]) * there
        _measure(rig, disturbance)
    restore_denormals(mode)


@kernel
def _converted(rig: SimulatedRig, channel: int, sound: float) -> float:
    hiss = rig.hiss[(rig.frames * (rig.references + len(rig.residual)) + channel) % HISS_SAMPLES]
    return min(max(sound + hiss, -1.0), 1.0)


@kernel
def _measure(rig: SimulatedRig, disturbance: Array) -> None:
    tick = rig.energies[rig.frames // rig.tick_frames % TICKS_KEPT]
    if rig.frames % rig.tick_frames == 0:
        tick[0] = tick[1] = 0.0
    for microphone in range(rig.first_target, len(disturbance)):
        tick[0] += disturbance[microphone] ** 2
        tick[1] += rig.residual[microphone] ** 2
    rig.frames += 1
