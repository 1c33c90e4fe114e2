"""Replays several noises with several controllers in parallel, and scores each."""

import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from ancrt.analysis.scores import guard_trips
from ancrt.arrays import Array
from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import Comparison, Row, prepare_folder
from ancrt.comparisons.sweeps import require_few
from ancrt.controllers.settings import ControlSettings
from ancrt.engine.telemetry import Frame, Stage, Update
from ancrt.errors import InputError
from ancrt.readers.sound import Sound
from ancrt.runs.conclusions import shortfall
from ancrt.sim.inputs import ReplayInputs

NAME_LENGTH = 60  # characters of a run folder's name


@dataclass(frozen=True)
class Job:
    noise_name: str
    variant: str
    folder: str
    inputs: ReplayInputs
    settings: ControlSettings


class ComparisonRunner:
    """A comparison that has been checked and compiled, and is ready to run."""

    def __init__(
        self,
        inputs: Sequence[ReplayInputs],
        variants: Mapping[str, ControlSettings],
        **replay_options: Any,
    ) -> None:
        """`replay_options` are the keywords of `Replay`, and hold for every run."""
        require_few(len(inputs) * len(variants))
        self._inputs, self._options = inputs, replay_options
        names = _distinct_names([each.noise for each in inputs])
        pairs = product(zip(names, inputs, strict=True), variants.items())
        self.jobs = [
            Job(name, variant, _folder_name(number, name, variant), noise, settings)
            for number, ((name, noise), (variant, settings)) in enumerate(pairs, start=1)
        ]
        self.so_far: Comparison | None = None
        self._shares: Array = np.zeros(len(self.jobs))
        for job in self.jobs:  # checked and compiled here once, and not in every worker at once
            if job.inputs is inputs[0] or job.settings is self.jobs[0].settings:
                job.inputs.prepare(job.settings, **replay_options)

    @property
    def runs_done(self) -> float:
        """How far `run` has come, counting parts of runs. Another thread may ask."""
        return float(self._shares.sum())

    def run(
        self,
        folder: Path | None,
        *,
        overwrite: bool = False,
        jobs: int | None = None,
        finished: Callable[[Row], None] = lambda row: None,
    ) -> Comparison:
        """The table is saved after every run, so an interruption loses only those under way."""
        inputs = [sound.path for each in self._inputs for sound in each.sounds if sound.path]
        folder = prepare_folder(folder, overwrite, [job.folder for job in self.jobs], inputs)
        ducts = "; ".join(dict.fromkeys(each.duct.name for each in self._inputs))
        comparison = self.so_far = Comparison(folder, ducts, self._inputs[0].duct.rate, [])
        comparison.save()
        workers = min(jobs or joblib.cpu_count(), len(self.jobs))
        with self._shared_progress() as shares:
            for row in joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)(
                joblib.delayed(_play)(job, self._options, folder, shares[i : i + 1])
                for i, job in enumerate(self.jobs)
            ):
                comparison.rows.append(row)
                comparison.rows.sort(key=lambda row: int(row.folder.partition("_")[0]))
                comparison.save()
                finished(row)
        return comparison

    @contextmanager
    def _shared_progress(self) -> Iterator[Array]:
        """joblib hands a mapped file to its workers by name, so we see what they write."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            self._shares = np.memmap(Path(scratch, "shares"), float, "w+", shape=len(self.jobs))
            try:
                yield self._shares
            finally:
                self._shares = np.array(self._shares)


class _ProcessorTimer:
    """Processor time while controlling, which leaves out identification and other processes."""

    def __init__(self) -> None:
        self._spent = self._played = 0.0
        self._last: tuple[float, float] | None = None

    def note(self, frame: Frame) -> None:
        now = (time.process_time(), frame.time) if frame.stage == Stage.CONTROLLING else None
        if now and self._last:
            self._spent += now[0] - self._last[0]
            self._played += now[1] - self._last[1]
        self._last = now

    def microseconds_per_sample(self, rate: int) -> float | None:
        return 1e6 * self._spent / (self._played * rate) if self._played else None


def _play(job: Job, options: dict[str, Any], folder: Path, share: Array) -> Row:
    replay, timer = job.inputs.prepare(job.settings, **options), _ProcessorTimer()

    def watch(update: Update) -> None:
        timer.note(update.frame)
        share[0] = update.frame.time / (replay.info.seconds or 1.0)

    run = replay.run(replay.open_folder(folder / job.folder, overwrite=True), watch)
    if run.summary.get("recording_stopped"):
        raise InputError(
            f"{run.folder} cannot be written. Free some space, or choose another --out."
        )
    return Row(
        noise=job.noise_name,
        variant=job.variant,
        microseconds_per_sample=timer.microseconds_per_sample(replay.info.rate),
        guard_trips=len(guard_trips(run.events)),
        failure=run.summary.get("failure"),
        folder=job.folder,
        shortfall=" ".join(shortfall(run)) or None,
        **asdict(assess(run).scores),
    )


def _distinct_names(noises: Sequence[Sound]) -> list[str]:
    """Files from different folders may share a name; the later ones get a number."""
    seen: Counter[str] = Counter()
    names = []
    for noise in noises:
        seen[noise.name] += 1
        names.append(noise.name + (f" ({seen[noise.name]})" if seen[noise.name] > 1 else ""))
    return names


def _folder_name(number: int, noise: str, variant: str) -> str:
    return f"{number:02}_{slug(Path(noise).stem)}_{slug(variant)}"


def slug(text: str) -> str:
    """`text` as part of a file name that any system and shell takes."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", text)[:NAME_LENGTH].strip("-.")
