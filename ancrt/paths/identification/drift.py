"""Measures the drift and the slips of the stream's delay, from a probe and a rough path.

Each block of the recording is aligned with the response that the path predicts. The delays are
fitted by weighted least squares with parallel lines, a new one after each slip.
"""

from collections.abc import Iterator

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, noise_densities, power, smooth
from ancrt.paths.identification.alignment import (
    CHANCE,
    SAME_DELAY,
    UNALIASED_SHARE,
    align,
    unaliased,
)
from ancrt.paths.identification.path_fit import DETECTION
from ancrt.paths.identification.probe_recording import Recording, centred
from ancrt.paths.timing import Timing

TIMED_SECONDS = 0.1  # a block; twice the longest slip that can be found
LEAST_SCORE = 5.0  # standard deviations; noise alone reaches this in one block of a thousand
BEST_RATIO = 10.0  # of power; no band counts as further over the noise, so the peak stays single
LEAST_SLIP_SECONDS = 1e-4  # under any buffer; smaller steps are part of the drift


def measure_timing(recording: Recording, channel: int, taps: Array, known: float) -> Timing:
    """The drift stays at `known` unless the recording shows otherwise."""
    points = np.reshape(list(_delays(recording, channel, taps)), (-1, 3))
    for final in (False, True):  # a block that agrees with neither neighbour is left out
        if len(points) < 2:
            return recording.timing
        frames, delays, doubts = points.T
        rough = np.median([*(np.diff(delays) / np.diff(frames)), recording.timing.drift])
        chance = DETECTION * np.hypot(doubts[1:], doubts[:-1])
        least = np.maximum(chance, LEAST_SLIP_SECONDS * recording.rate)
        slipped = np.abs(np.diff(delays - rough * frames)) > least
        lines = np.cumsum([0, *slipped])
        points = points if final else points[np.bincount(lines)[lines] > 1]
    weights = doubts**-2

    def means(values: Array) -> Array:
        return np.bincount(lines, weights * values) / np.bincount(lines, weights)

    times = frames - means(frames)[lines]
    information = weights @ times**2 + TINY
    drift = weights @ (times * (delays - means(delays)[lines])) / information
    doubt = max(CHANCE / np.sqrt(information), SAME_DELAY / np.ptp(frames))
    drift = next(one for one in (known, 0.0, drift) if abs(one - drift) < doubt)
    if not (drift or slipped.any()):
        return Timing(doubt=doubt)
    slips = (frames[1:] + frames[:-1])[slipped] / 2
    return Timing(float(drift), tuple(means(delays - drift * frames)), tuple(slips), doubt)


def _delays(recording: Recording, channel: int, taps: Array) -> Iterator[tuple[float, ...]]:
    """For each block in which the probe is heard: its frame, its delay and the doubt of that."""
    trust, block = recording.trust[channel], 2 * recording.samples(TIMED_SECONDS / 2)
    sounds = np.array([centred(recording.heard[channel], trust), recording.response(taps)])
    spectra = rfft(sounds * trust)
    noise = noise_densities(power(spectra[0] - spectra[1]).sum(axis=0))[1]
    noise += smooth(power(spectra[1]).sum(axis=0)) / BEST_RATIO
    whitened = np.pad(unaliased(irfft(spectra / np.sqrt(noise))), ((0, 0), (0, 0), (block, block)))
    inside, arrival = np.pad(np.ones(block), block // 2), int(np.argmax(np.abs(taps)))
    for heard, expected, burst, frames in zip(
        *whitened, recording.bursts, recording.frames, strict=True
    ):
        for middle in burst[block // 2 : -block // 4 : block]:
            window = slice(middle + arrival, middle + arrival + 2 * block)
            sound, template = heard[window] * inside[: len(heard[window])], expected[window]
            if len(sound) < 2 * block:  # the response came after the stretch had ended
                break
            found = align(template, sound, 1.0)
            match = max(found.gain, 0.0) * (template @ template)
            explained = match**2 / (np.roll(template, round(found.shift)) ** 2 @ inside + TINY)
            left = max(sound @ sound - explained, explained / block) + TINY
            score = np.sqrt(UNALIASED_SHARE * block * explained / left)
            if score > LEAST_SCORE:
                delay = float(recording.timing.at(frames[middle])) + found.shift
                yield frames[middle], delay, found.doubt * found.score / score
