"""A supervisor and its engine in a simulated duct, held in memory, with sounds to play at it."""

from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy import signal

from ancrt.analysis.scores import WindowEnergies, guard_trips, loudest_moment_db
from ancrt.controllers.settings import make_settings
from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Command
from ancrt.paths.model import PathModel
from ancrt.sim.duct import Duct
from ancrt.sim.plant import Plant

RATE = 8000
AUTO_TUNED = ("tnkp-fxfonspn", "nkp-fxfonspn", "fxnewton")
LONG = ("tnkp-fxfonspn", "fxnewton")  # those whose long filter is of full rank


class ClosedLoop:
    """`model` is "exact", None to identify the duct, or a secondary path with no feedback model.

    With `wait` it runs until control begins, in silence or with `first_noise` played in a loop.
    """

    def __init__(
        self,
        duct,
        controller=None,
        values=None,
        *,
        model="exact",
        first_noise=None,
        wait=True,
        **options,
    ):
        if isinstance(model, np.ndarray):
            model = PathModel(duct.rate, model)
        elif isinstance(model, str):
            model = PathModel(
                duct.rate, duct.secondary, duct.feedback, references=duct.layout.references
            )
        self.supervisor = Supervisor(
            duct.rate,
            duct.layout,
            make_settings(controller, values=values),
            model=model,
            **{"may_probe": model is None} | options,
        )
        self.rate, self._tick = duct.rate, duct.rate // 10
        self.events, self.frames, self._updates, self._noise = [], [], [], np.zeros(0)
        self.change(duct)
        noise = np.zeros(self._tick) if first_noise is None else first_noise
        for piece in cycle(np.split(noise, len(noise) // self._tick)):
            if self.supervisor.control_began or self.supervisor.done or not wait:
                break
            self._plant.run(self.supervisor.engine, piece, self._arriving(piece))
            self.supervisor.poll()

    def change(self, duct):
        """Go on in another duct. The noise that is on its way still arrives."""
        self._primary = duct.primary
        self._plant = Plant(replace(duct, primary=np.zeros((duct.microphones, 1))))
        return self

    def move(self, duct):
        """The same with paths as long as before, so that the speakers' sound still arrives too."""
        self._primary = duct.primary
        self._plant.replace_paths(replace(duct, primary=np.zeros((duct.microphones, 1))))
        return self

    def command(self, command):
        self.supervisor.command(command)
        return self

    def play(self, noise, background=None, wind=None):
        """`background` reaches the error microphones alone, and `wind` the reference alone."""
        heard = self._arriving(noise)
        if background is not None:
            heard += background[:, None]
        return self.play_recorded(noise if wind is None else noise + wind, heard)

    def play_recorded(self, noise, heard):
        """What the references and the error microphones would hear with no control."""
        for start in range(0, len(noise), self._tick):
            piece = slice(start, start + self._tick)
            truth = self._plant.run(self.supervisor.engine, noise[piece], heard[piece])
            self._updates.append(update := self.supervisor.poll(truth))
            self.frames.append(update.frame)
            self.events += update.frame.events
        return self

    def stall(self, noise):
        """Play on with no poll, as when Python is held up. Returns the residual."""
        return self._plant.run(self.supervisor.engine, noise, self._arriving(noise))[0]

    def _arriving(self, noise):
        self._noise = np.concatenate([self._noise[-2 * self.rate :], noise])
        return through(self._primary, self._noise)[-len(noise) :]

    def track(self, name, start=0.0, stop=None):
        """The speaker, residual or disturbance between two times; negative is from the end."""
        samples = np.concatenate([getattr(update, name) for update in self._updates])
        return samples[round(start * self.rate) : stop and round(stop * self.rate)]

    def removed_db(self, start=-1.0, stop=None):
        return fall_db(self.track("disturbance", start, stop), self.track("residual", start, stop))

    @property
    def loudest_db(self):
        """The worst 100 ms, against the loudest uncontrolled 100 ms of the second up to it."""
        return loudest_moment_db(*self._energies())

    @property
    def loud_seconds(self):
        """For how long in all it was 3 dB over the uncontrolled noise."""
        before, after = self._energies()
        return np.count_nonzero(after > 2 * before) / 10

    def _energies(self):
        before, after = WindowEnergies(self.rate), WindowEnergies(self.rate)
        before.add(self.track("disturbance"))
        after.add(self.track("residual"))
        return before.values, after.values

    @property
    def trips(self):
        return guard_trips(self.events)

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    def said(self, kind):
        return [event for event in self.events if event.kind == kind]


def through(paths, sound):
    """One sound through (microphones, taps), as (samples, microphones)."""
    return signal.convolve(sound[:, None], paths.T)[: len(sound)]


def fall_db(before, after):
    return 10 * np.log10(np.sum(np.square(before)) / np.sum(np.square(after)))


def delay(samples, gain=1.0):
    return gain * np.eye(samples + 1)[samples]


def delay_duct(primary=40, secondary=10, rate=RATE):
    return Duct("delays", rate, delay(primary, 0.8)[None], delay(secondary, 0.5)[None, None])


def fixed_filter(duct, gain=1.6, lag=30, **options):
    """A filter of one tap that never adapts, and no estimate of the rig: all levels are known.

    The default cancels exactly in `delay_duct`.
    """
    values = {"tuning": "paper", "taps": lag + 1}
    loop = ClosedLoop(duct, "fxnlms", values, weights=delay(lag, gain)[None], **options)
    return loop.command(Command.HOLD)


def speaker_changed(duct, gain=1.0, late=0):
    """As by a knob, reversed wires or a slipped stream. The paths keep their length."""

    def changed(paths):
        if paths is None:
            return None
        padded = np.pad(paths, [(0, 0)] * (paths.ndim - 1) + [(max(late, 0), max(-late, 0))])
        return gain * padded[..., max(-late, 0) :][..., : paths.shape[-1]]

    return replace(duct, secondary=changed(duct.secondary), feedback=changed(duct.feedback))


def white(seconds, seed=0, rate=RATE):
    return 0.05 * np.random.default_rng(seed).standard_normal(round(seconds * rate))


def band(seconds, low, high, seed=0, rate=RATE):
    shape = signal.butter(4, [low, high], "bandpass", fs=rate, output="sos")
    samples = signal.sosfilt(shape, white(seconds, seed, rate))
    return samples * 0.05 / samples.std()


def tone(seconds, hertz, rate=RATE):
    return 0.1 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)
