"""Exported headers, compiled and played in modelled ducts."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter

import ancrt
from ancrt.dsp.spectral import lengthened
from ancrt.profiles.schema import Profile

RATE = 4000
SOURCES = Path(__file__).parent / "export" / "c"
STRICT = ["-O2", "-Wall", "-Wextra", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]
PIPE = {"length": 3.2, "width": 0.2, "reference": 0.4, "speakers": [2.4], "microphones": [2.8]}
PIPE |= {"latency": 8, "speaker_gain_db": 0, "source_reflection": 0.5, "outlet_reflection": -0.6}
MUTED, PROBING, LOADING, CONTROLLING = range(4)


@cache
def pipe(**changes):
    """The waveguide's own paths, which owe nothing to the export's model of a drift."""
    return ancrt.load_duct(Profile(control={"rate": RATE}, duct=PIPE | changes))


def paths_of(duct):
    """From the speakers to the reference and then to each error microphone."""
    taps = max(duct.feedback.shape[-1], duct.secondary.shape[-1])
    return np.concatenate([lengthened(duct.feedback[None], taps), lengthened(duct.secondary, taps)])


def roar(seconds, seed=1):
    white = np.random.default_rng(seed).normal(size=round(seconds * RATE))
    return 0.04 * lfilter(*butter(2, [60, 500], "bandpass", fs=RATE), white)


def learnt(folder, duct=None, **options):
    return ancrt.replay(roar(8, 0), duct or pipe(), out=folder, secondary_model="exact", **options)


class Stretch(NamedTuple):
    before: np.ndarray  # (samples, microphones), as it would be with no control
    after: np.ndarray
    heard: np.ndarray  # (samples, sensors), as the board was given it
    played: np.ndarray  # (samples, speakers)
    stages: np.ndarray

    def quieter_db(self, seconds=1.0):
        last = slice(-round(seconds * RATE), None)
        return 10 * np.log10(np.sum(self.before[last] ** 2) / np.sum(self.after[last] ** 2))

    def loudest_db(self):
        """Of any tenth of a second, against the noise's mean."""
        powers = np.mean(self.after.reshape(-1, RATE // 10, self.after.shape[1]) ** 2, axis=(1, 2))
        return 10 * np.log10(powers.max() / np.mean(self.before**2))


def library(source, folder, *flags):
    """Each has a name of its own, as a process loads one path only once."""
    target = Path(tempfile.mkdtemp(dir=folder)) / "board.so"
    command = ["cc", "-std=c99", *STRICT, *flags, f"-I{folder}", "-shared", "-fPIC", source]
    subprocess.run([*command, "-o", target], check=True)
    return ctypes.CDLL(str(target))


class CompiledBoard:
    """`kind` is FIXED, Q15 or ADAPTIVE. Each stretch goes on from the one before."""

    def __init__(self, folder, kind, *flags):
        self.code = library(SOURCES / "in_duct.c", folder, f"-D{kind}", *flags)
        self.reset()

    def reset(self):
        self.code.reset()
        self._noise, self._played = np.zeros(0), None
        return self

    def play(self, noise, duct=None, gain=1.0, reference_gain=1.0, stray=0.0):
        """`gain` is the amplifier's, and `stray` reaches the error microphones alone."""
        duct, self._noise = duct or pipe(), np.r_[self._noise[-RATE:], noise]
        through = fftconvolve(duct.primary, self._noise[None], axes=1)[:, : len(self._noise)]
        before = through[:, -len(noise) :].T + np.reshape(stray, (-1, 1))
        paths = gain * paths_of(duct)
        paths[0] *= reference_gain
        return self.play_paths(reference_gain * noise[:, None], before, paths)

    def play_paths(self, references, before, paths):
        """`paths` are (sensors, speakers, taps)."""
        (sensors, speakers, taps), count = paths.shape, len(before)
        taps += -taps % 8
        paths = np.ascontiguousarray(lengthened(paths, taps + 1)[..., :0:-1], np.float32)
        heard = np.ascontiguousarray(np.column_stack([references, before]), np.float32)
        played, stages = np.zeros((speakers, taps + count), np.float32), np.zeros(count, np.int32)
        if self._played is not None:
            played[:, :taps] = lengthened(self._played[:, ::-1], taps)[:, :taps][:, ::-1]
        arrays = paths.ctypes, heard.ctypes, played[:, taps:].ctypes, stages.ctypes
        self.code.play(count, sensors, taps, taps + count, *arrays)
        self._played, after = played, heard[:, references.shape[1] :].astype(float)
        return Stretch(before, after, heard, played[:, taps:].T, stages)

    def corrections(self, sensors=2, speakers=1):
        """The probe's gains, and its delays."""
        found = np.zeros((sensors, speakers, 2), np.float32)
        self.code.corrections(found.ctypes)
        return found[..., 0], found[..., 1]
