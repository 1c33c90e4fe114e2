"""The whole controller, a block at a time, for a caller's own simulator or acquisition loop."""

import logging
import numbers
import warnings
import weakref
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ancrt.api.arguments import FileOrArray, as_model, as_weights
from ancrt.api.results import RunResult, as_result
from ancrt.arrays import Array
from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.engine.block_host import run_block
from ancrt.engine.core import RING_SECONDS
from ancrt.engine.supervisor import POLLS_PER_SECOND, Supervisor
from ancrt.engine.telemetry import RECENT_EVENTS, Event, Frame, RunInfo, Stage
from ancrt.engine.worker import Worker
from ancrt.errors import InputError
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel
from ancrt.profiles.schema import LOWEST_CONTROL_RATE
from ancrt.readers.checks import HIGHEST_RATE, MOST_CHANNELS, MOST_REFERENCES, real_array
from ancrt.readers.formats.contents import full_scale
from ancrt.runs.run_writer import RunWriter
from ancrt.sim.duct import Duct, speakers_only
from ancrt.sim.replay import fitted_model

MOST_POLLS_BEHIND = POLLS_PER_SECOND * RING_SECONDS // 2  # further, and the ring would lose a probe


class Canceller:
    """Identifies the paths, cancels the noise, guards and recovers, as a live run does.

    Call `process` with what the microphones heard, and play what it returns. Any delay on the way
    is part of the secondary path. The slow work is done inside `process`, at fixed samples, so the
    output does not depend on the blocks' sizes. With `threaded`, it is done beside the caller
    instead.

    Args:
        rate: The rate of your samples, from 1000 Hz. Nothing is resampled.
        references: Up to 32 reference microphones, or none.
        microphones: Up to 16 error microphones.
        speakers: Up to 16.
        virtual_microphones: Further columns at the end of `errors`, where the quiet is wanted.
            They are heard until `stage` is first "controlling", and may hold anything after that.
        controller: A name, or what `ancrt.controller` returned.
        model: Paths to start from: a run's `model` or its folder, a `Duct`, or the secondary paths
            as an array. A brief probe checks them, and they are identified afresh if they fail.
        weights: A filter to start from: a run's `weights` or its folder.
        limit: The largest drive, as a share of full scale.
        max_recoveries: How often it may identify again after a fault, or "unlimited".
        threaded: Do the slow work on a thread. The output then depends on timing.
        out: A folder in which to record the run until `close`. Without it nothing is written.
        overwrite: Replace a run that is in that folder.
    """

    def __init__(
        self,
        rate: int,
        *,
        references: int = 1,
        microphones: int = 1,
        speakers: int = 1,
        virtual_microphones: int = 0,
        controller: ControlSettings | str | None = None,
        model: FileOrArray | PathModel | Duct | None = None,
        weights: FileOrArray | None = None,
        limit: float = 1.0,
        max_recoveries: int | Literal["unlimited"] = 3,
        threaded: bool = False,
        out: str | Path | None = None,
        overwrite: bool = False,
    ) -> None:
        self.rate = _whole("rate", rate, LOWEST_CONTROL_RATE, HIGHEST_RATE)
        measured = _whole("microphones", microphones, 1, MOST_CHANNELS)
        virtual = _whole("virtual_microphones", virtual_microphones, 0, MOST_CHANNELS - measured)
        self._layout = ChannelLayout(
            references=_whole("references", references, 0, MOST_REFERENCES),
            microphones=measured + virtual,
            virtual=virtual,
            speakers=_whole("speakers", speakers, 1, MOST_CHANNELS),
        )
        if not (isinstance(limit, int | float | np.floating) and 0 < limit <= 1):
            raise InputError(
                f"limit is {limit!r:.40}. Give a share of full scale, above 0 and up to 1."
            )
        chosen = (
            controller if isinstance(controller, ControlSettings) else make_settings(controller)
        )
        if max_recoveries != "unlimited":
            max_recoveries = _whole('max_recoveries, if not "unlimited",', max_recoveries, 0, 1000)
        supervisor = Supervisor(
            self.rate,
            self._layout,
            chosen,
            model=None if model is None else _saved_model(model, self.rate, self._layout),
            check_model=True,
            weights=None if weights is None else as_weights(weights, self.rate, references),
            limit=limit,
            max_recoveries=max_recoveries,
        )
        self._engine = supervisor.engine
        self._run(np.zeros((0, self._layout.inputs)))  # compiles, before any deadline
        writer = None
        if out is not None:
            names = "Canceller", "the caller's", chosen.controller, chosen.tuning
            info = RunInfo(
                "live",
                *names,
                self.rate,
                self._layout.speakers,
                virtual or measured,
                references=self._layout.references,
                virtual=virtual > 0,
            )
            used = {"guards": True, "profile": {"safety": {"limit": limit}}}
            writer = RunWriter(out, info, chosen.resolved() | used, overwrite)
        self._slow = _SlowWork(supervisor, writer)
        self._tick = self._until_poll = self.rate // POLLS_PER_SECOND
        self._worker = Worker(self._slow.poll) if threaded else None
        self._finish = weakref.finalize(self, _finish, self._worker, self._slow)

    def process(self, references: ArrayLike, errors: ArrayLike) -> Array:
        """The drive, (n, speakers), for (n, references) and (n, microphones) samples.

        A vector is one channel. Full scale is 1. After a failure or `close`, the drive is zero.
        """
        heard = _block("references", references, self._layout.references)
        left = _block("errors", errors, self._layout.microphones)
        if len(heard) != len(left):
            raise InputError(
                f"references has {len(heard)} samples and errors has {len(left)}. Give both for "
                "the same stretch of time."
            )
        inputs = np.concatenate([heard, left], axis=1)
        drive, start = np.zeros((len(inputs), self._layout.speakers)), 0
        while start < len(inputs) and not self._slow.ended:
            stop = min(start + self._until_poll, len(inputs))
            drive[start:stop] = self._run(inputs[start:stop])
            self._until_poll, start = self._until_poll - (stop - start), stop
            if self._until_poll == 0:
                self._until_poll = self._tick
                if self._worker:
                    self._worker.request(MOST_POLLS_BEHIND)
                else:
                    self._slow.poll()
        return drive

    @property
    def stage(self) -> str:
        """One of "identifying", "controlling", "muted" and "stopped"."""
        return (Stage.STOPPED if self._slow.ended else self._slow.supervisor.stage).value

    @property
    def anr_db(self) -> float | None:
        """The running estimate; negative is quieter. None before control."""
        return self._slow.frame.anr_db

    @property
    def failure(self) -> str | None:
        """Why it has gone silent for good, with the cure."""
        return self._slow.failure

    @property
    def events(self) -> list[Event]:
        """The latest thousand."""
        return list(self._slow.events.copy())

    @property
    def weights(self) -> Array | None:
        """The filter that plays, as (speakers, [references,] taps). None before control."""
        return self._slow.supervisor.weights

    @property
    def model(self) -> PathModel | None:
        """The identified paths. None until there are any."""
        return self._slow.supervisor.model

    def close(self) -> RunResult | None:
        """Stop for good, and return the recorded run if `out` was given."""
        self._finish()
        return self._slow.run

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, inputs: Array) -> Array:
        drive = np.empty((len(inputs), self._layout.speakers))
        run_block(self._engine, np.ascontiguousarray(inputs), drive)
        return drive


