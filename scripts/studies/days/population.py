"""From a seed to a day: a duct, its fan's noise, and what happens to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.profiles.dimensions import Dimensions
from ancrt.sim.noises import pink
from studies.days.happenings import CLASHING, DAY_SECONDS, KINDS, LONGEST_SLIP_MS, Keys

RATES = (4000, 8000)
BLOCK_SECONDS = 0.002  # of the loop between duct and controller, which adds to the latency
STARTS = (24, 30), (36, 44)  # seconds: the spans in which the first and second things begin
FASTEST_SOUND = 0.37  # metres a millisecond, downstream in the warmest and quickest air


@dataclass(frozen=True, eq=False)
class Day:
    seed: int
    kinds: tuple[str, ...]
    rate: int
    duct: Dimensions
    noise: Array  # as the fan makes it at its first speed


def make_day(seed: int, kinds: Sequence[str] | None = None) -> Day:
    """`kinds` replaces the two things that the seed would pick. Its duct and noise are kept."""
    for_duct, for_noise, for_kinds, for_sizes = np.random.default_rng(seed).spawn(4)
    kinds = _two_kinds(for_kinds) if kinds is None else tuple(kinds)
    if not _go_together(kinds):
        raise InputError(
            f"{' and '.join(kinds)} cannot make a day. Give up to two of {', '.join(KINDS)}, "
            f"but not {' with '.join(sorted(CLASHING))}."
        )
    rate = int(for_duct.choice(RATES))
    keys = _duct(for_duct, rate)
    for kind, span in zip(kinds, STARTS, strict=False):
        happening = KINDS[kind](for_sizes, for_sizes.uniform(*span))
        keys |= happening | {"changes": keys["changes"] + happening["changes"]}
    return Day(seed, kinds, rate, Dimensions(**keys), _fan_noise(for_noise, rate))


def _go_together(kinds: tuple[str, ...]) -> bool:
    known = KINDS.keys() & kinds
    return len(known) == len(kinds) <= len(STARTS) and known != CLASHING


def _two_kinds(random: Generator) -> tuple[str, ...]:
    while True:
        kinds = tuple(map(str, random.choice(list(KINDS), len(STARTS), replace=False)))
        if _go_together(kinds):
            return kinds


def _duct(random: Generator, rate: int) -> Keys:
    """The speaker is far enough from the reference to stay causal after the longest slip."""
    latency_ms, spare_ms = random.uniform((LONGEST_SLIP_MS + 0.25, 2), (3, 5))
    lead_ms = 1000 * BLOCK_SECONDS + latency_ms + LONGEST_SLIP_MS + spare_ms
    reference = random.uniform(0.3, 0.8)
    speaker = reference + FASTEST_SOUND * lead_ms
    microphone, damper, length = speaker + np.cumsum(random.uniform(0.3, (0.9, 0.6, 0.8)))
    return {
        "length": length,
        "width": random.uniform(0.12, 0.25),
        "reference": reference,
        "speakers": [speaker],
        "microphones": [microphone],
        "damper_position": damper,
        "source_reflection": random.uniform(0.05, 0.5),
        "outlet_reflection": -random.uniform(0.1, 0.7),
        "lining": random.uniform(2, 8),
        "speaker_resonance": random.uniform(60, 130),
        "speaker_q": random.uniform(0.4, 0.9),
        "speaker_gain_db": random.uniform(2, 12),
        "latency": round(latency_ms * rate / 1000),
        "flow": random.uniform(0, 6),
        "replay_seconds": DAY_SECONDS,
        "changes": [],
    }


def _fan_noise(random: Generator, rate: int) -> Array:
    """Synthesised: a rumble, and three harmonics of the blades. It lasts at any of the speeds."""
    low_pass = signal.butter(4, random.uniform(350, 700), fs=rate, output="sos")
    rumble = signal.sosfilt(low_pass, pink(1.5 * DAY_SECONDS, rate, int(random.integers(2**32))))
    turns = random.uniform(70, 180) * np.arange(len(rumble)) / rate
    tones = sum(np.sin(2 * np.pi * (k * turns + random.random())) / k for k in (1, 2, 3))
    noise = rumble / rumble.std() + random.uniform(0, 1.5) * tones
    return noise / noise.std() * 10 ** (random.uniform(-44, -32) / 20)
