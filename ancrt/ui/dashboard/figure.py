"""The dashboard's large figure: the ANR now, or how far identification has come."""

import math

import numpy as np

from ancrt.analysis.bands import measure_levels
from ancrt.arrays import Array
from ancrt.engine.telemetry import Frame, Stage
from ancrt.ui.dashboard.canvas import Canvas
from ancrt.ui.dashboard.display_history import DisplayHistory
from ancrt.ui.dashboard.theme import ACCENT, BAD, FAINT, GOOD, WARNING, Glyphs, bar
from ancrt.ui.text import change_in_words, decibels

# The seven segments, lettered clockwise from the top, with g across the middle.
SEGMENTS = {
    "0": "abcdef", "1": "d", "2": "abdeg", "3": "abcdg", "4": "bcfg", "5": "acdfg",
    "6": "acdefg", "7": "abc", "8": "abcdefg", "9": "abcdfg", "-": "g",
}  # fmt: skip
WIDEST = 22  # pixels of "-88.8", so that the size does not change with the value
NOTICEABLE_DB = 3.0
WEIGHTED_SECONDS = 0.5  # long enough to resolve the bass, and short enough to follow the ANR


def anr_style(anr_db: float) -> str:
    return GOOD if anr_db <= -NOTICEABLE_DB else BAD if anr_db >= NOTICEABLE_DB else WARNING


def draw_figure(canvas: Canvas, history: DisplayHistory, glyphs: Glyphs) -> None:
    frame = history.frame
    if frame.stage == Stage.IDENTIFYING:
        _draw_progress(canvas, frame, glyphs)
    elif frame.anr_db is None or not math.isfinite(frame.anr_db):
        canvas.centre((canvas.height - 1) // 2, "waiting for noise", FAINT)
    else:
        style = anr_style(frame.anr_db)
        captions = [(change_in_words(frame.anr_db), f"bold {style}")]
        if frame.measured_db is not None:
            captions.append((f"measured off/on {decibels(frame.measured_db)}", "bold"))
        elif history.info.mode == "live":
            captions.append(("switch off/on to measure", FAINT))
        if weighted := _a_weighted(history):
            captions.insert(1, (weighted, ""))
        digits = 1 if abs(frame.anr_db) < 99.9 else 0
        text = decibels(frame.anr_db).removesuffix(" dB") if digits else f"{frame.anr_db:+.0f}"
        _draw_large(canvas, text, "dB", style, captions, glyphs)


def _a_weighted(history: DisplayHistory) -> str | None:
    info, count = history.info, round(WEIGHTED_SECONDS * history.info.rate)
    sounds = [sound[-count:] for sound in history.recent_sound()]
    if len(sounds[0]) < count or not sounds[0].any():
        return None
    before, after = (
        measure_levels(np.nan_to_num(sound), info.rate, info.full_scale_db).a_weighted_db
        for sound in sounds
    )
    if above := history.frame.above_band_power / info.microphones:  # its weight is about 0 dB
        above *= 10 ** (max(info.full_scale_db or [0]) / 10)
        before, after = (10 * math.log10(10 ** (one / 10) + above) for one in (before, after))
    if info.full_scale_db:
        return f"{before:.1f} to {after:.1f} dB(A)"
    return f"{decibels(after - before)}(A)"


def _draw_progress(canvas: Canvas, frame: Frame, glyphs: Glyphs) -> None:
    share, width = frame.progress or 0.0, canvas.width - 4
    captions = [(bar(share, width, glyphs).ljust(width, glyphs.track), ACCENT)]
    _draw_large(canvas, f"{100 * share:.0f}", "%", ACCENT, [("", ""), *captions], glyphs)


def _draw_large(
    canvas: Canvas,
    text: str,
    unit: str,
    style: str,
    captions: list[tuple[str, str]],
    glyphs: Glyphs,
) -> None:
    rows = _large_rows(text, canvas.width - len(unit) - 1, canvas.height - len(captions), glyphs)
    top = max((canvas.height - len(rows) - len(captions) + 1) // 2, 0)
    left = max((canvas.width - len(rows[0]) - len(unit) - 1) // 2, 0)
    for index, row in enumerate(rows):
        canvas.write(top + index, left, row, style)
    baseline = len(rows) - 1 - (not rows[-1].strip())
    canvas.write(top + baseline, left + len(rows[0]) + 1, unit, f"bold {style}")
    for index, (caption, caption_style) in enumerate(captions):
        canvas.centre(top + len(rows) + index, caption, caption_style)


def _large_rows(text: str, width: int, height: int, glyphs: Glyphs) -> list[str]:
    """`text` in the largest digits that fit."""
    if not glyphs.unicode:
        fits = width >= WIDEST and height >= 5
        rows = ["".join(" #"[dot] for dot in row) for row in _pixels(text, 5)]
        return rows if fits else [text]
    scale = min(width // WIDEST, height // 4)
    if scale < 1:
        return [text]
    pixels = np.kron(np.pad(_pixels(text, 7), ((0, 1), (0, 0))), np.ones((scale, scale), int))
    return ["".join(" ▀▄█"[cell] for cell in row) for row in pixels[::2] + 2 * pixels[1::2]]


def _pixels(text: str, height: int) -> Array:
    gap = np.zeros((height, 1), int)
    return np.hstack([part for sign in text for part in (gap, _sign(sign, height))][1:])


def _sign(sign: str, height: int) -> Array:
    middle = height // 2
    dots = np.zeros((height, {".": 1, "-": 3, "+": 3}.get(sign, 5 if height > 5 else 4)), int)
    places = {
        "a": dots[0], "g": dots[middle], "d": dots[-1],
        "f": dots[: middle + 1, 0], "b": dots[: middle + 1, -1],
        "e": dots[middle:, 0], "c": dots[middle:, -1],
    }  # fmt: skip
    for segment in SEGMENTS.get(sign, ""):
        places[segment][:] = 1
    if sign == ".":
        dots[-1] = 1
    elif sign == "1":
        dots[:, 2] = dots[0, :2] = 1
    elif sign == "+":
        dots[middle] = dots[middle - 1 : middle + 2, 1] = 1
    return dots
