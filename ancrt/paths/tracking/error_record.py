"""The equation's recent errors, and whether they show that the duct has a new shape."""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from ancrt.arrays import Array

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
    def __init__(self, microphones: int, block: int) -> None:
        self.blocks, self._shape = deque[Block](maxlen=KEPT_BLOCKS), (microphones, block)
        self.least_share = self.least_left = np.inf  # lately
        self.converging = True  # P is
        self.reshaping = False
        self._shown = np.inf  # of the sound: a new shape that the last block's fit of P took up

    @property
    def is_settled(self) -> bool:
        return not self.converging and self._shown == np.inf

    @property
    def has_grown(self) -> bool:
        return self._is_new(self.recent(CREEP_BLOCKS)[0])

    def usual(self, share: float) -> float:
        """The median share, or with no blocks this one."""
        return median([block.share for block in self.blocks] or [share])

    def recent(self, count: int) -> tuple[float, float]:
        """The medians of the last blocks' `share` and `left`."""
        recent = list(self.blocks)[-count:]
        return median(one.share for one in recent), median(one.left for one in recent)

    def add(self, block: Block) -> None:
        """One fit of P takes up only a part of a new shape, whereas a slam is soon gone."""
        self.blocks.append(block)
        self.reshaping, self._shown = self.reshaping or MISFIT * block.share > self._shown, np.inf

    def fitted(self, count: int, explained: float) -> None:
        """A fit of P has `explained` this share of the error in the last so many blocks."""
        share, left = self.recent(count)
        self.converging = share < CONVERGING * self.least_share
        self.least_left = min(self.least_left, left)
        self.least_share = min(LEAST_ERROR_RISE * self.least_share, share)
        shown = min(explained * share, MISFIT * left)  # the rest is P's own, as in a new noise
        self.reshaping, self._shown = False, shown if self._is_new(shown) else np.inf

    def stepped(self) -> None:
        """A step was the cause. The filter will hold back until that is known well."""
        self.reshaping, self._shown, self.least_left = False, np.inf, np.inf

    def stopped(self) -> None:
        """The fan or an input has, so the errors from before are no measure of those to come."""
        self.reshaping, self.least_share, self.least_left = False, np.inf, np.inf

    def has_crept(self, lag: float) -> bool:
        """The residual has grown, and neither other sound nor the `lag` of a movement is why."""
        if len(self.blocks) < CREEP_BLOCKS:
            return False
        share, left = self.recent(CREEP_BLOCKS)
        # The residual of a duct that rings swings by more than `MISFIT` by itself.
        earlier = sorted([block.left for block in self.blocks][: KEPT_BLOCKS // 2])
        swings = earlier[-2] if len(self.blocks) == KEPT_BLOCKS else 0.0
        return left > max(NEW_SHAPE, MISFIT * self.least_left, 2 * share, swings, MISFIT * lag)

    def errors(self, now: int, count: int) -> tuple[Array, Array]:
        """r over the `count` samples up to `now`, and the root of its weights, made smooth."""
        microphones, length = self._shape
        blocks = -(-count // length)
        errors, roots = np.zeros((microphones, blocks, length)), np.zeros(blocks)
        for block in self.blocks:
            if (place := blocks - 1 - (now - block.end) // length) >= 0:
                errors[:, place], roots[place] = block.error, np.sqrt(block.weight)
        edges = np.minimum(np.append(roots[0], roots), np.append(roots, roots[-1]))
        envelope = np.interp(np.arange(blocks * length) / length, range(blocks + 1), edges)
        return errors.reshape(microphones, -1)[:, -count:], envelope[-count:]

    def _is_new(self, share: float) -> bool:
        return share > max(NEW_SHAPE, MISFIT * self.least_share)
