"""A whole run's figures in a bounded size, for when its audio is not all kept."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.analysis.scores import FINAL_SHARE, ratio_db
from ancrt.engine.telemetry import Frame, Update
from ancrt.readers.checks import FORMAT, reading, require_format
from ancrt.runs.records import frame_from, read_json, write_json

DIGEST = "digest.json"
MOST_SPANS = 128  # when there would be more, neighbours are joined
FIRST_SPAN_SECONDS = 0.125
SPAN_EVENTS = 32  # the latest; the summary has the rest


@dataclass(frozen=True)
class Span:
    """A stretch of the run: its last frame, its events and peaks, and its energies."""

    frame: Frame
    residual: float
    disturbance: float


class Digest:
    def __init__(self, spans: list[Span] | None = None, telemetry_bytes: int = 0) -> None:
        self.spans = spans or []
        self.telemetry_bytes = telemetry_bytes  # the start of telemetry.jsonl, which is never cut
        self._width = FIRST_SPAN_SECONDS

    def add(self, update: Update) -> None:
        speakers = update.speaker.shape[1]
        above = update.frame.above_band_power * len(update.residual)
        sounds = update.residual, update.disturbance
        energies = (np.square(one, dtype=float).sum() + above for one in sounds)
        self._append(Span(update.frame, *map(float, energies)), speakers)
        if len(self.spans) > MOST_SPANS:
            self._width, spans, self.spans = 2 * self._width, self.spans, []
            for span in spans:
                self._append(span, speakers)

    def figures(self) -> dict[str, Any]:
        """The seconds of control, and the ANR over them all and over their last quarter."""
        seconds = self.spans[-1].frame.time if self.spans else 0.0
        final = [span for span in self.spans if span.frame.time > (1 - FINAL_SHARE) * seconds]
        return {"seconds": seconds, "anr_db": _anr_db(self.spans), "final_anr_db": _anr_db(final)}

    def save(self, folder: Path) -> None:
        contents = {"format": FORMAT, "telemetry_bytes": self.telemetry_bytes, "spans": self.spans}
        write_json(folder / DIGEST, contents, indent=None)

    def _append(self, span: Span, speakers: int) -> None:
        times = [one.frame.time for one in (*self.spans[-1:], span)]
        if self.spans and len({math.ceil(time / self._width) for time in times}) == 1:
            span = _joined(self.spans.pop(), span, speakers)
        self.spans.append(span)


def load_digest(folder: Path) -> Digest:
    contents = read_json(folder / DIGEST)
    require_format(folder / DIGEST, contents.get("format"))
    with reading(folder / DIGEST, "a run's digest"):
        spans = [
            Span(frame_from(one["frame"]), _energy(one["residual"]), _energy(one["disturbance"]))
            for one in contents["spans"]
        ]
        return Digest(spans, int(contents["telemetry_bytes"]))


def _energy(stored: float | None) -> float:
    return math.inf if stored is None else float(stored)


def _joined(early: Span, late: Span, speakers: int) -> Span:
    """An input's clipping is remembered. A speaker's limiting is sampled, as its share matters."""
    first, last = early.frame, late.frame
    both = [one or other for one, other in zip(first.clipped, last.clipped, strict=False)]
    anr_db = _anr_db([early, late])
    frame = replace(
        last,
        anr_db=last.anr_db if anr_db is None else anr_db,
        levels_db=[max(pair) for pair in zip(first.levels_db, last.levels_db, strict=False)],
        clipped=both[:-speakers] + last.clipped[-speakers:],
        events=(first.events + last.events)[-SPAN_EVENTS:],
    )
    return Span(frame, early.residual + late.residual, early.disturbance + late.disturbance)


def _anr_db(spans: list[Span]) -> float | None:
    residual = sum(span.residual for span in spans)
    disturbance = sum(span.disturbance for span in spans)
    finite = 0 < disturbance < math.inf and residual < math.inf
    return ratio_db(residual, disturbance) if finite else None
