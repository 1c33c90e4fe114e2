"""The paths and sounds that the experiments use: public data if it is there, or else models."""

import shutil
import subprocess
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from ancrt.arrays import Array
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound
from ancrt.sim.duct import Duct
from ancrt.sim.duct_model import PAPER_DUCT, model_duct, peak_gain
from ancrt.sim.noises import NOISES

TAPS = 500
TRIALS = 50  # as in the paper
ECHO_RATE = 8000
DUCT_RATE = 16000
SPEECH_FLOOR = 0.03  # -30 dB: in digital silence, the unregularised rules divide noise by nothing
RECORDINGS = {
    "gunshot": "noise/gunshot/P_34P.wav",
    "helicopter": "noise/helicopter/1-172649-A.ogg",
    "pile-driver": "noise/hammer/Repair.wav",
}
SENTENCES = (
    "The fan at the end of the duct hums all day. A second speaker plays the same sound upside "
    "down, and the two waves cancel. Please tell me whether you can still hear my voice return."
)


class Materials:
    """Loads each thing on first use, and notes in `sources` what it turned out to be."""

    def __init__(self, folder: Path | None, quick: bool, trials: int = TRIALS) -> None:
        self.folder, self.quick, self.trials = folder, quick, 2 if quick else trials
        self.sources: dict[str, str] = {}

    def samples(self, full: int) -> int:
        """A run's length, which quick mode cuts."""
        return min(full, 8000) if self.quick else full

    def network_path(self, number: int = 2) -> Array:
        """A G.168 echo path, padded with zeros. D2 is nearly of rank 1, and D5 is of rank 6."""
        if file := self._file(f"network path D{number}", f"paths/g168/d{number}.txt"):
            return _unit(np.loadtxt(file))
        length = 32 * (number - 1)
        ringing = lfilter(
            [1, -1], [1, -1.2, 0.6], np.random.default_rng(number).normal(size=length)
        )
        return _unit(ringing * np.exp(-6 * np.linspace(0, 1, length) * 2 / number))

    def acoustic_path(self) -> Array:
        """The start of a room's response."""
        if file := self._file("acoustic path", "paths/room/rir_clap.wav"):
            return _unit(_read(file, ECHO_RATE))
        return _unit(np.random.default_rng(0).normal(size=TAPS) * np.exp(-np.arange(TAPS) / 300))

    def speech(self, samples: int) -> Array:
        """Synthesised speech of unit power, over a microphone's noise floor."""
        if program := shutil.which("espeak-ng"):
            self.sources["speech"] = "synthesised by espeak-ng"
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "speech.wav")
                subprocess.run([program, "-w", file, SENTENCES], check=True)
                speech = np.resize(_read(file, ECHO_RATE), samples)
        else:
            self.sources["speech"] = "modelled as syllables of resonant noise (no espeak-ng)"
            voice = lfilter([1], [1, -1.6, 0.85], np.random.default_rng(0).normal(size=samples))
            speech = voice * np.sin(4 * np.pi * np.arange(samples) / ECHO_RATE) ** 2
        return speech / speech.std() + SPEECH_FLOOR * np.random.default_rng(1).normal(size=samples)

    def noise(self, name: str, samples: int) -> Array:
        """One of the paper's five noises, repeated as needed. It peaks at 1, as a WAV file does."""
        if name not in RECORDINGS:
            self.sources[f"{name} noise"] = "synthesised"
        elif file := self._file(f"{name} noise", RECORDINGS[name]):
            return _peaking(np.resize(_read(file, DUCT_RATE), samples))
        return _peaking(NOISES[name](samples / DUCT_RATE, DUCT_RATE, 1))

    @cached_property
    def modelled_duct(self) -> Duct:
        """The paper's 105 cm duct. Like the paper, it leaves out the feedback path."""
        self.sources["105 cm duct"] = "modelled"
        duct = model_duct(PAPER_DUCT, DUCT_RATE)
        return _unit_gain(duct.primary, duct.secondary)

    @cached_property
    def measured_duct(self) -> Duct:
        file = self._file("duct", "paths/ntu_duct/Pz1.mat")
        if file is None:
            return self.modelled_duct
        primary = read_paths(f"{file}:Pz1", "primary", DUCT_RATE)
        secondary = read_paths(f"{file.with_name('Sz.mat')}:S", "secondary", DUCT_RATE)
        return _unit_gain(primary.taps, secondary.taps)

    def _file(self, what: str, name: str) -> Path | None:
        found = self.folder is not None and (self.folder / name).is_file()
        self.sources[what] = f"public data, {name}" if found else f"modelled, for lack of {name}"
        return self.folder / name if self.folder and found else None


def _read(file: Path, rate: int) -> Array:
    return np.concatenate(list(open_sound(file, channel=1).blocks(rate)))


def _unit(path: Array) -> Array:
    cut = np.pad(path, (0, TAPS))[:TAPS]
    return cut / np.linalg.norm(cut)


def _peaking(sound: Array) -> Array:
    return sound / np.abs(sound).max()


def _unit_gain(primary: Array, secondary: Array) -> Duct:
    gain = peak_gain(secondary)
    return Duct("duct", DUCT_RATE, primary / gain, secondary / gain)
