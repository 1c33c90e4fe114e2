"""A day's figures, from the true sound. `run_day(seed)` makes, plays and scores one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ancrt import Canceller
from ancrt.arrays import Array
from ancrt.controllers.settings import ControlSettings
from studies.days.playing import Heard, play
from studies.days.population import Day, make_day

SCORED_FROM_SECONDS = 20.0  # time to identify and converge
FIRST_HEARING_SECONDS = 5.0  # time to converge on a fan that starts late
QUIET_DB, QUIET_SECONDS = 15.0, 0.5
MOMENT_SECONDS = 0.1
GOOD_QUIET_SHARE = 0.85  # leaves 6 s, for a new probe after a change of shape
GOOD_LOUDEST_DB = 6.0  # antinoise in the wrong phase doubles the pressure, until it is noticed


@dataclass(frozen=True)
class Score:
    seed: int
    kinds: tuple[str, ...]
    quiet_share: float  # of the half seconds in which the fan runs
    median_db: float  # their attenuation
    loudest_db: float  # 100 ms, over the uncontrolled noise; probes are left out
    failure: str | None  # why control ended

    @property
    def good(self) -> bool:
        calm = self.quiet_share >= GOOD_QUIET_SHARE and self.loudest_db <= GOOD_LOUDEST_DB
        return calm and self.failure is None


def run_day(
    seed: int, controller: ControlSettings | str | None = None, kinds: Sequence[str] | None = None
) -> Score:
    day = make_day(seed, kinds)
    with Canceller(day.rate, controller=controller) as canceller:
        return score(day, play(day, canceller))


def score(day: Day, heard: Heard) -> Score:
    times = np.arange(len(heard.disturbance)) / day.rate
    running = np.interp(times, *day.duct.knots("fan")) == 1
    scored = running & (
        times >= max(SCORED_FROM_SECONDS, times[running][0] + FIRST_HEARING_SECONDS)
    )
    size = round(QUIET_SECONDS * day.rate)
    before, after = (_means(sound**2, size) for sound in (heard.disturbance, heard.residual))
    counted = _means(scored, size) == 1
    with np.errstate(divide="ignore"):
        removed_db = 10 * np.log10(before[counted] / after[counted])
    quiet_share, median_db = float(np.mean(removed_db >= QUIET_DB)), float(np.median(removed_db))
    loudest_db = _loudest_db(heard, running, round(MOMENT_SECONDS * day.rate))
    return Score(day.seed, day.kinds, quiet_share, median_db, loudest_db, heard.failure)


def _loudest_db(heard: Heard, running: Array, size: int) -> float:
    """Against the noise's loudest moment within half a second, or its usual level if higher."""
    before, after = (_means(sound**2, size) for sound in (heard.disturbance, heard.residual))
    nearby = ndimage.maximum_filter1d(before, round(1 / MOMENT_SECONDS) + 1)
    ratios = after / np.maximum(nearby, np.median(before[_means(running, size) == 1]))
    probed = ndimage.maximum_filter1d(_means(heard.probing, size), 3) > 0  # and while it rings
    return float(10 * np.log10(ratios[~probed].max(initial=np.finfo(float).eps)))


def _means(samples: Array, size: int) -> Array:
    return samples.reshape(-1, size).mean(axis=1)
