"""The equation's recent errors, and whether they show that the duct has a new shape."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, at_edges
from ancrt.paths.tracking.equation import MODEL_FLOOR

KEPT_BLOCKS = 40  # whose median error is the usual one
CREEP_BLOCKS = 5  # over which the residual is judged
MISFIT = 4.0  # times the usual error: beyond chance
NEW_SHAPE = 1e-3  # of the sound: a change of P that is worth a probe
LEAST_ERROR_RISE = 1.1  # in one fit of P, so that a lasting error becomes the usual one
CONVERGING = 0.7  # of the least error so far, in one fit of P


class Block(NamedTuple):
    end: int  # the history's frame
    error: Array  # r, as (microphones, samples)
    share: float  # its power over the sound's
    left: float  # the same for e
    weight: float
    known: bool  # P was, so a large error is not its own


class ErrorRecord:
    """Its attributes are for reading. The estimate tells it of each thing that has happened."""

    def __init__(self, microphones: int, block: int) -> None:
        self._blocks, self._shape = deque[Block](maxlen=KEPT_BLOCKS), (microphones, block)
        self.least_share = self._least_left = np.inf  # lately
        self.converging = True  # P is
        self.reshaping = False
        self._shown: float | None = None  # of the sound: a new shape that P has just taken up

    @property
    def is_settled(self) -> bool:
        """P has stopped improving, or is better than any model of a duct needs to be."""
        return (not self.converging or self.least_share < MODEL_FLOOR) and self._shown is None

    @property
    def last_share(self) -> float:
        return self._blocks[-1].share if self._blocks else np.inf

    @property
    def has_grown(self) -> bool:
        return self._is_new(self.recent(CREEP_BLOCKS)[0])

    def usual(self, share: float) -> float:
        """The median share, or with no blocks this one."""
        return median([block.share for block in self._blocks] or [share])

    def most_since(self, frame: int) -> float:
        """The largest share since then that was not P's own error."""
        return max((one.share for one in self._blocks if one.known and one.end > frame), default=0)

    def recent(self, count: int) -> tuple[float, float]:
        """The medians of the last blocks' `share` and `left`."""
        recent = list(self._blocks)[-count:]
        return median(one.share for one in recent), median(one.left for one in recent)

    def add(self, block: Block) -> None:
        """One fit of P takes up only a part of a new shape, whereas a slam is soon gone."""
        self._blocks.append(block)
        self.reshaping |= self._shown is not None and MISFIT * block.share > self._shown
        self._shown = None

    def judge(self, followed: bool, lag: float) -> None:
        """A residual that has crept up shows a new shape too."""
        self.reshaping = followed and (self.reshaping or self.has_crept(lag))

    def fitted(self, count: int, explained: float) -> None:
        """A fit of P has `explained` this share of the error in the last so many blocks."""
        share, left = self.recent(count)
        self.converging = share < CONVERGING * self.least_share
        self._least_left = min(self._least_left, left)
        self.least_share = min(LEAST_ERROR_RISE * self.least_share, share)
        shown = min(explained * share, MISFIT * left)  # the rest is P's own, as in a new noise
        self.reshaping, self._shown = False, shown if self._is_new(shown) else None

    def stepped(self) -> None:
        """A step was the cause. The filter will hold back until that is known well."""
        self.reshaping, self._shown, self._least_left = False, None, np.inf

    def silenced(self) -> None:
        """The filter was, so its residual has to fall again."""
        self._least_left = np.inf

    def probed(self, reshaped: bool) -> None:
        """If the probe found no new shape, the residual is now as low as it can be."""
        self.reshaping, self._least_left = False, self._least_left if reshaped else np.inf

    def clear(self) -> None:
        """P is to be fitted afresh."""
        self._blocks.clear()

    def stopped(self) -> None:
        """The fan or an input has, so the errors from before are no measure of those to come."""
        self.reshaping, self.least_share, self._least_left = False, np.inf, np.inf

    def has_crept(self, lag: float) -> bool:
        """The residual has risen beyond chance, and not from other sound or a movement's `lag`."""
        if len(self._blocks) < CREEP_BLOCKS:
            return False
        (share, left), levels = self.recent(CREEP_BLOCKS), [block.left for block in self._blocks]
        # A rumble scatters from block to block. The median ratio of neighbours ignores a trend.
        scatter = median((max(pair) + TINY) / (min(pair) + TINY) for pair in pairwise(levels))
        # The residual of a duct that rings also swings slowly, by more than `MISFIT`.
        swings = sorted(levels[: KEPT_BLOCKS // 2])[-2] if len(levels) == KEPT_BLOCKS else 0.0
        return left > max(NEW_SHAPE, swings, MISFIT * max(scatter * self._least_left, share, lag))

    def errors(self, now: int, count: int) -> tuple[Array, Array]:
        """r over the `count` samples up to `now`, and the root of its weights, made smooth."""
        microphones, length = self._shape
        blocks = -(-count // length)
        errors, roots = np.zeros((microphones, blocks, length)), np.zeros(blocks)
        for block in self._blocks:
            if (place := blocks - 1 - (now - block.end) // length) >= 0:
                errors[:, place], roots[place] = block.error, np.sqrt(block.weight)
        envelope = np.interp(
            np.arange(blocks * length) / length, range(blocks + 1), at_edges(roots)
        )
        return errors.reshape(microphones, -1)[:, -count:], envelope[-count:]

    def _is_new(self, share: float) -> bool:
        return share > max(NEW_SHAPE, MISFIT * self.least_share)
