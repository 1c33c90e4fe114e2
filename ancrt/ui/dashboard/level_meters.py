"""A peak meter for each channel, drawn more tightly as a rig has more of them."""

import math
from dataclasses import dataclass

from ancrt.engine.telemetry import SILENCE_DB
from ancrt.ui.dashboard.canvas import Canvas
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.figure import anr_style
from ancrt.ui.dashboard.theme import BAD, FAINT, FRAME, GOOD, WARNING, Glyphs
from ancrt.ui.text import decibels

RANGE_DB = 60.0
HOT_DB = -6.0  # of full scale
FULL_CELLS, TIGHT_CELLS = 22, 10  # the least width of a meter with and without its level in figures
ANR_CELLS, GAP = 6, 2
WIDEST_PITCH = 3  # rows from one meter to the next
SHORTEST_BAR = 3  # cells; with fewer, one cell rises instead


@dataclass(frozen=True)
class Meter:
    kind: str  # "ref", "mic" or "spk"
    number: str
    level_db: float
    alarm: str  # "CLIP", "LIM" or nothing
    anr_db: float | None

    @property
    def share(self) -> float:
        return min(max(1 + self.level_db / RANGE_DB, 0.0), 1.0)

    @property
    def style(self) -> str:
        return BAD if self.alarm else WARNING if self.level_db > HOT_DB else GOOD


def draw_meters(canvas: Canvas, history: DisplayHistory, glyphs: Glyphs) -> None:
    meters = _meters(history)
    if not meters or canvas.height < 1:
        return
    columns = math.ceil(len(meters) / canvas.height)
    width = (canvas.width + GAP) // columns - GAP
    if width < TIGHT_CELLS:
        _draw_strips(canvas, meters, glyphs)
        return
    rows = math.ceil(len(meters) / columns)
    pitch = min((canvas.height + 1) // rows, WIDEST_PITCH)
    top = (canvas.height - (rows - 1) * pitch - 1) // 2
    anr_cells = ANR_CELLS if history.info.microphones > 1 else 0
    for index, meter in enumerate(meters):
        column, row = divmod(index, rows)
        row, left = top + row * pitch, column * (width + GAP)
        for text, style in _pieces(meter, width, anr_cells, glyphs):
            canvas.write(row, left, text, style)
            left += len(text)


def _meters(history: DisplayHistory) -> list[Meter]:
    info, frame = history.info, history.frame
    names = []
    for kind, count in (
        ("ref", info.references),
        ("mic", info.microphones),
        ("spk", info.speakers),
    ):
        names += [(kind, str(number + 1) if count > 1 else "") for number in range(count)]
    anr_db = dict(enumerate(frame.microphone_anr_db, start=info.references))
    return [
        Meter(
            kind,
            number,
            level if level is not None and level > SILENCE_DB else SILENCE_DB,
            ("LIM" if kind == "spk" else "CLIP") if history.clipped(channel) else "",
            anr_db.get(channel),
        )
        for channel, ((kind, number), level) in enumerate(zip(names, frame.levels_db, strict=False))
    ]


def _wording(meter: Meter, width: int, anr_cells: int) -> tuple[str, list[tuple[str, str]]]:
    """The label, and the styled figures that follow the bar."""
    level = f"{meter.level_db:5.0f}" if meter.level_db > SILENCE_DB else "    -", FAINT
    if meter.alarm:
        level = f"{meter.alarm:>5}", f"bold {BAD}"
    anr = None
    if anr_cells and meter.anr_db is not None and math.isfinite(meter.anr_db):
        anr = meter.anr_db, anr_style(meter.anr_db)
    if width >= FULL_CELLS + anr_cells:
        last = (f"{anr[0]:+{anr_cells}.1f}", anr[1]) if anr else (" " * anr_cells, "")
        return f"{meter.kind} {meter.number}".ljust(7 if anr_cells else 6), [level, last]
    if anr_cells and not meter.alarm:
        level = (f"{anr[0]:+5.0f}", anr[1]) if anr else ("     ", "")
    return (meter.kind[0] + meter.number if meter.number else meter.kind).ljust(4), [level]


def _pieces(meter: Meter, width: int, anr_cells: int, glyphs: Glyphs) -> list[tuple[str, str]]:
    """One meter's line, as styled pieces."""
    label, figures = _wording(meter, width, anr_cells)
    length = width - len(label) - sum(len(text) for text, _ in figures)
    if length < SHORTEST_BAR:
        return [(label, ""), (_one_cell(meter, glyphs).ljust(length), meter.style), *figures]
    filled = round(meter.share * length)
    track = glyphs.track * (length - filled)
    return [(label, ""), (glyphs.meter * filled, meter.style), (track, FRAME), *figures]


def _one_cell(meter: Meter, glyphs: Glyphs) -> str:
    height = max(round(meter.share * (len(glyphs.rising) - 1)), 1)
    return "!" if meter.alarm else glyphs.rising[height]


def _draw_strips(canvas: Canvas, meters: list[Meter], glyphs: Glyphs) -> None:
    """One cell a channel, rising with its level."""
    row, room = 0, max(canvas.width - 4, 1)
    for kind in dict.fromkeys(meter.kind for meter in meters):
        group = [meter for meter in meters if meter.kind == kind]
        canvas.write(row, 0, kind)
        for index, meter in enumerate(group):
            sign = _one_cell(meter, glyphs)
            canvas.write(row + index // room, 4 + index % room, sign, meter.style)
        row += math.ceil(len(group) / room)
    if anr_db := [(meter.anr_db, meter.number) for meter in meters if meter.anr_db is not None]:
        for name, (value, number) in (("best", min(anr_db)), ("worst", max(anr_db))):
            row += 1
            canvas.write(row, 0, f"{name:5} mic {number:2} {decibels(value)}", FAINT)
