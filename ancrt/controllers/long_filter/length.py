"""How long the filter should be."""

import numpy as np

from ancrt.adaptive.rule_settings import MAX_TAPS
from ancrt.arrays import Array

LONGEST_SECONDS = 0.5
USUAL_WORK, MOST_WORK = 2**28, 2**30  # of one solve, as inputs³ · taps²; 2^28 takes about 0.1 s
SAMPLES_PER_UNKNOWN, FIRST_SAMPLES_PER_UNKNOWN = 5, 2.5  # at least; the second for the first fit
FIRST_FILTERS = 4  # of the default length, for each microphone: more inputs start shorter
WORTH = 0.01  # of the cost: a longer filter must gain 0.04 dB
WANTED_SECONDS = 0.256  # a filter that may not reach this says so
MOST_LOAD, LOAD_READINGS = 0.7, 10  # of the callback's period, averaged over so many polls
DEEPEST = 1e-7  # of the disturbance: single precision plays no better than this


def default_taps(rate: int) -> int:
    """The paper's 500, which span 31 ms at 16 kHz, and as long a span up to 48 kHz."""
    return 500 * min(max(1, round(rate / 16000)), 3)


def default_segment(rate: int) -> int:
    """NKP's, beside a long filter: near the root of the usual lengths, and a divisor of each."""
    return default_taps(rate) // 10


def most_taps(inputs: int, work: int = MOST_WORK) -> int:
    return min(int(np.sqrt(work / inputs**3)), MAX_TAPS)


class LengthChoice:
    """Chooses among lengths an octave apart, by Akaike's final prediction error.

    Levinson's recursion gives the cost at every length up to the one solved for, so the longest is
    tried now and then: an echo may follow a silence. `fixed` is the user's length, which is taken
    as soon as the samples allow.
    """

    def __init__(self, rate: int, inputs: int, microphones: int, fixed: int | None) -> None:
        self._fixed, self._inputs, self._unknowns = fixed is not None, inputs, inputs / microphones
        shortest = min(default_taps(rate), most_taps(inputs))
        shortest = min(shortest, round(FIRST_FILTERS * default_taps(rate) / self._unknowns))
        affordable = min(round(LONGEST_SECONDS * rate), most_taps(inputs, USUAL_WORK))
        self.longest = fixed or max(affordable, shortest)
        self._ceiling, self._load = self.longest, 0.0
        self._too_many = not fixed and self.longest < WANTED_SECONDS * rate and inputs > 1
        rungs = [shortest << doublings for doublings in range(MAX_TAPS.bit_length())]
        self._rungs = [taps for taps in rungs if 1.3 * taps <= self.longest] + [self.longest]
        self.taps = self._rungs[0]
        self._until_trial = 0

    @property
    def least_samples(self) -> int:
        return round(FIRST_SAMPLES_PER_UNKNOWN * self._rungs[0] * max(self._unknowns, 1))

    def samples_for(self, taps: int) -> int:
        return round(SAMPLES_PER_UNKNOWN * taps * max(self._unknowns, 1))

    def keep_real_time(self, load: float | None) -> None:
        """Take the share of its period that a live callback needs. A replay has none."""
        if load is None or self._fixed:
            return
        self._load += (load - self._load) / LOAD_READINGS
        if self._load > MOST_LOAD and self.taps <= self._ceiling:
            self._ceiling, self._load = max(self.taps // 2, self._rungs[0]), 0.0
        elif self._load > MOST_LOAD / 2:  # twice the length could take twice the time
            self._ceiling = min(self._ceiling, self.taps)
        elif self._load < MOST_LOAD / 4:
            self._ceiling = self.longest

    @property
    def too_long(self) -> bool:
        return self.taps > self._ceiling

    @property
    def beyond(self) -> int:
        """A length that would show what the filter loses by being held to this one."""
        held = 2 * self.taps > self._ceiling
        return max(min(2 * self.taps, most_taps(self._inputs)), self.taps) if held else self.taps

    @property
    def held_back(self) -> str | None:
        """Why the filter may be shorter than the duct needs."""
        if self._ceiling < self.longest and 2 * self.taps > self._ceiling:
            return f"The filter is held to {self.taps} taps, as the callback has no time for more."
        if self._too_many and self.taps == self.longest:
            return f"The filter is held to {self.taps} taps, the most that so many channels allow."
        return None

    def restart(self) -> None:
        self.taps, self._until_trial = self._rungs[0], 0

    def count_down(self, fresh: int) -> None:
        self._until_trial -= fresh

    def to_solve(self, samples: int, inherited: bool) -> int:
        """The length to solve for. An `inherited` filter is refitted as far as samples allow."""
        self._until_trial = min(self._until_trial, samples)  # the window may have started afresh
        longer = self._fixed or inherited or self._until_trial <= 0
        wanted = min(self.longest if longer else self.taps, self._ceiling)
        allowed = [n for n in self._rungs if n <= wanted and self.samples_for(n) <= samples]
        return max(allowed, default=self._rungs[0])

    def choose(self, gains: Array, cost: float, chance: float, target: float, samples: int) -> int:
        """`cost` is that of the longest filter, and `chance` what an unknown gains by chance."""
        rungs = np.array([taps for taps in self._rungs if taps <= len(gains)])
        errors = cost + gains[-1] - gains[rungs - 1] + 2 * chance * self._inputs * rungs
        errors = (errors + DEEPEST * target) * np.where(rungs > self.taps, 1 + WORTH, 1)
        errors *= (1 + WORTH / 2) ** np.arange(len(rungs))
        best = len(gains) if self._fixed else int(rungs[np.argmin(errors)])
        if len(gains) > self.taps >= best:
            self._until_trial = samples
        self.taps = best
        return best
