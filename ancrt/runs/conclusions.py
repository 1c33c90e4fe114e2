"""What a run's summary says besides its ANR: its levels, and why it fell short if it did."""

from dataclasses import replace
from typing import Any

import numpy as np

from ancrt.adaptive.decomposition import decompose
from ancrt.analysis.bands import BandMeter, worst_rise
from ancrt.analysis.diagnosis.examination import FLAWLESS_DB, GOOD_DB, LOUDER_DB, REVERSED_SIGN
from ancrt.analysis.scores import energy, guard_trips, model_slack_db
from ancrt.controllers.build import kronecker_segment
from ancrt.controllers.settings import ControlSettings
from ancrt.runs.examine_run import adds_to_noise, examine_run
from ancrt.runs.run_folder import Run, last_quarter

BLOCK = 1 << 16  # samples read at a time
RANK_ERROR_DB = -60.0  # of the filter: terms that add less are not counted
NO_AUDIO = "No audio was kept to find the cause in. Run `ancrt doctor --profile` on the rig."


def conclude(run: Run) -> dict[str, Any]:
    """The keys that complete a summary."""
    failure = _with_true_cure(run, run.summary.get("failure") or _ended_louder(run))
    run = replace(run, summary=run.summary | {"failure": failure})
    found = {"failure": failure, "levels": final_levels(run), "shortfall": shortfall(run)}
    return found | _as_bound(run) | _kronecker_rank(run)


def _kronecker_rank(run: Run) -> dict[str, int]:
    """How many Kronecker products make up NKP's final filter; the most, of several filters."""
    settings = ControlSettings.model_construct(**run.settings)
    segment = kronecker_segment(settings, run.info.rate, run.info.speakers)
    if segment is None or (weights := run.weights) is None or not np.isfinite(weights).all():
        return {}
    filters = [taps for taps in weights.reshape(-1, weights.shape[-1]) if taps.any()]
    ranks = [decompose(taps, segment).rank_for(RANK_ERROR_DB) for taps in filters]
    return {"segment": segment, "rank": max(ranks, default=0)}


def _as_bound(run: Run) -> dict[str, Any]:
    """A live figure that the model's error could flatter becomes the least that it can be."""
    if run.info.mode != "live" or run.anr_db is None or not (run.samples and (model := run.model)):
        return {}
    disturbance = speakers = 0.0
    for first in range(*last_quarter(run), BLOCK):
        before, after = (run.read(one, first, first + BLOCK) for one in ("disturbance", "residual"))
        disturbance, speakers = disturbance + energy(before), speakers + energy(after - before)
    slack_db = model_slack_db(disturbance, speakers, model.figure_error_db)
    return {"anr_db": run.anr_db + slack_db, "anr_is_bound": True} if slack_db else {}


def _with_true_cure(run: Run, failure: str | None) -> str | None:
    """A guard knows that the duct got louder, but not that a user's algorithm has a sign wrong."""
    if (
        failure
        and (guard_trips(run.events) or not run.summary.get("failure"))
        and adds_to_noise(run)
    ):
        return f"{failure.partition('. ')[0].rstrip('.')}. {REVERSED_SIGN}"
    return failure


def _ended_louder(run: Run) -> str | None:
    guarded = run.info.mode == "replay" and run.settings.get("guards")
    if not guarded or (anr_db := run.anr_db) is None or anr_db <= LOUDER_DB:
        return None
    return (
        f"The replay ended {anr_db:.1f} dB louder than with no control. Check that the paths were "
        "read as they were meant, and that the model fits them."
    )


def shortfall(run: Run) -> list[str]:
    """The doctor's reasons for a result that fell well short, from the summary if it has them."""
    if "shortfall" in run.summary:
        return list(run.summary["shortfall"])
    if (anr_db := run.anr_db) is None or -anr_db >= FLAWLESS_DB:
        return []
    if not run.samples:
        return [NO_AUDIO] if -anr_db < GOOD_DB else []
    from ancrt.analysis.diagnosis.findings import explain_shortfall  # slow to load

    return explain_shortfall(examine_run(run))


def final_levels(run: Run) -> dict[str, Any] | None:
    """The last quarter before and after control, from the summary if it has them."""
    if "levels" in run.summary:
        return run.summary["levels"]
    if run.anr_db is None or not run.samples:
        return None
    (start, stop), info = last_quarter(run), run.info
    meters = [BandMeter(info.rate, stop - start, info.full_scale_db) for _ in range(2)]
    for first in range(start, stop, BLOCK):
        for meter, track in zip(meters, ("disturbance", "residual"), strict=True):
            meter.add(run.read(track, first, min(first + BLOCK, stop)))
    before, after = (meter.levels for meter in meters)
    if (rise := worst_rise(before, after)) is None:
        return None
    return {
        "unit": "dB SPL" if info.full_scale_db else "dBFS",
        "before_db": before.total_db,
        "after_db": after.total_db,
        "before_dba": before.a_weighted_db,
        "after_dba": after.a_weighted_db,
        "worst_rise_db": rise[0],
        "worst_band_hertz": rise[1],
        "band_hertz": before.nominal_hertz,
        "bands_before_db": np.round(before.bands_db, 2).tolist(),
        "bands_after_db": np.round(after.bands_db, 2).tolist(),
    }
