"""The rig's equation, with the paths where they are now thought to be, held against the history."""

from dataclasses import replace

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import through
from ancrt.paths.history import History, Signals
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.paths.tracking.equation import Innovation, LinearisedPaths, chained, reach
from ancrt.paths.tracking.kalman import MovementFilter
from ancrt.paths.tracking.movement import MovableModel, arrival
from ancrt.paths.tracking.primary import PrimaryPaths
from ancrt.paths.tracking.step_search import Step, find_step, samples_needed

LINEAR_MOVE = 1e-4  # of the sound: so small a change is linear in the movement


class MovingEquation:
    """S and F are `speakers`. They and P are moved by the Kalman `filter`'s estimate.

    Every stretch of samples that it reads ends at the history's frame `now`.
    """

    def __init__(
        self, history: History, model: PathModel, timing: Timing, now: int, block: int
    ) -> None:
        self._history, self._rate, self._room, self._block = history, model.rate, model.room, block
        self.timing, self.now = timing, now
        back = 0 if model.feedback is None else arrival(model.feedback)
        self.filter = MovementFilter(model.rate, arrival(model.secondary), timing.drift, back)
        self._primary = PrimaryPaths(model)
        self.rebase(model)

    def rebase(self, model: PathModel) -> None:
        """Count the movement from `model` on."""
        self.filter.jump(-self.filter.movement)
        self.speakers = MovableModel(model, self._room)
        self._linearised: LinearisedPaths | None = None
        self._linearised_at, self._change = np.zeros(4), np.zeros((4, 4))

    def paths(self) -> tuple[Array, Array, Array]:
        """P, S and F."""
        movement = self.filter.movement
        return self._primary.at(movement), *self.speakers.paths(movement)

    def measure(self) -> tuple[Innovation, Signals]:
        """Of the last block. The paths are moved again only when first order would no longer do."""
        movement = self.filter.movement
        offset = movement - self._linearised_at
        if self._linearised is None or offset**2 @ self._change.diagonal() > LINEAR_MOVE:
            self._linearised = LinearisedPaths(self._rate, self.paths(), self._block)
            self._linearised_at = movement
        signals = self._signals(self._linearised.size)
        found = self._linearised.measure(signals, movement - self._linearised_at)
        self._change = found.change / found.sound
        return found, signals

    def change_of_speakers_sound(self, step: Array, size: int) -> Array:
        """The spectrum of ΔS - P·ΔF."""
        primary, *now = (rfft(taps, size) for taps in self.paths())
        then = [rfft(taps, size) for taps in self.speakers.paths(self.filter.movement + step)]
        return then[0] - now[0] - chained(primary, then[1] - now[1])

    def search(self, count: int) -> Step | None:
        """For a step in the last `count` samples."""
        paths = self.paths()
        signals = self._signals(samples_needed(self._rate, paths, count))
        return find_step(self._rate, paths, signals, count) if signals.drives.any() else None

    def take_step(self, step: Step) -> None:
        self.filter.jump(np.array([0, 0, step.delay, np.log(step.gain)]))
        self.filter.widen((0, 0, 0.5, 1.0))
        self.timing = self.timing.slipped(self.now - step.age, step.delay)
        self._linearised = None

    def scale(self, gain: float) -> None:
        """A microphone's knob scales P and S, and leaves F."""
        base = self.speakers.base
        error = None if base.secondary_error is None else gain**2 * base.secondary_error
        base = replace(base, secondary=gain * base.secondary, secondary_error=error)
        self.speakers = MovableModel(replace(base, corrections=base.corrections + 1), self._room)
        self._primary.scale(gain)

    def noise(self, count: int) -> Array:
        """x - F·u, from early enough for P to give the last `count` samples."""
        return self._without_feedback(count)[0]

    def refine_primary(self, error: Array, envelope: Array) -> float:
        """From the last samples of r and their weights. Returns the share of r that it explains."""
        self._linearised = None
        return self._primary.learn(
            self.noise(error.shape[1]), error, self.filter.movement, envelope
        )

    def fit_primary_afresh(self, count: int) -> None:
        """To e - S·u, over the last `count` samples."""
        self._primary.forget()
        noise, heard, secondary = self._without_feedback(count)
        disturbance = heard.errors - through(secondary, heard.drives)
        self._primary.learn(noise, disturbance[:, -count:], self.filter.movement)
        self._linearised = None

    def _without_feedback(self, count: int) -> tuple[Array, Signals, Array]:
        """`noise`, with the samples that it came from and S."""
        paths, needed = self.paths(), count + self._primary.longest
        heard = self._signals(needed + reach(paths))
        return (heard.references - through(paths[2], heard.drives))[:, -needed:], heard, paths[1]

    def _signals(self, count: int) -> Signals:
        """The last samples, with each drive as it was played, against the last block's latency."""
        signals = self._history.signals(self.now - count, self.now)
        if not (self.timing.drift or self.timing.slips):
            return signals
        timing = self.timing.since(self.now - self._block / 2)
        frames = np.arange(self.now - count, self.now)
        return signals._replace(drives=timing.played(signals.drives, frames))
