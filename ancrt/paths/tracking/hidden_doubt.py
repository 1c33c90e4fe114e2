"""The doubt about the paths that the equation's error cannot remove, and when a probe may try."""

import numpy as np

from ancrt.arrays import Array
from ancrt.paths.tracking.masked_probe import ProbeFinding

ENDS_SECONDS = 10.0  # for which the duct's ends stay in doubt, as a damper turns slowly
PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 600.0  # between probes
PAUSE_GROWTH = 4.0  # with each probe that finds nothing
UNCONFIRMED = 1 / 16  # of the doubt outlasts a probe that was unclear, or that found a move


class HiddenDoubt:
    """While the drive follows the references, P takes up an error in S or F, and so hides it.

    Times are the history's frames.
    """

    def __init__(self, rate: int, now: int) -> None:
        self.covariance = np.zeros((4, 4))  # of a movement that P may have taken up
        self.ends_sure_at = 0.0  # until then, the duct's ends may not be as F has them
        self.rough = False  # the last probe found a new shape, which another may measure better
        self.probe_due = self.probe_ended = now
        self._rate, self._pause = rate, PAUSE_SECONDS

    def doubt_movement(self, covariance: Array) -> None:
        self.covariance, self.probe_due, self._pause = covariance, 0, PAUSE_SECONDS

    def doubt_ends(self, now: int) -> None:
        self.ends_sure_at = max(self.ends_sure_at, now + ENDS_SECONDS * self._rate)

    def probed(self, found: ProbeFinding, moved: bool, now: int) -> None:
        self.rough = found.reshaped is not None
        if self.rough:  # the probe has measured only ΔS - P·ΔF
            self.ends_sure_at = np.inf
        if self.covariance.any():
            unconfirmed = moved or not found.clear
            self.covariance = found.covariance + unconfirmed * UNCONFIRMED * self.covariance
        longer = min(PAUSE_GROWTH * self._pause, LONGEST_PAUSE_SECONDS)
        self._pause = PAUSE_SECONDS if self.rough or moved else longer
        self.probe_ended, self.probe_due = now, now + round(self._pause * self._rate)
