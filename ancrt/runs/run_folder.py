"""Read a run folder: finished, killed, or still being written."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.analysis.scores import final_start
from ancrt.arrays import Array
from ancrt.engine.telemetry import Event, Frame, RunInfo
from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers import saved
from ancrt.readers.checks import reading, require_format
from ancrt.readers.formats.audio import FORM, open_audio
from ancrt.readers.formats.contents import BLOCK_FRAMES
from ancrt.readers.sound import Sound
from ancrt.runs.digest import DIGEST, load_digest
from ancrt.runs.locks import is_held
from ancrt.runs.records import from_dict, read_json
from ancrt.runs.ring_track import Window, read_window
from ancrt.runs.telemetry_log import TELEMETRY, follow_telemetry

SUMMARY, SETTINGS = "summary.json", "settings.json"
TRACKS = ("reference", "speaker", "residual", "disturbance")
NOISE = "noise"  # a fifth track, kept only where it can differ from the reference
REFERENCE_TRACKS = ("reference", NOISE)  # a run with no reference has neither file
LOWEST_ANR_DB = -300.0  # stands for a residual of exactly zero
FADE_OUT_SECONDS = 0.02  # with a margin; its few milliseconds would outweigh seconds at -45 dB


@dataclass(frozen=True, eq=False)
class Run:
    """A run folder. Tracks are shaped as in `Update`: (samples,) or (samples, channels)."""

    folder: Path
    info: RunInfo
    summary: dict[str, Any]

    @property
    def finished(self) -> bool:
        """Whether the run had saved its final summary when it was opened."""
        return bool(self.summary.get("finished"))

    @property
    def running(self) -> bool:
        """Whether a process is recording into the folder now."""
        return is_held(self.folder / TELEMETRY)

    @property
    def anr_db(self) -> float | None:
        """Residual energy against the disturbance's over the last quarter; negative is quieter."""
        return self.summary.get("anr_db") if self.finished else self.measure_anr_db()

    @property
    def samples(self) -> int:
        """How many samples every track holds now."""
        tracks = {*TRACKS, self._stored(NOISE)}
        stop = min(self._stop(track) for track in tracks if not self._has_no_channels(track))
        return max(stop - self.dropped, 0)

    @cached_property
    def dropped(self) -> int:
        """The samples of control before sample 0 of the tracks, if only the latest were kept."""
        windows = [self._window(track) for track in (*TRACKS, NOISE)]
        return max((window.first for window in windows if window), default=0)

    @property
    def whole_run(self) -> dict[str, Any] | None:
        """The figures of all of a run whose audio was not all kept. None for any other."""
        if "whole_run" in self.summary or not self._has_digest:
            return self.summary.get("whole_run")
        return load_digest(self.folder).figures()

    @property
    def seconds(self) -> float:
        """How long control lasted, whatever was kept of it."""
        whole, recorded = self.whole_run, (self.dropped + self.samples) / self.info.rate
        return max(recorded, whole["seconds"] if whole else 0.0)

    @cached_property
    def settings(self) -> dict[str, Any]:
        return read_json(self.folder / SETTINGS)

    @property
    def events(self) -> list[Event]:
        if self.finished:
            return [from_dict(Event, event) for event in self.summary.get("events", [])]
        return [event for frame in self.frames() for event in frame.events]

    @property
    def model(self) -> PathModel | None:
        """The paths that the controller last believed in."""
        return saved.load_model(self.folder) if self._has(saved.MODEL) else None

    @property
    def target_model(self) -> PathModel | None:
        """The same for the microphones that the tracks are of."""
        return model.at_targets if (model := self.model) else None

    @property
    def weights(self) -> Array | None:
        return saved.load_weights(self.folder) if self._has(saved.WEIGHTS) else None

    @property
    def true_paths(self) -> tuple[Array, Array, Array | None] | None:
        """A replay's primary, secondary and feedback paths."""
        if not self._has(saved.DUCT):
            return None
        _, paths = saved.load_arrays(self.folder, saved.DUCT, secondary=3, primary=2, feedback=2)
        return paths["primary"], paths["secondary"], paths.get("feedback")

    def frames(self) -> Iterator[Frame]:
        """The telemetry so far."""
        for frame in self.follow():
            if frame is None:
                return
            yield frame

    def follow(self) -> Iterator[Frame | None]:
        """The telemetry without end: None whenever there is nothing new yet."""
        return follow_telemetry(self.folder)

    def read(self, track: str, start: int = 0, stop: int | None = None) -> Array:
        """Samples of a track, as far as they have been written."""
        start = self._index("start", start)
        stop = self.samples if stop is None else self._index("stop", stop)
        if self._has_no_channels(track):
            return self.read("speaker", start, stop)[:, :0]
        path = self._path(track)
        with reading(path, FORM), open_audio(path) as file:
            origin, first, end = self._window(track) or (0, 0, file.frames)
            start, stop = max(start, 0) + self.dropped, min(stop + self.dropped, end)
            lost = max(min(first, stop) - start, 0)  # overwritten since the run was opened
            count, columns = max(stop - start - lost, 0), track not in REFERENCE_TRACKS
            file.seek((start + lost - origin) % max(file.frames, 1))
            sound = file.read(count, always_2d=columns)
            if not lost and len(sound) == count:
                return sound
            file.seek(0)  # a ring's frames go on at its start
            rest = file.read(count - len(sound), always_2d=columns)
        return np.concatenate([np.zeros((lost, *sound.shape[1:])), sound, rest])

    def sound(self, track: str) -> Sound:
        """A track as a `Sound`, as long as the run is now."""
        frames, channels = self.samples, math.prod(self.read(track, 0, 0).shape[1:])
        path, rate = self._path(track), self.info.rate
        name = f"{self.folder.resolve().name}/{path.name}"
        return Sound(name, rate, channels, frames, lambda: self._blocks(track, 0, frames), [], path)

    def measure_anr_db(self, in_band: bool = False) -> float | None:
        """`anr_db` from the tracks, or else the digest; None with no disturbance at the end.

        It counts what a live run heard above the control band, unless it is asked for `in_band`.
        """
        start, stop = last_quarter(self)
        if not stop and (whole := self.whole_run):
            return whole["final_anr_db"]
        residual, disturbance = (
            sum(float(np.vdot(block, block)) for block in self._blocks(track, start, stop))
            for track in ("residual", "disturbance")
        )
        if self.info.mode == "live" and not in_band and disturbance:
            above = self._above_band_power(start, stop) * (stop - start)
            residual, disturbance = residual + above, disturbance + above
        if not (0 < disturbance < math.inf and residual < math.inf):
            return None
        return (
            max(10 * math.log10(residual / disturbance), LOWEST_ANR_DB)
            if residual
            else LOWEST_ANR_DB
        )

    def _above_band_power(self, start: int, stop: int) -> float:
        """Each frame has the mean since the one before."""
        first, last = ((self.dropped + sample) / self.info.rate for sample in (start, stop))
        energy = covered = before = 0.0
        for frame in self.frames():
            seconds = max(min(frame.time, last) - max(before, first), 0.0)
            energy, covered = energy + seconds * frame.above_band_power, covered + seconds
            before = frame.time
        return energy / covered if covered else 0.0

    def _index(self, name: str, value: Any) -> int:
        """A whole float will do, as `1.5 * run.info.rate` is one."""
        number = float(value) if isinstance(value, Real) else math.nan
        if not (math.isfinite(number) and abs(number - round(number)) < 1e-6):
            raise InputError(
                f"{name} is {value!r:.40}, and must be a whole number of samples. For a time, "
                f"give round(seconds * {self.info.rate})."
            )
        return round(number)

    def _blocks(self, track: str, start: int, stop: int) -> Iterator[Array]:
        for first in range(start, stop, BLOCK_FRAMES):
            yield self.read(track, first, min(first + BLOCK_FRAMES, stop))

    def _has_no_channels(self, track: str) -> bool:
        return track in REFERENCE_TRACKS and not self.info.references

    def _has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def _stored(self, track: str) -> str:
        if track not in (*TRACKS, NOISE):
            raise InputError(
                f"A run has no track {track}. Use one of: {', '.join(TRACKS)}, {NOISE}."
            )
        missing = track == NOISE and f"{NOISE}.wav" not in self.summary.get("files", [])
        return "reference" if missing else track

    def _path(self, track: str) -> Path:
        return self.folder / f"{self._stored(track)}.wav"

    @property
    def _has_digest(self) -> bool:
        return DIGEST in self.summary.get("files", []) and self._has(DIGEST)

    def _window(self, track: str) -> Window | None:
        path = self._path(track)
        if not (self.summary.get("keep_minutes") and path.exists()):
            return None
        with reading(path, FORM):
            return read_window(path)

    def _stop(self, track: str) -> int:
        if window := self._window(track):
            return window.stop
        path = self._path(track)
        if not path.exists():
            raise InputError(f"{path} is missing. Copy the whole run folder.")
        with reading(path, FORM), open_audio(path) as file:
            return int(file.frames)


def last_quarter(run: Run) -> tuple[int, int]:
    """The samples that the final figures cover. A live run's last ones are its fade-out."""
    stop = run.samples
    start = min(final_start(stop), max(stop - 1, 0))
    fade = round(FADE_OUT_SECONDS * run.info.rate) if run.info.mode == "live" else 0
    return start, stop - fade if stop - fade > start else stop


def open_run(folder: str | Path) -> Run:
    """Open what a replay or a live run has recorded."""
    folder = Path(folder)
    if not os.path.isfile(folder / SUMMARY):
        problem = f"it has no {SUMMARY}" if os.path.exists(folder) else "it does not exist"
        raise InputError(f"{folder} is not a run folder: {problem}. Name a run's --out folder.")
    summary = read_json(folder / SUMMARY)
    require_format(folder / SUMMARY, summary.get("format"))
    try:
        info = from_dict(RunInfo, summary["info"])
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / SUMMARY} does not describe a run. Name a run's --out folder."
        ) from None
    return Run(folder, info, summary)
