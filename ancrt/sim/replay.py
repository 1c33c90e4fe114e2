"""Plays a recording through a simulated duct, with the engine in the loop."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce
from itertools import chain, repeat
from pathlib import Path
from typing import Literal

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.python_host import PythonHost
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.user_settings import UserSettings
from ancrt.engine.supervisor import POLLS_PER_SECOND, Supervisor
from ancrt.engine.telemetry import Command, Event, RunInfo, Stage, Update
from ancrt.errors import InputError
from ancrt.paths.channels import ChannelLayout, squeeze_references
from ancrt.paths.model import PathModel
from ancrt.profiles.schema import Profile
from ancrt.readers.sound import Sound
from ancrt.runs.run_folder import Run
from ancrt.runs.run_writer import RunWriter
from ancrt.sim.duct import Duct
from ancrt.sim.plant import Plant
from ancrt.sim.recorded_pair import silence_like
from ancrt.sim.waveguide.fan import through_fan

REPLAY_RECOVERIES = 10  # stands for "unlimited", as a replay has to end
STILL_MUTED = "The noise ended while a guard had the speaker muted. The events say why."

Watcher = Callable[[Update], Command | None]
ModelChoice = PathModel | Literal["identify", "exact"]


class Replay:
    """A replay that has been checked and compiled, and is ready to run once."""

    def __init__(
        self,
        noise: Sound,
        duct: Duct,
        settings: ControlSettings,
        *,
        disturbance: Sound | None = None,
        background: Sound | None = None,
        secondary_model: ModelChoice = "identify",
        weights: Array | None = None,
        guards: bool = True,
        profile: Profile | None = None,
        full_scale_db: list[float] | None = None,
        block_size: int | None = None,
    ) -> None:
        """`disturbance` takes the place of the duct's primary path, and `background` is added.

        `profile` gives the limit, the probe's options and the calibration, which is otherwise
        `full_scale_db`. `block_size` changes no result.
        """
        _check_background(background, duct)
        require_disturbance(disturbance, duct)
        if disturbance is not None:
            duct = duct.with_references(noise.channels if duct.references else 0)
            noise = noise if duct.references else silence_like(disturbance)
        elif max(noise.channels, duct.references) > 1:
            raise InputError(
                f"There are {max(noise.channels, duct.references)} references, and a primary path "
                "starts from one. Give what the error microphones recorded as --disturbance, or "
                "one noise with the paths from its source, as --reference-path and --primary."
            )
        if guide := duct.waveguide:
            noise = through_fan(noise, guide.dimensions, duct.rate)
        self._noise, self._duct = noise, duct
        self._heard = [sound for sound in (disturbance, background) if sound]
        self._tick = max(1, duct.rate // POLLS_PER_SECOND)
        self._block_size = block_size
        model, profile = _believed(secondary_model, duct), profile or Profile(format=1)
        recoveries = profile.safety.max_recoveries
        self._host = PythonHost(settings) if isinstance(settings, UserSettings) else None
        self._supervisor = Supervisor(
            duct.rate,
            duct.layout,
            self._host.settings if self._host else settings,
            model=model,
            weights=weights,
            guards=guards,
            limit=profile.safety.limit if guards else math.inf,
            may_probe=model is None,
            max_recoveries=REPLAY_RECOVERIES if recoveries == "unlimited" else recoveries,
            probing=profile.identification,
        )
        self._plant = Plant(duct, changing=False)
        self._plant.run(self._supervisor.engine, np.zeros(0), None)  # compiles
        self._settings = settings.resolved() | {
            "guards": guards,
            "secondary_model": secondary_model if isinstance(secondary_model, str) else "given",
        }
        if guards:
            self._settings["speaker_limit"] = profile.safety.limit
        if disturbance is not None:
            self._settings["disturbance"] = disturbance.name
        if guide:
            self._settings["duct"] = guide.dimensions.model_dump(exclude_none=True)
        if duct.room:
            self._settings["room"] = duct.room.model_dump()
        levels = profile.calibration.for_each(duct.microphones, noise.gain)
        self.info = RunInfo(
            "replay",
            noise.name,
            duct.name,
            settings.controller,
            settings.tuning,
            duct.rate,
            duct.speakers,
            duct.virtual or duct.microphones,
            noise.length(duct.rate) / duct.rate,
            levels[duct.layout.targets] if levels else full_scale_db,
            duct.references,
            duct.virtual > 0,
        )

    def open_folder(self, folder: str | Path | None, overwrite: bool = False) -> RunWriter:
        inputs = self._noise, *self._heard
        return RunWriter(folder, self.info, self._settings, overwrite, inputs)

    def run(self, writer: RunWriter, watch: Watcher | None = None, realtime: bool = False) -> Run:
        """Run to the end of the noise, or until `watch` says to quit. Ctrl-C saves what exists."""
        supervisor, duct = self._supervisor, self._duct
        targets = duct.layout.targets
        writer.save_duct(duct.primary[targets], duct.secondary[targets], duct.feedback)
        began, ticks, failure = time.perf_counter(), 0, None
        epoch = 0.0  # the wall time at which control began
        try:
            for update in self.updates():
                ticks += 1
                if self._host and not self._host.fault:
                    update.frame.events = list(map(_without_cure, update.frame.events))
                writer.record(update, supervisor)
                if command := watch(update) if watch else None:
                    supervisor.command(command)
                if supervisor.done and (command or supervisor.failure is None):
                    break
                if realtime and update.frame.time > 0:
                    epoch = epoch or time.perf_counter()
                    time.sleep(max(0, epoch + update.frame.time - time.perf_counter()))
            if supervisor.stage in (Stage.MUTED, Stage.IDENTIFYING):
                failure = STILL_MUTED
        finally:
            cost = (time.perf_counter() - began) / max(ticks * self._tick, 1)
            run = writer.finish(
                supervisor.weights,
                failure=str(supervisor.failure) if supervisor.failure else failure,
                measured_db=supervisor.measured_db,
                seconds_per_sample=None if realtime else cost,
            )
        return run

    def updates(self) -> Iterator[Update]:
        """The replay itself, with nothing saved."""
        supervisor = self._supervisor
        silence = squeeze_references(np.zeros((self._tick, max(self._duct.references, 1))), 1)
        preview = chain.from_iterable(self._pieces() for _ in repeat(None))
        while not (supervisor.control_began or supervisor.done):
            # A virtual microphone is calibrated on the noise's start, which control then replays.
            self._play(*(next(preview) if supervisor.wants_noise else (silence.copy(), None)))
            yield supervisor.poll()
        self._plant = Plant(self._duct)
        for noise, background in self._pieces():
            truth = self._play(noise, background)
            if not self._duct.references:
                noise = np.zeros((len(noise), 0))
            if supervisor.control_began:
                update = supervisor.poll(truth)
                update.noise = noise[: len(update.noise)]
                yield update
            else:  # identification failed, and the files still cover the noise
                silent = np.zeros((len(noise), self._duct.speakers))
                heard = (sound[:, self._duct.layout.targets] for sound in truth)
                yield Update(supervisor.poll().frame, noise, noise, silent, *heard)

    def _pieces(self) -> Iterator[tuple[Array, Array | None]]:
        """A poll's worth of the noise, and of what else the error microphones hear."""
        rate = self._duct.rate
        heard = [_then_silence(sound.blocks(rate), self._tick) for sound in self._heard]
        for played in _in_pieces(self._noise.blocks(rate), self._tick):
            pieces = [piece for piece in map(next, heard) if piece is not None]
            noise = np.array(played, np.float64, order="C")  # a waveguide writes into it
            yield noise, reduce(np.add, pieces) if pieces else None

    def _play(self, noise: Array, background: Array | None) -> tuple[Array, Array]:
        """`noise` is left as the reference microphone hears it."""
        with self._host.running(self._supervisor.fail) if self._host else nullcontext():
            return self._play_blocks(noise, background)

    def _play_blocks(self, noise: Array, background: Array | None) -> tuple[Array, Array]:
        engine, size = self._supervisor.engine, self._block_size
        if size is None:
            return self._plant.run(engine, noise, background, noise)
        parts = []
        for start in range(0, len(noise), size):
            extra = None if background is None else background[start:]
            piece = noise[start : start + size]
            parts.append(self._plant.run(engine, piece, extra, piece))
        residuals, disturbances = zip(*parts, strict=True)
        return np.concatenate(residuals), np.concatenate(disturbances)


