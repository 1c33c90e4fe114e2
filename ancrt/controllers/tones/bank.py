"""The tones' half in the callback: a chain of resonators for each tone and each microphone.

With r = exp(jω) for a tone at ω, a speed b, and x the sound to be cancelled:

    z₀ ← r·(z₀ + b·(x - Σ 2·Re z₀))      the sum is over all tones, so no chain hears another's
    zₘ ← r·(zₘ + b·(zₘ₋₁ - zₘ))
    speaker = -2·Re Σ c·z

Each z is the tone's complex amplitude, a little later than the one before. So the readout c can
undo the secondary path and also foresee a tone that swells, wanders or beats.
"""

import math

import numpy as np

from ancrt.arrays import Array, Complexes, Complexes2, Complexes3, Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import Replaceable, State, zeros
from ancrt.compiled.state_type import take_up

MOST_TONES = 16
STAGES = 4  # in a chain: enough to foresee two tones that beat
WIDTH_HERTZ, MOST_SPEED = 4.2, 0.02  # of a resonator; a full bank with more could be unstable
BURST_SECONDS, LEAST_HEED = 0.1, 0.1  # in which a burst is forgotten; and of b, during one
DITHER_HERTZ = 16.0  # to either side of a tone
REACH = 1.5  # times b: a loop that rings does so within this of its tone
TICK_SECONDS = 0.002  # between changes of the frequencies and the readout
BLEND_SECONDS = 0.05  # in which the readout follows a new design


class ToneDesign(State):
    """A row for each place in the bank. An empty place has the frequency 0."""

    frequencies: Doubles  # radians a sample, at a shaft speed of 1
    glides: Doubles  # their change in a sample
    dithers: Doubles  # the RMS of a noise that each speaker plays around that tone
    calm: Doubles  # the error's power around that tone, up to which its chains hear in full
    readout: Complexes3  # (places, speakers, microphones · STAGES)

    def __init__(self, speakers: int, microphones: int) -> None:
        self.frequencies, self.glides, self.dithers, self.calm = zeros((4, MOST_TONES), np.float64)
        self.readout = zeros((MOST_TONES, speakers, microphones * STAGES), np.complex128)


class ToneBank(State):
    design: ToneDesign
    next_design: Replaceable[ToneDesign]
    age: int  # of the design, in samples
    longest_glide: int  # a design that grows older than this stops gliding
    tick: int
    until_tick: int
    speed: float  # b
    blend: float
    count: int  # of places, up to the last that is taken
    turns: Complexes  # r; 0 at an empty place, which clears its chains
    chains: Complexes2  # (places, microphones · STAGES)
    bands: Complexes2  # (places, microphones): the error, band-passed at each tone
    readout: Complexes3
    levels: Doubles  # the power of those, at its recent peak
    level_fall: float  # in a tick
    heeds: Doubles  # the share of b with which each tone's chains now hear
    noises: Complexes3  # (places, speakers, 2): two resonators in a row, on white noise
    noise_speed: float
    random: int
    dither: Doubles  # the part of `drive` that is that noise
    drive: Doubles

    def __init__(self, rate: int, speakers: int, microphones: int) -> None:
        self.next_design = ToneDesign(speakers, microphones)
        self.speed = min(2 * math.pi * WIDTH_HERTZ / rate, MOST_SPEED)
        self.tick, self.longest_glide = max(round(TICK_SECONDS * rate), 1), rate
        self.blend = self.tick / (BLEND_SECONDS * rate)
        self.turns = zeros(MOST_TONES, np.complex128)
        self.chains = zeros((MOST_TONES, microphones * STAGES), np.complex128)
        self.bands = zeros((MOST_TONES, microphones), np.complex128)
        self.readout = zeros(self.design.readout.shape, np.complex128)
        self.levels, self.heeds = zeros((2, MOST_TONES), np.float64)
        self.level_fall = 1 - self.tick / (BURST_SECONDS * rate)
        self.noises = zeros((MOST_TONES, speakers, 2), np.complex128)
        self.noise_speed = 2 * math.pi * DITHER_HERTZ / rate
        self.dither, self.drive = zeros((2, speakers), np.float64)


