"""Record a run as it goes, so that it can be watched, and so that a crash loses very little."""

import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Event, PathChange, RunInfo, Update
from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers import saved
from ancrt.readers.checks import FORMAT
from ancrt.readers.sound import Sound
from ancrt.runs.conclusions import conclude
from ancrt.runs.digest import DIGEST, Digest
from ancrt.runs.disk_space import kept_frames, room
from ancrt.runs.out_folder import check_folder, dated_folder, require_free, set_aside_damaged_run
from ancrt.runs.records import jsonable, write_json
from ancrt.runs.ring_track import RingTrack
from ancrt.runs.run_folder import NOISE, REFERENCE_TRACKS, SETTINGS, SUMMARY, TRACKS, Run
from ancrt.runs.telemetry_log import TELEMETRY, TelemetryLog
from ancrt.runs.wav_track import WavTrack

FLUSH_SECONDS = 0.15  # of wall time: how far `ancrt monitor` lags, and what a kill can lose
FLUSH_BYTES = 2**18  # of one track, which bounds the memory of a fast replay
RESERVE_BYTES = 2**17  # of disk, held back so that the summary and weights fit when it fills
MODEL_SECONDS = 30.0  # between saves of paths that keep moving, which would wear an SD card
EVENTS_KEPT = 10_000  # the latest


