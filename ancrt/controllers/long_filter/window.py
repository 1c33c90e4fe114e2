"""The recent samples that the long filter is fitted to."""

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade

TAPER_SHARE = 0.25  # the oldest part fades, so that no sample leaves the fit all at once


class SampleWindow:
    """Rows of references and disturbances, and which samples may be learnt from.

    `history` samples are kept before those, for the filters to reach back to. A longer stretch
    that may not be learnt from is cut down to that, so a silence pushes nothing out.
    """

    def __init__(self, rows: int, history: int) -> None:
        self.signals, self.usable = np.zeros((rows, 0), np.float32), np.zeros(0, bool)
        self.count = 0  # of usable samples
        self.fresh = 0  # how many of those came since `gather`
        self._history = history
        self._waiting: list[tuple[Array, Array]] = []
        self._idle = self._put_off = 0

    def add(self, signals: Array, usable: Array) -> None:
        count = int(np.count_nonzero(usable))
        self._waiting.append((signals, usable))
        self.count, self.fresh = self.count + count, self.fresh + count
        self._idle = 0 if count else self._idle + len(usable)
        if self._idle > 2 * self._history:
            self._join()
            kept = np.r_[: len(self.usable) - self._idle, -self._history : 0]
            self.signals, self.usable = self.signals[:, kept], self.usable[kept]
            self._idle = self._history

    def discard(self, samples: int) -> None:
        """The newest so many may not be learnt from after all."""
        self._join()
        count = int(np.count_nonzero(self.usable[-samples:]))
        self.usable[-samples:] = False
        self.count, self.fresh = max(self.count - count, 0), max(self.fresh - count, 0)

    def gather(self, most: int) -> None:
        """Bring `signals` and `usable` up to date, with the newest `most` usable samples."""
        self._join()
        places = np.flatnonzero(self.usable)[-most:]
        start = max(places[0] - self._history, 0)
        self.usable[: places[0]] = False
        self.signals, self.usable = self.signals[:, start:], self.usable[start:]
        self.count, self.fresh, self._put_off = len(places), 0, 0

    def move_on(self, most: int) -> None:
        """As `gather`, but the copying is put off until twice that many samples are held."""
        self._put_off += self.fresh
        self.count, self.fresh = min(self.count, most), 0
        if self._put_off > most:
            self.gather(most)

    def since(self, count: int) -> int:
        """How many samples ago the newest `count` usable ones began."""
        return len(self.usable) - int(np.flatnonzero(self.usable)[-count:][0])

    def reaching_back(self, span: int) -> tuple[Array, Array, Array]:
        """The signals, `usable` and the oldest part's fade, for filters as long as `span`.

        Where control has just begun, the first samples serve as history, as the noise before them
        was not recorded.
        """
        first = int(np.argmax(self.usable))
        start = max(first - span, 0)
        usable = self.usable[start:].copy()
        usable[: min(span, first + self.count // 3)] = False
        places, ramp = np.flatnonzero(usable), np.ones(len(usable), np.float32)
        rising = max(round(TAPER_SHARE * len(places)), 1)
        steps = np.diff(places[: rising + 1], prepend=0)
        heights = np.append(0, fade(rising, rising, TINY))[: len(steps)]
        ramp[: steps.sum()] = np.repeat(heights, steps)
        return self.signals[:, start:], usable, ramp

    def _join(self) -> None:
        signals, usable = zip((self.signals, self.usable), *self._waiting, strict=True)
        self.signals, self.usable = np.hstack(signals), np.hstack(usable)
        self._waiting = []
