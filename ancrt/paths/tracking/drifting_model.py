"""A model that follows two clocks by their measured drift, where no reference shows the paths."""

from dataclasses import replace

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, lengthened, power
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import LATENCY, MovableModel
from ancrt.paths.tracking.near_tones import BAND_HERTZ

LEAST_SAMPLES = 0.02  # of delay, for a new model


class DriftingModel:
    def __init__(self, model: PathModel, measured: bool) -> None:
        """Only a `measured` model's timing is of this stream."""
        self.model, self._room, self._measured = model, model.room, measured
        self._paths, self._delay, self._base_delay = MovableModel(model, model.room), 0.0, 0.0
        self._first, self._added = model.secondary, 0 * model.secondary
        self.strayed = 0.0  # the power of all corrections, over that of the paths at the tones

    def update(self, now: int) -> None:
        delay = float(self.model.timing.at(now)) * self._measured
        if abs(delay - self._delay) > LEAST_SAMPLES:
            movement = (delay - self._base_delay) * np.eye(4)[LATENCY]
            self.model, self._delay = self._paths.model(movement, np.zeros((4, 4))), delay

    def correct(self, added: Array, tones: list[float]) -> None:
        """Add taps to the secondary paths, which were measured around these frequencies."""
        self._added = lengthened(self._added, added.shape[2]) + lengthened(
            added, self._added.shape[2]
        )
        size = self.model.rate * -(-self._room // self.model.rate)
        hertz = np.fft.rfftfreq(size, 1 / self.model.rate)
        near = np.abs(np.subtract.outer(hertz, tones)).min(axis=1) < BAND_HERTZ / 2
        change, whole = (
            power(rfft(one, size)[..., near]).sum() for one in (self._added, self._first)
        )
        self.strayed = float(change / (whole + TINY))
        secondary = self.model.secondary
        secondary = secondary + lengthened(added, secondary.shape[2])[..., : secondary.shape[2]]
        self.model, self._base_delay = replace(self.model, secondary=secondary), self._delay
        self._paths = MovableModel(self.model, self._room)
