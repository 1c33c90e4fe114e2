"""What to return to after a trip, and how often a run may try again."""

from collections import deque

from ancrt.arrays import Array
from ancrt.controllers.interface import Controller
from ancrt.paths.model import PathModel

PROVEN_SECONDS = 1.0  # with no trip, after which weights that worked are worth returning to


class Allowance:
    """So many tries, which are renewed after `calm_seconds` without one."""

    def __init__(self, tries: float, calm_seconds: float) -> None:
        self.tries, self._calm_seconds = tries, calm_seconds
        self.used, self._last = 0, 0.0

    def renew(self) -> None:
        self.used = 0

    def take(self, time: float) -> bool:
        if time - self._last > self._calm_seconds:
            self.renew()
        self.used, self._last = self.used + 1, time
        return self.used <= self.tries


class Checkpoints:
    """Weights to roll back to, and the `model` that they worked with.

    An estimate takes a fault for a change of the paths, so its latest model is no guide after one.
    """

    def __init__(self, model: PathModel) -> None:
        self.model, self._time = model, 0.0
        self._kept: deque[tuple[Array, PathModel]] = deque(maxlen=2)

    def offer(self, time: float, quieter: bool, controller: Controller, model: PathModel) -> None:
        if time - self._time >= PROVEN_SECONDS:
            self._time = time
            if quieter:
                self._kept.append((controller.weights, model))
                self.model = self._kept[0][1]

    def take(self) -> Array | None:
        """The older of the two, once: if they fail too, the next start is from nothing."""
        weights = self._kept[0][0] if len(self._kept) == 2 else None
        self._kept.clear()
        return weights
