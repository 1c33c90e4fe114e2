"""How a run's duct changed, from its telemetry and, in a replay, from its schedule."""

from collections import deque
from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from ancrt.analysis.diagnosis.examination import DuctChange
from ancrt.engine.telemetry import Frame, PathChange
from ancrt.runs.records import from_dict
from ancrt.runs.run_folder import Run

# The other conditions leave the paths as they are. The fan moves them only through the flow.
PATH_CONDITIONS = {"temperature", "flow", "damper", "coil_heating", "volume_db", "slip_ms"}
UNFOLLOWED_CONDITIONS = {"damper"}
# Each is an error of about -35 dB, at 300 Hz in 3 m of duct. Resonances can add 15 dB to that, so
# it may bear on a result of 20 dB. It takes a larger one in proportion to explain a poorer result.
NOTICEABLE = astuple(PathChange(warming_celsius=0.5, delay_ms=0.01, flow_ms=0.01, gain_db=0.2))
NOTICEABLE_DB = -20.0


def duct_change(run: Run, frames: Iterable[Frame]) -> DuctChange | None:
    """None if nothing in the run's `frames` or its schedule says that the paths moved."""
    result_db = np.clip(run.anr_db or 0.0, NOTICEABLE_DB, 0.0)
    least = np.array(NOTICEABLE) * 10 ** ((result_db - NOTICEABLE_DB) / 20)
    until, followed, moved, settled = 0.0, False, None, np.zeros_like(least)
    for frame in frames:
        before, moved = moved, frame.moved
        again = frame.time > 0 and any(event.kind == "identified" for event in frame.events)
        followed = followed or again or moved is not None
        if moved is before:  # as in every frame of a still duct
            continue
        now = np.array(astuple(moved)) if moved else np.zeros_like(least)
        if (abs(now - settled) > least).any():
            until, settled = frame.time, now
    unseen = UNFOLLOWED_CONDITIONS if followed else PATH_CONDITIONS
    until = max(until, _scheduled_until(run, unseen))
    return DuctChange(until, followed, moved) if until or moved else None


def final_movement(run: Run) -> PathChange | None:
    """How far the paths had been followed at the end, from the summary if it says."""
    if "moved" in run.summary:
        return from_dict(PathChange, stored) if (stored := run.summary["moved"]) else None
    if run.finished:  # by a release that did not follow them
        return None
    last = deque(run.frames(), maxlen=1)
    return last[0].moved if last else None


def _scheduled_until(run: Run, conditions: set[str]) -> float:
    duct = run.settings.get("duct") or {}
    if "flow" in conditions and duct.get("flow"):
        conditions = conditions | {"fan"}
    if any(duct.get("wander", {}).get(name) for name in conditions):
        return run.seconds
    ends = [
        min(change["start"] + change["seconds"], run.seconds)
        for change in duct.get("changes", [])
        if change["start"] < run.seconds and conditions & change.keys()
    ]
    return max(ends, default=0.0)
