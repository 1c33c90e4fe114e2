"""The signals that go through a loopback cable, and what is read from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ancrt.arrays import Array
from ancrt.dsp.spectral import decibels
from ancrt.errors import ControlError
from ancrt.live.loopback.cable_delay import BAND, LONGEST_DELAY_SECONDS, measure_delay

Exchange = Callable[[Array], Array]  # plays samples, and returns as many from the input

SILENCE_SECONDS, SEARCH_SECONDS, STEP_SECONDS = 1.0, 0.5, 0.2
DELAY_SECONDS, DROPOUT_SECONDS = 1.0, 5.0
SEARCH_SHARES = 0.03, 0.3  # of the limit: the louder is played only if the quieter is not heard
STEP_SHARES = 0.5 ** np.arange(7, -1, -1)  # of the limit, 6 dB apart
TONE_HZ = 1237.0  # no usual buffer holds a whole number of its cycles, so a slip breaks its phase
HARMONICS = 2, 3, 4, 5
LINE_HZ = 40.0  # to each side of a harmonic: the window's main lobe, and any drift
FULL_SCALE = 0.99
MOST_DISTORTION = 0.01  # of the amplitude
OVER_NOISE = 10.0  # times its power, for harmonics to count
BREAK_SHARE, BREAK_SIGMAS = 0.05, 8.0  # a break passes both: of the tone, and of the noise
DROPOUT_GAP_SECONDS = 0.05  # breaks that are closer are one dropout
PHASE_SECONDS = 0.02  # the tone's phase is averaged over this long
EDGE_SECONDS = 0.05  # left out at each end of a tone, for the delay's own changes


@dataclass
class CableFigures:
    """Levels are in dB against full scale. Each figure is None until it has been measured."""

    noise_db: float | None = None  # RMS at the input, with the output silent
    offset: float | None = None  # the input's DC
    gain_db: float | None = None  # from the output to the input
    clean_up_to_db: float | None = None  # the peak of the loudest tone that came back undistorted
    clips_at_db: float | None = None  # and of the next; None if it stayed clean up to the limit
    round_trip_samples: int | None = None
    round_trip_ms: float | None = None
    drift_ppm: float | None = None  # positive if the input's clock is the faster
    dropouts: int | None = None  # in DROPOUT_SECONDS
    cancelled_db: float | None = None


def measure_cable(exchange: Exchange, rate: int, limit: float, figures: CableFigures) -> None:
    """Fill in `figures`, so that a failure keeps those before it. No sample passes `limit`."""
    silence = exchange(np.zeros(round(SILENCE_SECONDS * rate)))
    if not np.isfinite(silence).all():
        raise ControlError("The input delivers samples that are not numbers. Check its driver.")
    figures.noise_db, figures.offset = decibels(silence.var()), float(silence.mean())
    delay = _find_cable(exchange, rate, limit, dead=not silence.any())
    clean = _step_up(exchange, rate, limit, delay, silence, figures)
    probe = _probe(DELAY_SECONDS, rate, clean)
    if (found := measure_delay(probe, exchange(probe), rate)) is None:
        raise ControlError("The test signal came back, and then no longer. Check the cable.")
    figures.round_trip_samples = found
    figures.round_trip_ms = round(1000 * found / rate, 3)
    tone = _through(exchange, DROPOUT_SECONDS, rate, clean / 2, found)
    breaks = _breaks(tone, rate)
    figures.dropouts = int(np.sum(np.diff(breaks, prepend=-np.inf) > DROPOUT_GAP_SECONDS * rate))
    figures.drift_ppm = _drift_ppm(max(np.split(tone, breaks), key=len), rate)


def band_noise(count: int, rate: int, band: tuple[float, float]) -> Array:
    """Flat over the band, with an RMS of 1. It loops with no click."""
    hertz = fft.rfftfreq(count, 1 / rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(count).random(len(hertz)))
    noise = fft.irfft(phases * ((hertz >= band[0]) & (hertz <= band[1])), count)
    return noise / noise.std()


def _breaks(tone: Array, rate: int) -> Array:
    """A steady sine obeys y[n] + y[n − 2d] = 2·cos(ωd)·y[n − d], but not at a gap or a slip."""
    lag = max(round(rate / _tone_hz(rate) / 4), 1)
    tone, turn = tone - tone.mean(), 2 * np.cos(2 * np.pi * _tone_hz(rate) * lag / rate)
    error = np.abs(tone[2 * lag :] + tone[: -2 * lag] - turn * tone[lag:-lag])
    sigma = np.median(error) / 0.6745  # of Gaussian noise
    threshold = max(BREAK_SHARE * 2**0.5 * tone.std(), BREAK_SIGMAS * sigma)
    return np.flatnonzero(error > threshold) + lag


def _drift_ppm(tone: Array, rate: int) -> float | None:
    """From the slope of an unbroken tone's phase: a faster input clock hears a lower tone."""
    window = signal.get_window("blackmanharris", round(PHASE_SECONDS * rate))
    if len(tone) < 2 * len(window):
        return None
    turns = _tone_hz(rate) * np.arange(len(tone)) / rate
    mixed = signal.fftconvolve((tone - tone.mean()) * np.exp(-2j * np.pi * turns), window, "valid")
    slope = np.polyfit(turns[: len(mixed)], np.unwrap(np.angle(mixed)) / (2 * np.pi), 1)[0]
    return round(float(1e6 * (1 / (1 + slope) - 1)), 1) + 0.0


