"""When the estimate may skip blocks: a faint residual that stays so shows that nothing moved."""

import numpy as np

from ancrt.arrays import Array
from ancrt.paths.history import History

LONGEST_REST = 150  # blocks
SWING = 2.0  # of power, beyond the range of the blocks before the rest


class Rest:
    """Each rest in a row is twice as long. Any change of a microphone's level ends it."""

    def __init__(self, history: History, block: int) -> None:
        self._history, self._block = history, block
        self._length = self._left = 0
        self._least = self._most = np.zeros(0)

    def begin(self, now: int, blocks: int) -> None:
        """The last so many `blocks` have shown nothing new."""
        powers = self._powers(now, blocks)
        self._least, self._most = powers.min(axis=1) / SWING, SWING * powers.max(axis=1)
        self._left = self._length = min(max(2 * self._length, blocks), LONGEST_REST)

    def end(self) -> None:
        self._length = self._left = 0

    def skips(self, now: int) -> bool:
        """Whether the block up to `now` need not be measured."""
        if not self._left:
            return False
        self._left, powers = self._left - 1, self._powers(now, 1)[:, 0]
        if np.all((self._least <= powers) & (powers <= self._most)):
            return True
        self._left, self._length = 0, self._length // 2
        return False

    def _powers(self, now: int, blocks: int) -> Array:
        heard = self._history.signals(now - blocks * self._block, now)
        rows = np.vstack([heard.references, heard.errors])
        return rows.reshape(len(rows), blocks, -1).var(axis=2)