class _SlowWork:
    """The supervisor and the recording. It does not keep its canceller alive."""

    def __init__(self, supervisor: Supervisor, writer: RunWriter | None) -> None:
        self.supervisor, self._writer = supervisor, writer
        self.frame = Frame(0.0, supervisor.stage)
        self.events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self.failure: str | None = None
        self.run: RunResult | None = None
        self.ended = False

    def poll(self) -> None:
        if self.ended:
            return
        try:
            self._poll()
        except Exception as error:  # the caller's loop must go on, in silence
            self.failure = f"Control has ended on an internal error: {error!r}"
            logging.getLogger("ancrt").exception("Control has ended on an internal error.")
            self.ended = True

    def finish(self) -> None:
        self.poll()
        self.ended = True
        if self._writer:
            self.run = as_result(self._writer.finish(self.supervisor.weights, failure=self.failure))

    def _poll(self) -> None:
        supervisor = self.supervisor
        update = supervisor.poll()
        self.frame = update.frame
        self.events.extend(update.frame.events)
        if self._writer:
            self._writer.record(update, supervisor)
        if supervisor.failure:
            self.failure = str(supervisor.failure)
        self.ended = supervisor.done


def _finish(worker: Worker | None, slow: _SlowWork) -> None:
    if worker:
        worker.stop()
    slow.finish()


def _saved_model(
    given: FileOrArray | PathModel | Duct, rate: int, layout: ChannelLayout
) -> PathModel:
    """A model may lack the virtual microphones, which are then calibrated."""
    rig = speakers_only("the caller's", rate, np.ones((1, 1, 1)), None)
    model = as_model(given, rig, warnings.warn)
    if not isinstance(model, PathModel):
        raise InputError(f'model is "{model}", which only a replay takes. Leave it out.')
    measured = layout.microphones - layout.virtual
    return fitted_model(model, replace(layout, microphones=measured + model.virtual, virtual=0))


def _whole(name: str, value: object, least: int, most: int) -> int:
    number = float(value) if isinstance(value, numbers.Real) else np.nan
    if not (least <= number <= most and number.is_integer()):
        raise InputError(f"{name} is {value!r:.40}. Give a whole number from {least} to {most}.")
    return int(number)


def _block(name: str, samples: ArrayLike, channels: int) -> Array:
    given = real_array(name, samples)
    columns = given[:, None] if given.ndim == 1 else given
    if columns.ndim != 2 or columns.shape[1] != channels:
        raise InputError(f"{name} has shape {given.shape}. Give it as (samples, {channels}).")
    return full_scale(columns) if columns.itemsize < 8 else np.asarray(columns, np.float64)