def _tone_hz(rate: int) -> float:
    return TONE_HZ if rate >= 8000 else TONE_HZ * rate / 8000


def _probe(seconds: float, rate: int, peak: float) -> Array:
    noise = band_noise(round(seconds * rate), rate, BAND)
    return np.pad(noise * peak / np.abs(noise).max(), (0, round(LONGEST_DELAY_SECONDS * rate)))


def _find_cable(exchange: Exchange, rate: int, limit: float, dead: bool) -> int:
    """The delay, roughly."""
    for share in SEARCH_SHARES:
        probe = _probe(SEARCH_SECONDS, rate, share * limit)
        heard = exchange(probe)
        if (found := measure_delay(probe, heard, rate)) is not None:
            return found
    if dead and not heard.any():
        raise ControlError(
            "The input delivers only zeros. Unmute it in the system's mixer, give this terminal "
            "microphone permission, and check --input."
        )
    raise ControlError(
        "Nothing that the output plays comes back at the input. Connect the two with a cable, name "
        "them with --output and --input, and turn up the output's level and the input's gain."
    )


def _through(exchange: Exchange, seconds: float, rate: int, peak: float, delay: int) -> Array:
    """So many seconds from the middle of a tone, as it comes back."""
    count, edge = round(seconds * rate), round(EDGE_SECONDS * rate)
    tone = peak * np.sin(2 * np.pi * _tone_hz(rate) * np.arange(count + 2 * edge) / rate)
    return exchange(np.pad(tone, (0, delay)))[delay + edge :][:count]


def _step_up(
    exchange: Exchange, rate: int, limit: float, delay: int, silence: Array, figures: CableFigures
) -> float:
    """Play ever louder tones until one clips. Returns the peak of the last that did not."""
    clean = 0.0
    for peak in limit * STEP_SHARES:
        for _ in range(2):  # a dropout can look like distortion, but not twice
            heard = _through(exchange, STEP_SECONDS, rate, peak, delay)
            if not (clipped := _is_clipped(heard, silence[: len(heard)], rate)):
                break
        if clipped:
            figures.clips_at_db = decibels(peak**2)
            break
        clean, figures.clean_up_to_db = peak, decibels(peak**2)
        figures.gain_db = decibels(_line_powers(heard, rate)[0] / (peak**2 / 2))
    if not clean:
        raise ControlError("The input clips even the quietest tone. Turn its gain down.")
    return clean


def _is_clipped(heard: Array, silence: Array, rate: int) -> bool:
    (tone, harmonics), (_, noise) = _line_powers(heard, rate), _line_powers(silence, rate)
    distorted = harmonics > max(MOST_DISTORTION**2 * tone, OVER_NOISE * noise)
    return bool(distorted or np.abs(heard).max() >= FULL_SCALE)


def _line_powers(sound: Array, rate: int) -> tuple[float, float]:
    """At the tone, and at all its harmonics."""
    hertz, density = signal.periodogram(sound, rate, "blackmanharris")
    tone, *harmonics = (
        float(hertz[1] * density[np.abs(hertz - order * _tone_hz(rate)) <= LINE_HZ].sum())
        for order in (1, *HARMONICS)
    )
    return tone, sum(harmonics)