def _without_cure(event: Event) -> Event:
    """What would cure a user's own algorithm is known only once its run has been examined."""
    cause = event.message.partition(". ")[0].rstrip(".")
    return replace(event, message=f"{cause}.") if event.kind == "failed" else event


def _believed(choice: ModelChoice, duct: Duct) -> PathModel | None:
    if isinstance(choice, PathModel):
        return fitted_model(choice, duct.layout)
    return None if choice == "identify" else duct.exact_model


def fitted_model(model: PathModel, rig: ChannelLayout) -> PathModel:
    """A given model, for a rig with so many references. One for another rig is refused."""
    if (found := model.secondary.shape[:2]) != (rig.microphones, rig.speakers):
        raise InputError(
            f"The secondary model is for {found[0]} microphone(s) and {found[1]} speaker(s), "
            f"but the duct has {rig.microphones} and {rig.speakers}. Give a model of this "
            "duct, or none, so that it is identified."
        )
    if not rig.references:
        return replace(model, references=0, feedback=None, feedback_error=None)
    if model.feedback is not None and model.references != rig.references:
        raise InputError(
            f"The secondary model has feedback to {model.references} reference(s), but the "
            f"noise has {rig.references}. Give a model of this duct, or none, so that it is "
            "identified."
        )
    return replace(model, references=rig.references)


