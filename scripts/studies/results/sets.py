"""The simulated ducts and their noises."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from ancrt.arrays import Array
from ancrt.profiles.schema import Profile
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound
from ancrt.sim.duct import Duct
from ancrt.sim.duct_model import peak_gain, random_duct
from ancrt.sim.load_duct import load_duct
from ancrt.sim.noises import NOISES
from studies.results.cases import SECONDS, Case, make_case

PUBLIC_DUCTS = {  # the primary path, the secondary path and their rate
    "ntu_duct": ("Pz1.mat:Pz1", "Sz.mat:S", 16000),
    "ntu_4ch": ("P1.mat", "S11.mat", 16000),
    "kuo_morgan": ("TF.mat:P_z/P_p", "TF.mat:S_z/S_p", 8000),
    "sugiura": ("impulse1.dat", "impulse2.dat", 16000),
}
RECORDINGS = {
    "helicopter": "helicopter/5-177957-C.ogg",
    "compressor": "compressor/sounds_compressor_motor_01.flac",
    "hammering": "hammer/Repair.wav",
    "gunshots": "gunshot/G_24P.wav",
}
PIPE = {"length": 3.5, "width": 0.2, "reference": 0.3, "speakers": [2.8], "microphones": [3.2]}
PIPE_ENDS = (0.15, -0.25), (0.4, -0.5), (0.7, -0.8)  # what the source and the outlet reflect
PIPE_LATENCY_SECONDS = 0.003
SHOT_SECONDS = 1.5  # looped, so that every scored span has a shot in it
SHOT_LEAD_SECONDS = 0.1
RANDOM_SEEDS = range(700, 715)  # none of these was used in tuning
RANDOM_RATES = (4000, 8000, 16000)
NOISE_SEED = 500
RIG_BAND_HZ = (200, 1500)


def public_duct(data: Path, name: str) -> Duct:
    """Each path is scaled to a peak gain of one, as the files' units are unknown."""
    duct = _read_duct(data, name, *PUBLIC_DUCTS[name])
    primary, secondary = (path / peak_gain(path) for path in (duct.primary, duct.secondary))
    return replace(duct, primary=primary, secondary=secondary)


def pipe(ends: tuple[float, float], rate: int) -> Duct:
    """The paths of a duct given by its dimensions, the feedback path among them."""
    keys = PIPE | {"source_reflection": ends[0], "outlet_reflection": ends[1]}
    profile = Profile.model_validate({"duct": keys})
    duct = load_duct(profile, latency=round(PIPE_LATENCY_SECONDS * rate), rate=rate)
    return Duct("ends {:g} and {:g}".format(*ends), rate, *duct.paths)


def public_cases(data: Path) -> Iterator[Case]:
    for duct in (public_duct(data, name) for name in PUBLIC_DUCTS):
        for name, noise in _noises(data, duct.rate):
            yield make_case(f"{duct.name}, {name}", duct, noise)


def room_cases(data: Path) -> Iterator[Case]:
    room = _read_duct(data, "deep_anc", "pri_channel.mat", "sec_channel.mat", 16000)
    for name, noise in _noises(data, room.rate):
        yield make_case(name.capitalize(), room, noise)


def feedback_cases() -> Iterator[Case]:
    for duct in (pipe(ends, 16000) for ends in PIPE_ENDS):
        for name in ("pink", "helicopter"):
            noise = NOISES[name](SECONDS, duct.rate, NOISE_SEED)
            yield make_case(f"{duct.name.capitalize()}, {name}", duct, noise)


def random_cases() -> Iterator[Case]:
    """Three rates and five noises take turns, so that every pair of them occurs."""
    for seed in RANDOM_SEEDS:
        rate, name = RANDOM_RATES[seed % len(RANDOM_RATES)], list(NOISES)[seed % len(NOISES)]
        noise = NOISES[name](SECONDS, rate, seed)
        yield make_case(
            f"duct {seed} at {rate // 1000} kHz, {name}", random_duct(seed, rate), noise
        )


def rig_case(data: Path) -> Case:
    duct = _read_duct(data, "ntu_4ch", "P{mic}.mat", "S{mic}{speaker}.mat", 16000)
    white = np.random.default_rng(NOISE_SEED).normal(size=SECONDS * duct.rate)
    band = signal.firwin(513, RIG_BAND_HZ, pass_zero=False, fs=duct.rate)
    return make_case("200 to 1500 Hz", duct, signal.oaconvolve(white, band, "same"))


def _read_duct(data: Path, name: str, primary: str, secondary: str, rate: int) -> Duct:
    folder = data / "paths" / name
    return Duct(
        name,
        rate,
        read_paths(folder / primary, "primary", rate).taps,
        read_paths(folder / secondary, "secondary", rate).taps,
    )


def _noises(data: Path, rate: int) -> Iterator[tuple[str, Array]]:
    yield "pink", NOISES["pink"](SECONDS, rate, NOISE_SEED)
    for name, file in RECORDINGS.items():
        yield name, _recording(data, file, rate)


def _recording(data: Path, name: str, rate: int) -> Array:
    sound = np.concatenate(list(open_sound(data / "noise" / name).blocks(rate)))
    if name.startswith("gunshot"):
        start = max(int(np.abs(sound).argmax()) - round(SHOT_LEAD_SECONDS * rate), 0)
        sound = sound[start : start + round(SHOT_SECONDS * rate)]
    return np.resize(sound - sound.mean(), SECONDS * rate)
