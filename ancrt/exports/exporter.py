"""From a run folder to an export, with what it achieves in simulation."""

from dataclasses import dataclass, replace
from pathlib import Path

from ancrt.adaptive.rule_settings import MAX_TAPS
from ancrt.errors import ControlError, InputError
from ancrt.exports.adaptive_design import AdaptiveDesign, adaptive_design
from ancrt.exports.adaptive_header import ADAPTIVE_HEADER, adaptive_header
from ancrt.exports.board_filter import BoardFilter, filter_of
from ancrt.exports.board_rules import BoardRule, board_rule, rule_name
from ancrt.exports.closed_loop import Performance, is_stable, simulate
from ancrt.exports.drifting_duct import Drift, DriftingDuct
from ancrt.exports.excerpt import Excerpt, excerpt_of
from ancrt.exports.filter_files import NAMES, require_room, save_files, write_files
from ancrt.exports.q15 import QUANTUM, quantised
from ancrt.exports.robust_design import GAIN_DB, robust_filter
from ancrt.exports.shortening import shortened
from ancrt.runs.run_folder import Run

MOST_RISE_DB = 1.0  # a filter that is louder than this does harm, and no guard will stop it
SHOWN_CELSIUS = (1.0, 5.0)
MOST_DRIFT_CELSIUS = 50.0
LEAST_DESIGN_SECONDS = 0.5  # less audio says too little of the noise's spectrum
WORKING_RUN = "Export a run that ended with control working."


@dataclass(frozen=True)
class DriftResult:
    drift: Drift
    attenuation_db: float | None  # None for a run that kept no audio
    stable: bool

    @property
    def harmful(self) -> bool:
        return self.louder or not self.stable

    @property
    def louder(self) -> bool:
        return self.attenuation_db is not None and not round(self.attenuation_db, 1) >= 0


@dataclass(frozen=True, eq=False)
class Export:
    """The performances are None for a run that kept no audio."""

    whole: BoardFilter
    written: BoardFilter  # `whole` itself, unless it was shortened or designed for a drift
    whole_performance: Performance | None
    performance: Performance | None
    q15_performance: Performance | None
    drift_celsius: float | None  # that it was designed for
    drifts: list[DriftResult]


@dataclass(frozen=True, eq=False)
class AdaptiveExport:
    design: AdaptiveDesign
    rule: BoardRule
    start_performance: Performance


def export_run(
    run: Run,
    folder: Path,
    taps: int | None = None,
    feedback_taps: int | None = None,
    overwrite: bool = False,
    drift: float | None = None,
) -> Export:
    """Write the run's filter, with at most these numbers of taps, unless it would be louder.

    With `drift`, write one that holds in air that is so many degrees warmer or colder.
    """
    if drift is not None and not 0 <= drift <= MOST_DRIFT_CELSIUS:
        raise InputError(
            f"--drift is {drift:g}. Give the degrees to either side, from 0 to "
            f"{MOST_DRIFT_CELSIUS:g}, or use --adaptive."
        )
    whole = filter_of(run)
    require_room(folder, NAMES, overwrite)
    excerpt = excerpt_of(run, whole)
    if drift is not None:
        _require_audio(run, excerpt, "--drift")
    duct = DriftingDuct(whole, excerpt)
    written = _designed(whole, duct, taps, feedback_taps, drift)
    before = after = integer = None
    if run.samples:
        before = simulate(whole, excerpt)
        after = before if written is whole else simulate(written, excerpt)
        _require_quieter(after, before, "--feedback-taps" if feedback_taps else "--taps")
        integer = simulate(quantised(written), excerpt, QUANTUM)
    drifts = [_tried(written, duct, one) for one in _shown_drifts(drift)]
    _require_range(drifts, drift)
    write_files(written, folder)
    return Export(whole, written, before, after, integer, drift, drifts)


def export_adaptive(
    run: Run,
    folder: Path,
    taps: int | None = None,
    feedback_taps: int | None = None,
    overwrite: bool = False,
    rule: str | None = None,
) -> AdaptiveExport:
    """Write a controller that starts from the run's filter and goes on learning."""
    name, whole = rule_name(rule), filter_of(run)
    if taps and taps > MAX_TAPS:
        raise InputError(f"--taps is {taps}. An adaptive filter may have {MAX_TAPS} at most.")
    require_room(folder, [ADAPTIVE_HEADER], overwrite)
    excerpt = excerpt_of(run, whole)
    _require_audio(run, excerpt, "--adaptive")
    design = adaptive_design(whole, DriftingDuct(whole, excerpt), taps, feedback_taps)
    chosen = board_rule(name, design, run.settings)
    start = simulate(replace(design.start, weights=chosen.weights), excerpt)
    _require_quieter(
        start, simulate(whole, excerpt), "--feedback-taps" if feedback_taps else "--taps"
    )
    save_files(folder, {ADAPTIVE_HEADER: adaptive_header(design, chosen).encode()})
    return AdaptiveExport(design, chosen, start)


def _designed(
    fixed: BoardFilter,
    duct: DriftingDuct,
    taps: int | None,
    feedback_taps: int | None,
    drift: float | None,
) -> BoardFilter:
    if feedback_taps and feedback_taps < fixed.feedback.shape[2]:
        fixed = replace(fixed, feedback=fixed.feedback[..., :feedback_taps])
    kept = min(taps or fixed.weights.shape[2], fixed.weights.shape[2])
    if drift is not None:
        return robust_filter(fixed, kept, duct, drift)
    return shortened(fixed, kept, duct.excerpt) if kept < fixed.weights.shape[2] else fixed


def _shown_drifts(designed: float | None) -> list[Drift]:
    sizes = sorted({*SHOWN_CELSIUS, designed or SHOWN_CELSIUS[0]})
    warmings = [Drift(sign * size) for size in sizes for sign in (1, -1)]
    return [*warmings, Drift(gain_db=GAIN_DB), Drift(gain_db=-GAIN_DB)]


def _tried(fixed: BoardFilter, duct: DriftingDuct, drift: Drift) -> DriftResult:
    drifted = duct.after(drift)
    result = simulate(fixed, drifted).judged_db if len(drifted.noise) else None
    return DriftResult(drift, result, is_stable(fixed, drifted.feedback))


def _require_audio(run: Run, excerpt: Excerpt, flag: str) -> None:
    if len(excerpt.noise) < LEAST_DESIGN_SECONDS * run.info.rate:
        raise InputError(
            f"{run.folder} holds under {LEAST_DESIGN_SECONDS:g} s of audio, and {flag} designs a "
            "filter for the run's noise. Export a run that kept its audio, as with --keep 1."
        )


def _require_quieter(written: Performance, whole: Performance, flag: str) -> None:
    if not written.judged_db > -MOST_RISE_DB:
        cure = f"Keep more {flag}." if whole.judged_db > -MOST_RISE_DB else WORKING_RUN
        raise ControlError(
            f"In simulation this filter makes the duct {-written.judged_db:.0f} dB louder, so "
            f"nothing was written. {cure}"
        )


def _require_range(results: list[DriftResult], celsius: float | None) -> None:
    for result in results:
        warming, found = result.drift.warming_celsius, result.attenuation_db
        if 0 < abs(warming) <= (celsius or 0) and found is not None and found < -MOST_RISE_DB:
            raise ControlError(
                f"No fixed filter was found that holds over {celsius:g} °C: it is {-found:.0f} dB "
                f"louder at {warming:+g} °C, so nothing was written. Give a smaller --drift, or "
                "use --adaptive."
            )
