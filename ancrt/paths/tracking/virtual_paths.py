"""Carries the paths to virtual microphones along with those that can still be measured."""

from dataclasses import replace

from ancrt.arrays import Array
from ancrt.dsp.spectral import convolve, lengthened
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import MovableTaps


class VirtualPaths:
    def __init__(self, model: PathModel) -> None:
        self._room = model.room
        self._start_from(model)

    def _start_from(self, model: PathModel) -> None:
        self._base = self._latest = model
        self._taps = MovableTaps(model.at_targets.secondary, self._room) if model.virtual else None

    def correct(self, added: Array) -> None:
        """The others' paths have gained these taps. Sv - O·S was measured, and so must stay."""
        if (observation := (model := self._latest).observation) is None:
            return
        change = convolve(observation[:, :, None], added).sum(axis=1)[
            ..., model.observation_delay :
        ]
        paths = model.at_targets.secondary
        paths = paths + lengthened(change, paths.shape[2])[..., : paths.shape[2]]
        self._start_from(model.measured.with_virtual(paths, model))

    def beside(self, measured: PathModel) -> PathModel:
        """The whole rig's model, for this one of the measured microphones."""
        if self._taps is None:
            return measured
        if measured.corrections != self._latest.corrections and not measured.movement.any():
            self._start_from(replace(self._latest, movement=measured.movement))
        stretch, _, latency, gain = measured.movement - self._base.movement
        self._latest = measured.with_virtual(self._taps.moved(stretch, latency, gain), self._base)
        return self._latest