def chain_responses(radians: Array, own: float, tones: Array, speed: float) -> Array:
    """From x to each z of the tone at `own`, as (frequencies, STAGES). `tones` lists all."""
    shift, turns = np.exp(1j * radians), np.exp(1j * np.append(tones, -tones))
    unexplained = 1 / (1 + speed * np.sum(turns / (shift[:, None] - turns), axis=1))
    turn = np.exp(1j * own)
    first, onward = (speed * turn / (shift - turn * pole) for pole in (1, 1 - speed))
    return (unexplained * first)[:, None] * onward[:, None] ** np.arange(STAGES)


@kernel
def play_tones(bank: ToneBank, shaft_speed: float) -> None:
    """Fill `bank.drive`."""
    if bank.until_tick == 0:
        _retune(bank, shaft_speed)
    bank.until_tick -= 1
    for speaker in range(len(bank.drive)):
        total = 0.0
        for place in range(bank.count):
            for stage in range(bank.chains.shape[1]):
                total += (bank.readout[place, speaker, stage] * bank.chains[place, stage]).real
        bank.dither[speaker] = _dither(bank, speaker)
        bank.drive[speaker] = bank.dither[speaker] - 2 * total


@kernel
def _dither(bank: ToneBank, speaker: int) -> float:
    bank.random = (bank.random * 1664525 + 1013904223) & 0xFFFFFFFF  # Numerical Recipes' constants
    speed, total = bank.noise_speed, 0.0
    white = (bank.random / 2**32 - 0.5) * math.sqrt(96 / speed)  # so that a chain gives an RMS of 1
    for place in range(bank.count):
        first, second = bank.noises[place, speaker, 0], bank.noises[place, speaker, 1]
        turn, size = bank.turns[place], bank.design.dithers[place]
        bank.noises[place, speaker, 0] = turn * (first + speed * (size * white - first))
        bank.noises[place, speaker, 1] = turn * (second + speed * (first - second))
        total += second.real
    return total


@kernel
def hear_tones(bank: ToneBank, microphone: int, sample: float, is_sound: bool) -> None:
    """In a burst of other sound the tones mostly ring on, and wholly if the sample is clipped."""
    chains, first = bank.chains, microphone * STAGES
    for place in range(bank.count):
        sample -= 2 * chains[place, first].real
    for place in range(bank.count):
        turn = bank.turns[place]
        for stage in range(first + STAGES - 1, first, -1):
            chain = chains[place, stage]
            chains[place, stage] = turn * (chain + bank.speed * (chains[place, stage - 1] - chain))
        speed = bank.speed * bank.heeds[place] * is_sound
        chains[place, first] = turn * (chains[place, first] + speed * sample)


@kernel
def near_tones(bank: ToneBank, microphone: int, error: float) -> float:
    """The part of the error that lies in the bands where the bank can sound."""
    near = 0.0
    for place in range(bank.count):
        near += 2 * bank.bands[place, microphone].real
    for place in range(bank.count):
        band = bank.bands[place, microphone] + REACH * bank.speed * (error - near)
        bank.bands[place, microphone] = bank.turns[place] * band
    return near


@kernel
def _retune(bank: ToneBank, shaft_speed: float) -> None:
    bank.age = 0 if take_up(bank) else min(bank.age + bank.tick, bank.longest_glide)
    bank.until_tick, design, count = bank.tick, bank.design, 0
    for place in range(MOST_TONES):
        radians = shaft_speed * (design.frequencies[place] + design.glides[place] * bank.age)
        taken = 0 < radians < math.pi
        if taken or bank.turns[place] != 0:
            count, level = place + 1, 1e-30
            for band in bank.bands[place]:
                level += 2 * (band.real**2 + band.imag**2)
            bank.levels[place] = level = max(level, bank.level_fall * bank.levels[place])
            bank.heeds[place] = min(max(math.sqrt(design.calm[place] / level), LEAST_HEED), 1.0)
            bank.turns[place] = complex(math.cos(radians), math.sin(radians)) * taken
            for speaker in range(len(bank.drive)):
                for stage in range(bank.chains.shape[1]):
                    now = bank.readout[place, speaker, stage] * taken
                    wanted = design.readout[place, speaker, stage] * taken
                    bank.readout[place, speaker, stage] = now + bank.blend * (wanted - now)
    bank.count = count
