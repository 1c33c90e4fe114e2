"""How far the followed paths have moved, in plain units."""

from functools import lru_cache

import numpy as np

from ancrt.engine.telemetry import PathChange
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import arrival

ASSUMED_KELVIN = 293.15  # of the air at identification; 10 °C of doubt is 3 % of the warming
MOST_CELSIUS = 100.0  # a greater stretch is no warming: an engine that speeds up gives one too


@lru_cache(maxsize=1)  # each poll asks, and the model seldom changes
def path_change(model: PathModel) -> PathChange | None:
    """The speed of sound goes as √T, so a stretch s of the paths means T = T0·exp(-2s)."""
    stretch, flow, latency, gain = model.movement
    # The stretch is about tap 0, so `latency` also undoes that of the electronics' delay.
    delay = (arrival(model.secondary) - latency) * -np.expm1(-stretch) + latency
    warming = float(ASSUMED_KELVIN * np.expm1(-2 * stretch))
    change = PathChange(
        warming_celsius=round(warming, 2) if abs(warming) < MOST_CELSIUS else 0.0,
        delay_ms=round(float(1000 * delay / model.rate), 4),
        flow_ms=round(float(1000 * flow / model.rate), 4),
        gain_db=round(float(20 * gain / np.log(10)), 2),
    )
    return change if change.describe() else None
