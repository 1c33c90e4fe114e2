"""The noise's level at the references, against the loudest that the primary paths explain."""

from enum import Enum, auto

from ancrt.dsp.spectral import TINY

NEW_NOISE = 30.0  # times the loudest noise that P was fitted to
KEPT = 0.995  # of that loudest noise in a block, so a fan may be turned down for good
ABRUPT = 1000.0  # times the last block's noise: no fan speeds up so fast, so this brings no flow
RINGING = 0.1  # of a block's noise is left in the next


class Rise(Enum):
    NONE = auto()
    SWITCHED_ON = auto()  # a new noise, of which earlier samples say nothing
    SPED_UP = auto()  # a fan, whose flow may have moved the feedback


class NoiseLevel:
    def __init__(self) -> None:
        self._power = self._known = 0.0  # of the last block, and the loudest that P explains
        self._calm = 0.0  # the loudest that cannot have brought a new flow
        self._ringing = 0.0  # what may be left of earlier blocks
        self.rings_out = False

    @property
    def is_on(self) -> bool:
        return NEW_NOISE * self._power > self._known

    @property
    def is_known(self) -> bool:
        return self._power <= NEW_NOISE * (self._known + TINY)

    @property
    def has_stopped(self) -> bool:
        return ABRUPT * self._power < self._known

    def add(self, power: float, explained: bool) -> Rise:
        """Take a block, and whether P has `explained` it."""
        abrupt, self._power = power > ABRUPT * self._power, power
        if abrupt:
            rise = Rise.NONE if self.is_known else Rise.SWITCHED_ON
        else:
            rise = Rise.SPED_UP if power > NEW_NOISE * self._calm else Rise.NONE
        if explained:
            self._known = max(KEPT * self._known, power)
        self._calm = max(self._calm, self._known, power * abrupt)
        self.rings_out, self._ringing = power <= self._ringing, RINGING * max(self._ringing, power)
        return rise

    def fitted(self, power: float) -> None:
        """P has been fitted afresh, in this noise and its flow."""
        self._power, self._calm = power, max(self._calm, power)

    def forget(self) -> None:
        self._known = 0.0
