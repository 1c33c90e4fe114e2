"""How much of the past still describes the duct."""

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY

PIECES = 16  # of the fresh samples, whose scatter shows what chance could do
DEVIATIONS = 2.0  # of that scatter, taken off the evidence
GROWTH = 0.85  # of the fresh samples: so the first, with the speaker still muted, leave in time
CHANGE_CORRELATION = 0.25  # of a surprising error with the last step, for it to be no bystander
CHANGE_LAG = 2.0  # β: the older samples hold the filter back by more than half of the way
CHANGE_CONFIRMATIONS = 2  # in a row: a noise that is merely new has been learnt by the second


class DriftTest:
    """Tests the last step on samples that it has not seen.

    In a duct that stays as it is, more of that step would not help them. Under a steady drift the
    best multiple β of it grows as the window's length cubed, and the lag and the estimate's own
    noise are in balance near β = 1/2. A sudden change shows as a surprising error that the step
    keeps explaining, and falls far short of. A new noise is surprising too, but the older samples
    have no say where they had no sound, so there one step goes about the whole way.
    """

    def __init__(self) -> None:
        self.surprised = 0  # usable samples since the error became surprising
        self.lag = 0.0  # β, less what chance could explain
        self._confirmations = 0

    @property
    def changed(self) -> bool:
        return self._confirmations >= CHANGE_CONFIRMATIONS

    def test(
        self,
        residual: Array,
        step: Array,
        held_back: float,
        fresh: int,
        surprising: bool,
        may_lag: bool,
    ) -> None:
        """`step` is that step's sound, and `held_back` the penalty's share of their product."""
        products = np.einsum("ct,ct->t", residual, step)
        pieces = np.array([piece.sum() for piece in np.array_split(products, PIECES)])
        pull, size = pieces.sum() - held_back, np.sum(step * step) + TINY
        self.lag = max(pull - DEVIATIONS * np.sqrt(PIECES) * pieces.std(ddof=1), 0.0) / size
        explained = pull > CHANGE_CORRELATION * np.sqrt(size * np.sum(residual * residual))
        confirmed = surprising and explained and may_lag and pull > CHANGE_LAG * size
        self._confirmations = self._confirmations + 1 if confirmed else 0
        self.surprised = self.surprised + fresh if surprising else 0
        if surprising or not may_lag:
            self.lag = 0.0

    def worth_keeping(self, count: int, fresh: int) -> int:
        """How many of the window's `count` samples to keep, of which `fresh` are new."""
        return round((count - (1 - GROWTH) * fresh) / (1 + self.lag) ** (1 / 3))
