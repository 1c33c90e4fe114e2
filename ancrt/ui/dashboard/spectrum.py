"""The spectrum at the error microphones, before and after control."""

import math

import numpy as np

from ancrt.analysis.spectra import band_means, power_db, power_spectrum, segment_size
from ancrt.ui.dashboard.canvas import Canvas
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.theme import ACCENT, BAD, FAINT, FRAME, Glyphs

GUTTER = 5  # cells for the dB labels
LOWEST_HZ = 30.0
RESOLUTION_HZ = 8.0
RANGE_DB = 60.0
LOUDER_DB = 3.0  # a band that control has raised by this much is tipped with red
LEAST_SAMPLES = 256
TICKS_HZ = {100: "100", 1000: "1k", 50: "50", 200: "200", 500: "500", 2000: "2k", 5000: "5k"}


def draw_spectrum(canvas: Canvas, history: DisplayHistory, glyphs: Glyphs) -> None:
    rows, columns = canvas.height - 1, canvas.width - GUTTER
    sounds, rate = history.recent_sound(), history.info.rate
    if rows < 1 or columns < 4 or len(sounds[0]) < LEAST_SAMPLES:
        canvas.centre((canvas.height - 1) // 2, "shown once control starts", FAINT)
        return
    edges = np.geomspace(min(LOWEST_HZ, rate / 20), rate / 2, columns + 1)
    size = segment_size(rate, len(sounds[0]), RESOLUTION_HZ)
    before, after = (
        power_db(band_means(*power_spectrum(np.nan_to_num(sound), rate, size), edges))
        for sound in sounds
    )
    top = 10 * math.ceil(max(before.max(), after.max()) / 10)
    for column in range(columns):
        heights = (rows * (1 + (levels[column] - top) / RANGE_DB) for levels in (before, after))
        louder = after[column] > before[column] + LOUDER_DB
        _draw_band(canvas, GUTTER + column, *heights, louder=louder, glyphs=glyphs)
    for drop in range(0, int(RANGE_DB), 10 if rows >= 12 else 20):
        canvas.write(int(drop / RANGE_DB * rows), 0, f"{top - drop:{GUTTER - 1}}", FAINT)
    canvas.write(rows, 0, "Hz".rjust(GUTTER - 1), FAINT)
    for frequency, name in TICKS_HZ.items():
        if edges[0] <= frequency <= edges[-1]:
            column = GUTTER + int(np.searchsorted(edges, frequency)) - 1
            canvas.label(rows, column - len(name) // 2, name, FAINT)


def _draw_band(
    canvas: Canvas, column: int, before: float, after: float, *, louder: bool, glyphs: Glyphs
) -> None:
    """One column, with the heights in rows. The bar for after stands in front."""
    rows, steps = canvas.height - 1, len(glyphs.rising) - 1
    solid = glyphs.shade == glyphs.full
    for level in range(min(math.ceil(max(before, after)), rows)):
        front, back = (min(max(round((h - level) * steps), 0), steps) for h in (after, before))
        row = rows - 1 - level
        if front:
            style = BAD if louder and level + 1 > before else ACCENT
            behind = f" on {FRAME}" if solid and back == steps else ""
            canvas.write(row, column, glyphs.rising[front], style + behind)
        elif solid:
            canvas.write(row, column, glyphs.rising[back], FRAME)
        elif 2 * back >= steps:
            canvas.write(row, column, glyphs.shade, FRAME)
