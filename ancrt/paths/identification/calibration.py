"""Calibrates virtual microphones, by the remote-microphone method.

While they are still there, the noise alone is heard. The observation filter O is the least-squares
filter from the other microphones to them, a few milliseconds late. The estimate is then
O·e + (Sv - O·S)·u. A last probe measures that bracket directly: O takes the noise out of this fit,
even at the tones that drowned the first probe.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import replace

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, decibels, fade, lengthened, power, smooth, through
from ancrt.errors import ControlError
from ancrt.paths.identification.probe_signal import FADE_SECONDS, PROBE_STREAM
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Capture, Probe, Procedure
from ancrt.paths.tracking.fir_fit import affordable_taps, fit_firs
from ancrt.paths.tracking.masked_probe import MOST_PEAK, WEAKEST

NOTE = "Calibrating the virtual microphone: keep the noise on"
FILTER_SECONDS = 0.128  # a longer one fits better, but magnifies the paths' errors
SETTLING_SECONDS, STRETCH_SECONDS, TAPER_SECONDS = 0.3, 3.2, 0.4
KEPT_STRETCHES, MOST_STRETCHES = 3, 6
MOST_ERROR = 0.25  # of the sound there: with more, little could be cancelled
STEPS = 16
PROBE_SECONDS = 2.0
BLUR_HERTZ = 8.0  # to either side of a tone, over which the last probe is spread


def calibrate(model: PathModel, count: int, limit: float) -> Procedure:
    """The model's last `count` microphones are the virtual ones.

    Each stretch is first a test of the filter so far, and is then learnt from.
    """
    measured, delay = len(model.secondary) - count, model.observation_delay
    taps = min(round(FILTER_SECONDS * model.rate), affordable_taps(measured))
    observation, error = np.zeros((count, measured, taps)), 1.0
    stretches = deque[tuple[Array, Array]](maxlen=KEPT_STRETCHES)  # each with its weights' roots
    yield from _listen(model, SETTLING_SECONDS)
    for number in range(MOST_STRETCHES):
        heard = yield from _listen(model, STRETCH_SECONDS)
        aligned = np.vstack([heard[:measured, delay:], heard[measured:, :-delay]])
        left = (aligned[measured:] - through(observation, aligned[:measured]))[:, taps:]
        error = float(np.max((left.var(axis=1) + TINY) / (aligned[measured:].var(axis=1) + TINY)))
        envelope = fade(aligned.shape[1] - taps, *[TAPER_SECONDS * model.rate] * 2)
        stretches.append((aligned, np.pad(envelope, (taps, 0))))
        sounds, roots = (np.hstack(parts) for parts in zip(*stretches, strict=True))
        limits = {"envelope": roots, "most_sound": sounds[measured:].var(axis=1).sum() + TINY}
        inputs, wanted = np.split(sounds, [measured])
        observation = fit_firs(inputs, wanted, taps, steps=STEPS, **limits).filters
        if number and error < MOST_ERROR:
            model = replace(model, observation=observation, observation_error_db=decibels(error))
            return (yield from _correct_paths(model, observation, heard, limit))
    raise ControlError(
        "The virtual microphone could not be calibrated: the other microphones explain only "
        f"{max(1 - error, 0):.0%} of what it hears. Keep the noise on and the room otherwise "
        "quiet, and move those microphones closer to it."
    )


def _correct_paths(model: PathModel, observation: Array, noise: Array, limit: float) -> Procedure:
    """The probe sounds like the noise, and is as loud."""
    noise = noise[:, -round(PROBE_SECONDS * model.rate) :]
    count, speakers, delay = noise.shape[1], model.layout.speakers, model.observation_delay
    reach = round(BLUR_HERTZ * count / model.rate)
    heard = smooth(power(rfft(noise * np.hanning(count))).sum(axis=0), 0.0, reach)
    gains = smooth(power(rfft(model.secondary, count)).sum(axis=(0, 1)), 0.0, reach)
    phases = np.random.default_rng([PROBE_STREAM, 2]).random((speakers, len(heard)))
    probe = irfft(np.sqrt(heard / (gains + WEAKEST * gains.max())) * np.exp(2j * np.pi * phases))
    probe *= fade(probe.shape[1], *[FADE_SECONDS * model.rate] * 2)
    probe *= min(1.0, MOST_PEAK * limit / (np.abs(probe).max() + TINY))
    lead, taps = observation.shape[2], min(model.taps, affordable_taps(speakers), count // 4)
    probe = np.pad(probe, ((0, 0), (lead, taps)))
    capture = yield Probe(probe.T, NOTE, (0.9, 1.0), needs_noise=True)
    played = model.timing.played(probe, capture.start + np.arange(probe.shape[1]))
    left = capture.errors.T - through(model.secondary, played)
    at_others, there = np.split(left - left.mean(axis=1, keepdims=True), [-model.virtual])
    error = there[:, :-delay] - through(observation, at_others)[:, delay:]
    most_sound = np.var(through(model.at_targets.secondary, played), axis=1).sum() + TINY
    fit = fit_firs(played[:, :-delay], error[:, lead:], taps, steps=STEPS, most_sound=most_sound)
    secondary = lengthened(model.secondary, taps)
    secondary[-model.virtual :, :, :taps] += fit.filters
    return replace(model, secondary=secondary)


def _listen(model: PathModel, seconds: float) -> Generator[Probe, Capture, Array]:
    silence = np.zeros((round(seconds * model.rate), model.layout.speakers))
    heard = (yield Probe(silence, NOTE, (0.9, 0.9), needs_noise=True)).errors.T
    return heard - heard.mean(axis=1, keepdims=True)
