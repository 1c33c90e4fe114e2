"""The rig as identification sees it: its size, its limits, and a way to play and record."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ancrt.arrays import Array
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.identification import faults
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.probe_recording import Stretch
from ancrt.paths.probing import Capture, Probe

CLIPPED_SHARE = 0.02  # of a stretch; fewer clipped samples are simply left out of the fit
FLAT_SAMPLES = 3  # equal ones in a row at the extreme show an input that saturates early
FLAT_SWING = 0.01  # of full scale; in less, quantisation alone makes such runs


@dataclass
class Prober:
    """What is known before probing."""

    rate: int
    layout: ChannelLayout
    options: ProbeOptions
    limit: float
    drift: float = 0.0  # of the stream's delay, as far as is known
    seed: int = 0

    @property
    def max_delay(self) -> int:
        return round(self.options.max_delay_ms * self.rate / 1000)

    @property
    def longest(self) -> int:
        """The most taps that a model may have."""
        return self.max_delay + round(self.options.max_decay_ms * self.rate / 1000)

    @property
    def max_error(self) -> float:
        return 10 ** (self.options.max_error_db / 10)

    def next_seed(self) -> int:
        self.seed += 1
        return self.seed

    def play(
        self, speaker: int, samples: Array, note: str, start: float, stop: float
    ) -> Generator[Probe, Capture, Stretch]:
        """Play from one speaker, while the progress goes from `start` to `stop`."""
        everyone = np.zeros((len(samples), self.layout.speakers))
        everyone[:, speaker] = samples = np.clip(samples, -self.limit, self.limit)
        stretch = as_stretch(samples, (yield Probe(everyone, note, (float(start), float(stop)))))
        finite = np.isfinite(stretch.heard).all(axis=1)
        if not finite.all():
            raise faults.not_finite(self.layout.input_name(int(np.argmin(finite))))
        return stretch

    def listen(self, seconds: float, progress: float = 0.0) -> Generator[Probe, Capture, Stretch]:
        silence = np.zeros(round(seconds * self.rate))
        return self.play(0, silence, "Listening to the noise", progress, progress)


def as_stretch(samples: Array, capture: Capture) -> Stretch:
    """Copy a capture into rows, one a channel, and mark flat tops as clipped too."""
    heard = np.vstack([capture.reference.T, capture.errors.T]).astype(np.float64)
    return Stretch(samples, heard, (capture.clipped.T != 0) | _flat_tops(heard), capture.start)


def _flat_tops(heard: Array) -> Array:
    """Samples at a channel's extremes, where it rests on both of them."""
    flat = np.zeros(heard.shape, bool)
    for row, sound in zip(flat, heard, strict=True):
        extremes = [sound == sound.max(), sound == sound.min()]
        runs = [np.convolve(one, np.ones(FLAT_SAMPLES)).max() == FLAT_SAMPLES for one in extremes]
        if all(runs) and np.ptp(sound) > FLAT_SWING:
            row[:] = extremes[0] | extremes[1]
    return flat
