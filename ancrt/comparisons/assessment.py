"""Judges a recorded run against the best fixed filters, reading it a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ancrt.analysis import scores
from ancrt.analysis.limit import BLOCK, Blocks, fit_blocks, residual_blocks
from ancrt.analysis.long_limit import SplitRecording
from ancrt.analysis.spectra import AverageSpectrum, segment_size
from ancrt.arrays import Array
from ancrt.runs.conclusions import final_levels
from ancrt.runs.examine_run import (
    EXAMINED_SECONDS,
    began_mid_sound,
    read_filter_inputs,
    read_uncontrolled,
    speaker_limit,
)
from ancrt.runs.run_folder import Run

PAPER_TAPS = 500  # the limit's length for a run that saved neither weights nor a length


@dataclass(frozen=True)
class Scores:
    """Attenuations are positive when quieter, and None where a run gives no such figure."""

    attenuation_db: float | None = None  # over the last quarter
    limit_db: float | None = None  # what the best fixed filter of the controller's length does
    limit_taps: int | None = None
    gap_db: float | None = None
    seconds_to_10_db: float | None = None
    loudest_db: float | None = None
    long_limit_db: float | None = None  # what the best long filter, fitted earlier, removes there
    long_limit_taps: int | None = None
    long_gap_db: float | None = None
    attenuation_dba: float | None = None
    worst_rise_db: float | None = None  # of any third octave
    worst_band_hertz: float | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """The spectra are power per hertz over the last quarter, averaged over the microphones."""

    scores: Scores
    microphone_db: list[float]  # each microphone's attenuation
    frequencies: Array
    before: Array
    after: Array
    limit: Array | None  # what the long filter leaves


class _Listener:
    """Measures one signal at the error microphones."""

    def __init__(self, run: Run, samples: int) -> None:
        rate, self._until_final = run.info.rate, scores.final_start(samples)
        self.windows = scores.WindowEnergies(rate)
        self.spectrum = AverageSpectrum(rate, segment_size(rate, samples - self._until_final))
        self.final = np.zeros(run.info.microphones)

    def add(self, block: Array) -> None:
        self.windows.add(block)
        final = block[max(self._until_final, 0) :]
        self._until_final -= len(block)
        self.spectrum.add(final)
        self.final += np.sum(final**2, axis=0)


def finite_blocks(run: Run, track: str, samples: int) -> Iterator[Array]:
    """A track's first `samples`. Where a controller diverged, they stand at the largest value."""
    largest = float(np.finfo(np.float32).max)
    for start in range(0, samples, BLOCK):
        block = run.read(track, start, min(start + BLOCK, samples))
        yield np.nan_to_num(block, nan=largest, posinf=largest, neginf=-largest)


def _pairs(run: Run, first: str, second: str, samples: int) -> Iterator[tuple[Array, Array]]:
    return zip(finite_blocks(run, first, samples), finite_blocks(run, second, samples), strict=True)


def _uncontrolled(run: Run, samples: int) -> Blocks:
    """The control filter's inputs, and the disturbance."""
    for start in range(0, samples, BLOCK):
        span = start, min(start + BLOCK, samples)
        yield read_filter_inputs(run, *span), read_uncontrolled(run, "disturbance", *span)


def assess(run: Run) -> Assessment:
    samples, secondary = run.samples, _secondary(run)
    before, after, best = _Listener(run, samples), _Listener(run, samples), None
    for disturbance, residual in _pairs(run, "disturbance", "residual", samples):
        before.add(disturbance)
        after.add(residual)
    figures = _own_scores(run, before, after)
    if secondary is not None:
        weights = run.weights
        taps = run.settings.get("taps") if weights is None else weights.shape[-1]
        taps = taps if isinstance(taps, int) and taps > 0 else PAPER_TAPS
        blocks = _uncontrolled(run, samples)
        equal = fit_blocks(blocks, secondary, taps, mid_sound=run.info.mode == "live")
        limit, gap = _against(before, after, _played(run, samples, secondary, equal))
        figures = replace(figures, limit_db=limit, limit_taps=taps, gap_db=gap)
        if (long := _long_filter(run, samples, secondary, taps)) is not None:
            limit, gap = _against(before, after, best := _played(run, samples, secondary, long))
            figures = replace(
                figures, long_limit_db=limit, long_limit_taps=long.shape[-1], long_gap_db=gap
            )
    return Assessment(
        figures,
        [scores.ratio_db(*pair) for pair in zip(before.final, after.final, strict=True)],
        before.spectrum.frequencies,
        before.spectrum.density,
        after.spectrum.density,
        best.spectrum.density if best else None,
    )


def _secondary(run: Run) -> Array | None:
    """True, or else identified."""
    if paths := run.true_paths:
        return paths[1]
    return model.secondary if (model := run.target_model) else None


def _long_filter(run: Run, samples: int, secondary: Array, taps: int) -> Array | None:
    """Fitted to the seconds before the last quarter, and bounded on those around its start."""
    rate, final = run.info.rate, scores.final_start(samples)
    start = max(final - scores.final_start(EXAMINED_SECONDS * rate), 0)
    stop = min(start + EXAMINED_SECONDS * rate, samples)
    noise = read_filter_inputs(run, start, stop)
    heard = read_uncontrolled(run, "disturbance", start, stop)
    mid_sound = start > 0 or began_mid_sound(run)
    fit = SplitRecording(noise, heard, secondary, rate, final - start, mid_sound).long_fit(taps)
    return fit.within(speaker_limit(run)).weights if fit else None


def _played(run: Run, samples: int, secondary: Array, weights: Array) -> _Listener:
    left = _Listener(run, samples)
    for block in residual_blocks(_uncontrolled(run, samples), secondary, weights):
        left.add(block)
    return left


def _against(before: _Listener, after: _Listener, best: _Listener) -> tuple[float | None, ...]:
    """The limit, and the gap to it."""
    if not before.final.any():
        return None, None
    return tuple(scores.ratio_db(one.final.sum(), best.final.sum()) for one in (before, after))


def _own_scores(run: Run, before: _Listener, after: _Listener) -> Scores:
    heard, windows = before.final.sum(), (before.windows.values, after.windows.values)
    levels = final_levels(run) or {}
    return Scores(
        attenuation_db=scores.ratio_db(heard, after.final.sum()) if heard else None,
        seconds_to_10_db=scores.time_to_reach(*windows),
        loudest_db=scores.loudest_moment_db(*windows),
        attenuation_dba=levels["before_dba"] - levels["after_dba"] if levels else None,
        worst_rise_db=levels.get("worst_rise_db"),
        worst_band_hertz=levels.get("worst_band_hertz"),
    )