def require_disturbance(disturbance: Sound | None, duct: Duct) -> None:
    """Refuse a disturbance that does not fit the duct, or its absence where one is needed."""
    if disturbance is None and duct.needs_disturbance:
        raise InputError(
            f"The duct {duct.name} has no primary path. Give it one, or give replay the "
            "disturbance that the error microphones recorded."
        )
    if disturbance is not None and disturbance.channels != duct.microphones:
        raise InputError(
            f"The disturbance {disturbance.name} has {disturbance.channels} channel(s), but the "
            f"secondary path reaches {duct.microphones} error microphone(s). Pick one channel "
            "for each, as in FILE:2 or FILE:2,3."
        )


def _check_background(background: Sound | None, duct: Duct) -> None:
    if background is not None and background.channels not in (1, duct.microphones):
        raise InputError(
            f"{background.name} has {background.channels} channels, but the duct has "
            f"{duct.microphones} error microphone(s). Give one channel, or one for each."
        )


def _in_pieces(blocks: Iterator[Array], size: int) -> Iterator[Array]:
    """The same samples in pieces of `size`; the last may be shorter."""
    left = None
    for block in blocks:
        left = block if left is None or not len(left) else np.concatenate([left, block])
        whole = len(left) - len(left) % size
        yield from (left[start : start + size] for start in range(0, whole, size))
        left = left[whole:]
    if left is not None and len(left):
        yield left


def _then_silence(blocks: Iterator[Array], size: int) -> Iterator[Array | None]:
    """Pieces of (size, channels), padded, and then None for ever."""
    for piece in _in_pieces(blocks, size):
        columns = piece.reshape(len(piece), -1)
        yield (columns if len(piece) == size else np.pad(columns, ((0, size - len(piece)), (0, 0))))
    yield from repeat(None)
