"""The ANR against time, with the TNKP switch and guard trips marked."""

import math
from itertools import product

import numpy as np

from ancrt.arrays import Array
from ancrt.ui.dashboard.canvas import BRAILLE_BLANK, Canvas, braille_codes
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.theme import BAD, FAINT, FRAME, GOOD, MARK, Glyphs
from ancrt.ui.text import clock

GUTTER = 4  # cells for the dB labels
DB_PER_ROW = (0.5, 1, 2, 2.5, 4, 5, 8, 10, 15, 20, 40, 80, 160)  # so that labels are round
TICK_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
TICK_CELLS = 10  # the least room for a time label
LOWEST_DB, HIGHEST_DB = -100.0, 40.0


def draw_curve(canvas: Canvas, history: DisplayHistory, glyphs: Glyphs) -> None:
    rows, columns = canvas.height - 1, canvas.width - GUTTER
    if rows < 2 or columns < TICK_CELLS:
        return
    start = max(history.frame.time - history.span, 0.0)
    points = np.array([point for point in history.curve if point[0] >= start]).reshape(-1, 2)
    values = np.clip(points[:, 1], LOWEST_DB, HIGHEST_DB)
    step, zero_row = _scale(values, rows)

    def column_at(time: float) -> int:
        return GUTTER + min(int((time - start) / history.span * columns), columns - 1)

    for row in range(zero_row % 2, rows, 2):
        canvas.write(row, 0, f"{(zero_row - row) * step:{GUTTER - 1}.0f}", FAINT)
    canvas.write(zero_row, GUTTER, glyphs.level * columns, FRAME)
    gap = next((s for s in TICK_SECONDS if s * columns >= TICK_CELLS * history.span), history.span)
    for tick in range(math.ceil(start / gap), int((start + history.span) / gap) + 1):
        canvas.label(rows, column_at(tick * gap) - 1, clock(tick * gap), FAINT)

    marks = [(time, "switch", MARK) for time in history.switches]
    marks += [(event.time, "guard", BAD) for event in history.events if event.guard]
    placed = [(column_at(time), name, style) for time, name, style in marks if time >= start]
    for (column, _, style), row in product(placed, range(rows)):
        canvas.write(row, column, glyphs.upright, style)
    if len(points):
        across = (points[:, 0] - start) / history.span * columns
        _draw_line(canvas, across, zero_row + 0.5 - values / step, zero_row, glyphs)
    for column, name, style in placed:
        _name_mark(canvas, column, name, style)


def _scale(values: Array, rows: int) -> tuple[float, int]:
    """The decibels to a row, and the row of 0 dB, for which all `values` show."""
    low, high = values.min(initial=-9.0), values.max(initial=0.0)
    for step in DB_PER_ROW:
        zero_row = math.ceil(high / step - 0.5)
        if zero_row + 0.5 - low / step <= rows:
            break
    return step, min(zero_row, rows - 1)


def _name_mark(canvas: Canvas, column: int, name: str, style: str) -> None:
    """Put a marker's name in the first free place beside it."""
    for row, left in product(range(canvas.height - 1), (column + 2, column - len(name) - 1)):
        if left >= GUTTER and canvas.label(row, left, name, style):
            return


def _draw_line(canvas: Canvas, across: Array, down: Array, zero_row: int, glyphs: Glyphs) -> None:
    """Join the points, which are given in cells."""
    wide, tall = (2, 4) if glyphs.unicode else (1, 1)
    width, height = (canvas.width - GUTTER) * wide, (canvas.height - 1) * tall
    x = np.minimum(across * wide, width - 1)
    # Each column spans the line at both its edges, and every point between them.
    edges = np.arange(int(x[0]), int(x[-1]) + 1)
    columns = np.concatenate([x.astype(int), edges, edges])
    y = np.concatenate([down, np.interp(edges, x, down), np.interp(edges + 1, x, down)])
    y = np.clip(y * tall, 0, height - 1).astype(int)
    top, bottom = np.full(width, height), np.full(width, -1)
    np.minimum.at(top, columns, y)
    np.maximum.at(bottom, columns, y)
    row_of = np.arange(height)[:, None]
    dots = (row_of >= top) & (row_of <= bottom)
    codes = braille_codes(dots) if glyphs.unicode else np.where(dots, ord("*"), BRAILLE_BLANK)
    for row, column in np.argwhere(codes != BRAILLE_BLANK).tolist():
        style = BAD if row < zero_row else GOOD
        canvas.write(row, GUTTER + column, chr(codes[row, column]), f"bold {style}")
