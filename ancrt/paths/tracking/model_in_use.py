"""The model that the controller uses. It is replaced only when the estimate has moved audibly."""

from dataclasses import replace

import numpy as np

from ancrt.paths.model import PathModel
from ancrt.paths.tracking.equation import EXPLAINED, Innovation
from ancrt.paths.tracking.hidden_doubt import HiddenDoubt
from ancrt.paths.tracking.moving_equation import MovingEquation

WORTH_MOVING = 0.15  # of the equation's error: a smaller change is within the estimate's own noise
LEAST_MOVE = 1e-5  # of the sound, as moving the taps is no more exact
FIRST_MOVE = 1e-3  # of the sound: within this, the model is kept exactly as it was measured
LOOK_AHEAD_SECONDS = 0.3  # the doubt that a filter must allow for is that of so much later
LAG_KEPT = 0.8  # from block to block, while the filter catches up with a movement


class ModelInUse:
    """`model` is the equation's paths at `movement`, which trails the estimate's."""

    def __init__(self, equation: MovingEquation, hidden: HiddenDoubt, seconds: float) -> None:
        """Each model is made for so many `seconds` ahead."""
        self._equation, self._hidden, self._seconds = equation, hidden, seconds
        self.lag = 0.0  # of the sound: what a filter may leave by lagging the movement
        self.rebase()

    def rebase(self) -> None:
        """The equation has a new starting point."""
        self.model: PathModel = self._equation.speakers.base
        self.movement, self._doubt = np.zeros(4), 0.0

    def note_lag(self, found: Innovation) -> None:
        estimate = self._equation.filter
        behind = estimate.movement - self.movement + LOOK_AHEAD_SECONDS * estimate.speed
        self.lag = max(float(behind @ (found.change / found.sound) @ behind), LAG_KEPT * self.lag)

    def renew(self, found: Innovation, stepped: bool = False) -> None:
        """Make a new `model` if the paths have moved audibly, or the doubt has changed twofold."""
        estimate, speakers = self._equation.filter, self._equation.speakers
        movement, _ = estimate.ahead(self._seconds)
        covariance = estimate.ahead(LOOK_AHEAD_SECONDS)[1] + self._hidden.covariance
        doubt = speakers.feedback_doubt(covariance)[0]
        whole = speakers.base.movement + movement
        heard = found.left < EXPLAINED or not self.model.movement.any()  # else all seem small
        if heard and not stepped and whole @ found.change @ whole < FIRST_MOVE * found.sound:
            movement = movement - whole
        step = movement - self.movement
        least = max(WORTH_MOVING * found.unexplained, LEAST_MOVE * found.sound)
        moved = stepped or bool(step @ found.change @ step > least)
        ends = self._equation.now < self._hidden.ends_sure_at
        alike = doubt / 2 <= self._doubt <= 2 * doubt
        if moved or not alike or ends != self.model.ends_in_doubt:
            self.movement, self._doubt = movement if moved else self.movement, doubt
            self.model = replace(speakers.model(self.movement, covariance), ends_in_doubt=ends)
