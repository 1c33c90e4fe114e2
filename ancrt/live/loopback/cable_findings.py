"""What a loopback test's figures mean, in the doctor's form."""

import math
from collections.abc import Iterator

from ancrt.analysis.diagnosis.clocks import judge_drift, what_is_possible
from ancrt.analysis.diagnosis.examination import AMPLE_DB, USELESS_DB, Finding, Grade
from ancrt.dsp.spectral import decibels
from ancrt.live.loopback.cable_measurements import DROPOUT_SECONDS, CableFigures
from ancrt.live.loopback.cable_run import NOISE_BAND, SCORED_SECONDS, CableResult

NOISY_DB = -70.0  # of full scale; a noise at a usual -30 dB could then fall by 40 dB at most
MODEL_AGE_SECONDS = 0.5  # at worst, on a busy computer


def judge_cable(result: CableResult) -> Iterator[Finding]:
    """A finding for each figure that was measured."""
    figures = result.figures
    if result.stream:
        yield Finding(Grade.OK, "Stream", result.stream.describe())
    if figures.round_trip_ms is not None:
        text = f"{figures.round_trip_ms:.2f} ms ({figures.round_trip_samples} samples)."
        possible = what_is_possible(figures.round_trip_ms, "speaker")
        yield Finding(Grade.OK, "Round trip", f"{text} {possible}")
    if figures.drift_ppm is not None:
        yield judge_drift(figures.drift_ppm)
    if figures.dropouts is not None:
        yield _dropouts(figures.dropouts, result.xruns or 0)
    if figures.noise_db is not None and figures.gain_db is not None:
        yield _noise(figures.noise_db)
        yield _clipping(figures)
    if figures.cancelled_db is not None:
        yield _cancellation(figures.cancelled_db, figures.drift_ppm or 0.0)


def _dropouts(count: int, xruns: int) -> Finding:
    text = f"{count} in {DROPOUT_SECONDS:g} s of a steady tone. Xruns in the whole test: {xruns}."
    if not (count or xruns):
        return Finding(Grade.OK, "Dropouts", text)
    cure = "Close other programs, allow real-time priority, or try a longer --latency."
    return Finding(Grade.WARNING, "Dropouts", f"{text} {cure}")


def _noise(noise_db: float) -> Finding:
    text = f"The input's own noise is {noise_db:.0f} dB of full scale."
    if noise_db <= NOISY_DB:
        return Finding(Grade.OK, "Noise", text)
    cure = "Turn its gain down, and look for hum from a ground loop."
    return Finding(Grade.WARNING, "Noise", f"{text} {cure}")


def _clipping(figures: CableFigures) -> Finding:
    text = (
        f"The gain from output to input is {figures.gain_db:+z.1f} dB. A tone comes back clean "
        f"with peaks up to {figures.clean_up_to_db:z.0f} dB of full scale"
    )
    if figures.clips_at_db is None:
        return Finding(Grade.OK, "Clipping", f"{text}, the loudest that --limit allows.")
    cure = "Turn the input's gain down, or keep the output under that."
    clips = f"and clips at {figures.clips_at_db:z.0f} dB"
    return Finding(Grade.WARNING, "Clipping", f"{text}, {clips}. {cure}")


def _cancellation(cancelled_db: float, drift_ppm: float) -> Finding:
    """With two clocks, the delay moves on between two updates of the model, which leaves sound."""
    slipped = 2 * math.pi * NOISE_BAND[1] * drift_ppm / 1e6 * MODEL_AGE_SECONDS  # radians
    wanted_db = min(AMPLE_DB, max(-decibels(slipped**2), USELESS_DB))
    change = f"{'fell' if cancelled_db >= 0 else 'rose'} by {abs(cancelled_db):.0f} dB"
    text = f"A synthesised noise {change}, measured over the last {SCORED_SECONDS:g} s."
    if cancelled_db >= wanted_db:
        return Finding(Grade.OK, "Cancelling", text)
    cure = f"A cable should give over {wanted_db:.0f} dB. Cure any warning above, or report a bug."
    return Finding(Grade.FAULT, "Cancelling", f"{text} {cure}")
