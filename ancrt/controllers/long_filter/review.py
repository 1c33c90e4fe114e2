"""Measures what holds the long filter back, by lifting one restraint after another.

Each restraint's cost is the fall in the error of a fit without it, so the costs add up to the gap
to an unrestrained filter. None of these filters is played.
"""

from collections.abc import Generator

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.long_filter.descent import Descent
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.controllers.long_filter.fit import ONSET_SECONDS, LongFilterFit
from ancrt.controllers.long_filter.weighting import AMPLE
from ancrt.dsp.spectral import TINY

LEAST_COST_DB = 2.0
STEPS = 2  # for each restraint
# While the error's level keeps moving by `LEAST_COST_DB`, the pause between reviews doubles from
# the first of these to the second, as a review costs as much as several fits. Else it is the third.
SHORTEST_SECONDS, MOVING_SECONDS, LONGEST_SECONDS = 3.0, 20.0, 120.0


class Review:
    """Call `advance` at each poll. It does one step at a time, so that no reaction waits long."""

    def __init__(self, fit: LongFilterFit) -> None:
        self._found: dict[str, float] = {}
        self._fit, self._time = fit, 0.0
        self._level_db = self._least_db = 0.0  # at the last review, and the lowest since
        self._pause = SHORTEST_SECONDS
        self._steps: Generator[None, None, dict[str, float]] | None = None

    @property
    def costs(self) -> dict[str, float]:
        """In dB, by the names in `RESTRAINTS`, less what the fit has gained since the review."""
        gained = self._level_db - self._least_db
        costs = ((name, round(db - gained, 1)) for name, db in self._found.items())
        return {name: db for name, db in costs if db >= LEAST_COST_DB}

    def consider(self, time: float, limit: float) -> None:
        """Start a review of the fit that has just been made, if one is due."""
        level_db = float(10 * np.log10(self._fit.left + AMPLE))
        self._least_db = min(self._least_db, level_db)
        moved = abs(level_db - self._level_db) > LEAST_COST_DB or "samples" in self.costs
        if time >= self._time + (self._pause if moved else LONGEST_SECONDS):
            self._pause = min(2 * self._pause, MOVING_SECONDS) if moved else SHORTEST_SECONDS
            self._found, self._time = self.costs, time
            self._level_db = self._least_db = level_db
            self._steps = _lift_restraints(self._fit, limit)
            self.advance()

    def advance(self) -> None:
        try:
            if self._steps:
                next(self._steps)
        except StopIteration as finished:
            self._steps, self._found = None, finished.value


def _lift_restraints(fit: LongFilterFit, limit: float) -> Generator[None, None, dict[str, float]]:
    if fit.left < AMPLE / 2:
        return {}
    weights, taps, model = fit.played, fit.length.taps, fit.model
    longer = fit.length.beyond
    references, disturbances, envelope = fit.samples(max(longer, weights.shape[2]))
    flat = np.ones(1) if fit.weighting.protects else fit.weighting.taps
    equations = WindowEquations(
        references, disturbances, model.secondary, flat, max(longer, weights.shape[2])
    )
    equations.taper(envelope, ONSET_SECONDS * model.rate)
    descent = Descent(equations, weights, equations.residual(weights), envelope**2)
    total = float(descent.sample_weights.sum()) + TINY
    target = descent.product(equations.targets, equations.targets) + TINY
    noise = fit.weighting.density(descent.residual, descent.sample_weights) / target
    terms = fit.penalty.terms(
        equations, noise * taps, descent.cost / total / limit**2, descent.cost / target
    )
    unknowns = weights[..., 0].size / len(disturbances) / total  # for each tap and sample

    def level_db(taps: int, overfitted: bool = True) -> float:
        """Akaike's final prediction error, or the error that endless samples would leave."""
        share = min(taps * unknowns, 0.5)
        return float(10 * np.log10(descent.cost * (1 + share * overfitted) / (1 - share) + floor))

    floor, costs = AMPLE * target, {}
    before = level_db(taps)
    for name in ("bands", "headroom", "loop", "doubt", "bass", "length", "samples"):
        lifted: Array | None = terms.pop(name, None)
        if name == "length" and longer > taps:
            taps = longer
        elif name != "bands" and (lifted is None or not lifted.any()):
            continue
        for _ in range(STEPS):
            yield
            penalty = sum(terms.values(), np.zeros(1))
            descent.move(descent.propose(penalty, taps, False), penalty)
        descent.restart()
        after = level_db(taps, overfitted=name != "samples")
        costs[name], before = before - after, min(before, after)
    if not fit.weighting.protects:
        del costs["bands"]
    return costs