class RunWriter:
    """Once it is made it never raises on a disk fault: it stops recording, and says so once."""

    def __init__(
        self,
        folder: str | Path | None,
        info: RunInfo,
        settings: dict[str, Any],
        overwrite: bool = False,
        inputs: Iterable[Sound | None] = (),
        keep_minutes: float | None = None,
    ) -> None:
        """`inputs` are the sounds that the run will read, which it must not overwrite.

        With `keep_minutes`, a live run keeps only so much of its latest audio.
        """
        self._info = info
        self._tracks: dict[str, WavTrack] = {}
        self._kept_frames = None if keep_minutes is None else kept_frames(keep_minutes, info)
        self._taking_audio = self._kept_frames != 0
        self._digest = Digest() if info.mode == "live" else None
        self._events: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self._moved: PathChange | None = None
        self._failed = False
        self._stopped: str | None = None
        self._told = False
        self._due = self._model_due = 0.0
        self._model: PathModel | None = None  # the latest
        self._unsaved: PathModel | None = None
        self._summary: dict[str, Any] = {
            "format": FORMAT,
            "finished": False,
            "anr_db": None,
            "started": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
            "info": info,
            "files": [SUMMARY, SETTINGS, TELEMETRY, saved.MODEL, saved.DUCT, saved.WEIGHTS],
        }
        if self._digest:
            self._summary["files"].append(DIGEST)
        if keep_minutes is not None:
            self._summary["keep_minutes"] = keep_minutes
        try:
            self.folder = dated_folder() if folder is None else Path(folder)
            sources = [sound.path for sound in inputs if sound and sound.path]
            if overwrite:
                set_aside_damaged_run(self.folder, sources, unattended=keep_minutes is not None)
            for path in check_folder(self.folder, overwrite, sources):
                path.unlink(missing_ok=True)
            self._begin(settings)
        except OSError as error:
            raise InputError(
                f"A run cannot be recorded in {folder or 'runs'}: {error.strerror}. "
                "Choose another --out."
            ) from None

    def record(self, update: Update, supervisor: Supervisor) -> None:
        """Record a poll and any new model. A disk fault becomes one of the run's events."""
        if supervisor.model is not None and supervisor.model is not self._model:
            self.save_model(supervisor.model)
        if trouble := self.add(update):
            supervisor.report("recording", trouble)

    def add(self, update: Update) -> str | None:
        """Record an update. The first call after the disk has failed returns a message."""
        self._events += update.frame.events
        self._moved = update.frame.moved
        with np.errstate(over="ignore"):  # an unguarded controller may diverge
            if self._digest:
                self._digest.add(update)
            for name, track in self._tracks.items() if self._taking_audio else ():
                track.add(getattr(update, name))
        if not self._failed:
            self._telemetry.add(update.frame)
            pending = self._tracks["residual"].pending_bytes
            if pending >= FLUSH_BYTES or time.monotonic() >= self._due:
                self._flush()
                if self._unsaved is not None and time.monotonic() >= self._model_due:
                    self._model_due = time.monotonic() + MODEL_SECONDS
                    self._save_model()
        if self._stopped is None or self._told:
            return None
        self._told = True
        return self._stopped

    def save_model(self, model: PathModel) -> None:
        """Paths that are being followed change often, so all but the first wait their turn."""
        self._model = self._unsaved = model
        if not (self.folder / saved.MODEL).exists():
            self._save_model()

    def _save_model(self) -> None:
        model, self._unsaved = self._unsaved, None
        if model is not None:
            with self._sparing_the_caller():
                try:
                    saved.save_model(self.folder / saved.MODEL, model)
                except saved.FileInUseError:
                    self._unsaved = model

    def save_duct(self, primary: Array, secondary: Array, feedback: Array | None) -> None:
        """Keep a replay's true paths. Call it before the first audio."""
        with self._sparing_the_caller():
            paths = {"primary": primary, "secondary": secondary, "feedback": feedback}
            saved.save_arrays(self.folder / saved.DUCT, self._info.rate, **paths)
            if feedback is not None and NOISE not in self._tracks:
                self._open_tracks([NOISE])

    def finish(self, weights: Array | None, **summary: Any) -> Run:
        """Close the recording, and write the weights and the summary with these extra keys."""
        if not self._failed:
            self._flush()
        for track in self._tracks.values():
            with self._sparing_the_caller():
                track.close()
        self._reserve.close()
        self._save_model()
        if weights is not None and np.isfinite(weights).all():
            with self._sparing_the_caller():
                saved.save_weights(
                    self.folder / saved.WEIGHTS, weights, self._info.rate, self._info.references
                )
        self._sum_up_digest()
        with suppress(InputError):  # the folder was removed, or its disk unplugged
            recorded = Run(self.folder, self._info, self._summary)
            self._summary |= {"samples": recorded.samples, "anr_db": recorded.measure_anr_db()}
        self._summary |= summary | {"finished": True, "events": list(self._events)}
        self._summary["moved"] = self._moved
        try:
            saved_run = self._save_summary()  # first, as the doctor may take seconds
            with suppress(InputError):
                self._summary |= conclude(saved_run)
            return self._save_summary()
        finally:
            for ring in self._tracks.values():
                if isinstance(ring, RingTrack):
                    with suppress(OSError):  # it can be read as it is
                        ring.unwrap()
            self._telemetry.close()

    def _sum_up_digest(self) -> None:
        if self._digest and (self._kept_frames is not None or self._stopped):
            self._summary["whole_run"] = self._digest.figures()
            with self._sparing_the_caller():
                self._telemetry.save_digest()

    def _save_summary(self) -> Run:
        with self._sparing_the_caller():
            write_json(self.folder / SUMMARY, self._summary)
        return Run(self.folder, self._info, jsonable(self._summary))

    def _begin(self, settings: dict[str, Any]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._open_tracks([*TRACKS, NOISE] if self._info.mode == "live" else TRACKS)
        self._telemetry = TelemetryLog(self.folder)
        if self._kept_frames is not None:
            self._bound_telemetry()
        write_json(self.folder / SETTINGS, settings)
        self._reserve = tempfile.TemporaryFile(dir=self.folder, buffering=0)  # noqa: SIM115
        with suppress(OSError):
            self._reserve.write(bytes(RESERVE_BYTES))

    def _bound_telemetry(self) -> None:
        if self._digest:
            self._telemetry.bound(self._digest)

    def _open_tracks(self, names: Sequence[str]) -> None:
        """The summary claims each file first, so that a retry may always clear it away."""
        names = [name for name in names if self._info.references or name not in REFERENCE_TRACKS]
        for name in names:
            require_free(self.folder / f"{name}.wav")
        self._summary["files"] += [f"{name}.wav" for name in names]
        write_json(self.folder / SUMMARY, self._summary)
        info = self._info
        widths = {
            "reference": info.references,
            NOISE: info.references,
            "speaker": info.speakers,
            "residual": info.microphones,
            "disturbance": info.microphones,
        }
        for name in names:
            shape = self.folder / f"{name}.wav", info.rate, widths[name]
            kept = self._kept_frames
            self._tracks[name] = RingTrack(*shape, kept) if kept else WavTrack(*shape)

    def _flush(self) -> None:
        """Audio first, so that a reader who has a frame can also read its samples."""
        self._due = time.monotonic() + FLUSH_SECONDS
        with self._sparing_the_caller():
            for track in self._tracks.values():
                track.flush()
            self._telemetry.flush()
            growing = self._taking_audio and track.growing
            if self._digest and growing and room(self.folder) <= 0:
                self._stop_audio(
                    f"Recording stopped: the disk of {self.folder} is nearly full. Control goes "
                    "on, and its figures are kept. Free some space, or use --keep MINUTES."
                )
                self._bound_telemetry()

    def _stop_audio(self, reason: str) -> None:
        self._taking_audio = False
        self._stopped = self._summary["recording_stopped"] = self._stopped or reason

    @contextmanager
    def _sparing_the_caller(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            cure = (
                "Close it there" if isinstance(error, saved.FileInUseError) else "Free some space"
            )
            self._stop_audio(
                f"Recording stopped: {self.folder} cannot be written ({error.strerror}). "
                f"Control is not affected. {cure}, or choose another --out."
            )
