"""Makes a live run's figures count what the engine cannot hear, and what its model may miss."""

import math

import numpy as np

from ancrt.analysis.scores import model_slack_db
from ancrt.analysis.spectra import power_db
from ancrt.arrays import Array
from ancrt.engine.readings import OnOffMeter, seconds_since_switch
from ancrt.engine.telemetry import Stage, Update
from ancrt.live.above_band import AboveBand
from ancrt.paths.model import PathModel

SMOOTHING_SECONDS = 0.2  # a few polls, as one holds too little bass


class TrueFigures:
    """Sound above the control band is not cancelled, so it counts both before and after."""

    def __init__(self, rate: int, meter: AboveBand, virtual: int = 0) -> None:
        """A `virtual` microphone is taken to hear as much of that as the others do."""
        self._virtual = virtual
        self._rate, self._meter, self._on_off = rate, meter, OnOffMeter(rate)
        self._energies, self._samples = meter.energies.copy(), meter.samples
        # Each microphone's mean square: of the disturbance, the speakers' sound and the rest.
        self._powers = np.zeros((3, virtual or len(self._energies)))

    @property
    def measured_db(self) -> float | None:
        return self._on_off.difference_db

    def correct(self, update: Update, model: PathModel | None) -> None:
        """Change the figures in the update's frame."""
        frame, above, count = update.frame, self._latest_power(), len(update.residual)
        if frame.stage != Stage.CONTROLLING or any(one.kind == "reset" for one in frame.events):
            self._on_off.hold()
        if frame.stage == Stage.CONTROLLING:
            since = seconds_since_switch(frame.events, frame.time)
            self._on_off.add(np.sqrt(np.square(update.residual) + above), frame.control_on, since)
        frame.measured_db = self.measured_db
        if count:
            frame.above_band_db = float(power_db(above.sum())) if above.any() else None
            sounds = update.disturbance, update.residual - update.disturbance
            latest = np.array([*(np.mean(np.square(one), axis=0) for one in sounds), above])
            speed = 1 - math.exp(-count / (SMOOTHING_SECONDS * self._rate))
            self._powers += speed * (latest - self._powers)
        if frame.anr_db is None:
            return
        disturbance, speakers, above = self._powers
        error_db = model.figure_error_db if model else None
        slack_db = model_slack_db(disturbance.sum(), speakers.sum(), error_db)
        frame.anr_is_bound = slack_db > 0
        frame.anr_db = _counting(frame.anr_db + slack_db, disturbance.sum(), above.sum())
        frame.microphone_anr_db = [
            _counting(anr_db + slack_db, *powers)
            for anr_db, *powers in zip(frame.microphone_anr_db, disturbance, above, strict=True)
        ]

    def _latest_power(self) -> Array:
        energies, samples = self._meter.energies.copy(), self._meter.samples
        power = (energies - self._energies) / max(samples - self._samples, 1)
        self._energies, self._samples = energies, samples
        return np.full(self._virtual, power[: -self._virtual].mean()) if self._virtual else power


def _counting(anr_db: float, disturbance: float, above: float) -> float:
    if not above > 0:
        return anr_db
    return 10 * math.log10((10 ** (anr_db / 10) * disturbance + above) / (disturbance + above))
