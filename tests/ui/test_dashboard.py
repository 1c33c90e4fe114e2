import io
import math
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_run import AWKWARD_NAME, RATE, TRIP, run_info, updates
from rich.cells import cell_len
from rich.console import Console

from ancrt.engine.telemetry import Frame, PathChange, Stage, Update
from ancrt.ui.dashboard.canvas import Canvas, braille_codes
from ancrt.ui.dashboard.display_history import CURVE_POINTS, DisplayHistory
from ancrt.ui.dashboard.layout import Dashboard
from ancrt.ui.dashboard.screen import KEYS
from ancrt.ui.dashboard.spectrum import draw_spectrum
from ancrt.ui.dashboard.theme import glyphs_for


def history_of(info, **fields):
    history = DisplayHistory(info)
    for update in updates(info, **fields):
        history.add(update)
    return history


def printed(renderable, width=80, height=24, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    Console(file=file, width=width, height=height, color_system=None).print(renderable)
    return file.buffer.getvalue().decode(encoding)


def screen(history, *size, **options):
    return printed(Dashboard(history, KEYS), *size, **options)


def test_a_replay_shows_its_figure_progress_switch_and_guard():
    text = screen(history_of(run_info()))
    for part in (AWKWARD_NAME, "20.0 dB quieter", "0:04 / 0:04", "switch", TRIP.message, "q quit"):
        assert part in text
    assert "estimate" not in text


def test_the_a_weighted_change_is_shown_and_with_a_calibration_the_levels():
    assert "-20.0 dB(A)" in screen(history_of(run_info()))
    text = screen(history_of(replace(run_info(), full_scale_db=[114.0])))
    before, after = map(float, re.search(r"(\S+) to (\S+) dB\(A\)", text).groups())
    assert (before, before - after) == pytest.approx((93.5, 20), abs=0.5)  # 94 dB, flat to 2 kHz


def test_a_live_run_is_an_estimate_beside_the_measured_difference():
    text = screen(history_of(run_info("live"), measured_db=-18.25, load=0.12, xruns=3))
    for part in ("ANR (estimate)", "measured off/on -18.2 dB", "load 12%", "3 xruns"):
        assert part in text


def test_the_paths_movement_is_shown_only_once_there_is_some():
    assert "Paths" not in screen(history_of(run_info()))
    history = history_of(run_info(), moved=PathChange(-7.24, 0.031, 0.001, -0.5))
    assert "air 7.2 °C cooler, delay +0.03 ms, gain -0.5 dB" in screen(history)
    assert "air 7.2 C cooler" in screen(history, encoding="ascii")
    assert TRIP.message in screen(history, 60, 16)


def test_the_fade_out_at_the_end_does_not_replace_the_figure():
    history = history_of(run_info())
    history.add(next(updates(run_info(), stage=Stage.STOPPED, anr_db=-6.0)))
    text = screen(history)
    assert "STOPPED" in text
    assert "20.0 dB quieter" in text


def test_identification_shows_its_progress_and_note():
    history = history_of(run_info(), stage=Stage.IDENTIFYING, progress=0.5, note="Probing gently")
    text = screen(history, encoding="ascii")
    assert "#" * 11 + "." * 11 in text
    assert "Probing gently" in text


@pytest.mark.parametrize("channels", [4, 6, 8])
def test_each_microphone_has_a_meter_with_its_anr_at_80_by_24(channels):
    lines = screen(history_of(run_info(channels=channels))).splitlines()
    for index in range(channels):
        assert any(f"m{index + 1} " in line and f"{-20 - index}" in line for line in lines)


def test_one_clipped_frame_is_held_and_then_clears():
    history = DisplayHistory(run_info())
    shown = []
    for index, update in enumerate(updates(run_info())):
        update.frame.clipped[1] = index == 0
        history.add(update)
        shown += ["CLIP" in screen(history)] if index in (10, 39) else []
    assert shown == [True, False]


def test_a_tone_stands_over_its_frequency_in_the_spectrum():
    history, canvas = DisplayHistory(run_info()), Canvas(60, 7)
    tone = np.sin(2 * np.pi * 500 * np.arange(RATE) / RATE)[:, None]
    history.add(Update(Frame(1, Stage.CONTROLLING), tone, tone, tone, 0 * tone, tone))
    draw_spectrum(canvas, history, glyphs_for(Console(color_system=None, file=io.StringIO())))
    lines = printed(canvas).splitlines()
    assert abs(lines[1].index("░") - (lines[-1].index("500") + 1)) <= 1


def test_braille_dots_follow_unicode():
    dots = np.zeros((4, 4), bool)
    dots[0, 0] = dots[3, 1] = dots[2, 2] = True
    assert "".join(map(chr, braille_codes(dots)[0])) == "\N{BRAILLE PATTERN DOTS-18}⠄"


def test_a_long_run_is_remembered_in_bounded_space_without_losing_a_burst():
    history, nothing = DisplayHistory(run_info(seconds=3600)), np.zeros((0, 1))
    for tick in range(36_000):
        frame = Frame(tick / 10, Stage.CONTROLLING, anr_db=9.0 if tick == 12_345 else -20.0)
        history.add(Update(frame, *[nothing] * 5))
    assert len(history.curve) <= CURVE_POINTS + 1
    assert history.curve[0][0] == 0
    assert max(anr_db for _, anr_db in history.curve) == 9


@settings(max_examples=60)
@given(
    size=st.tuples(st.integers(1, 200), st.integers(1, 60)) | st.just((80, 24)),
    channels=st.integers(1, 16),
    encoding=st.sampled_from(["utf-8", "ascii", "cp1252"]),
    name=st.text(max_size=100),
    level=st.floats(-400, 800) | st.sampled_from([math.nan, math.inf]),
    stage=st.sampled_from(Stage),
)
def test_it_fits_any_terminal_and_obeys_no_control_character(
    size, channels, encoding, name, level, stage
):
    info = run_info("live", channels, 1.2, name + "\x1b[2J")
    levels = {"levels_db": [level] * (1 + 2 * channels), "microphone_anr_db": [level] * channels}
    history = history_of(info, anr_db=level, stage=stage, note=name, **levels)
    text = screen(history, *size, encoding=encoding)
    assert 1 <= len(text.splitlines()) <= size[1]
    assert max(map(cell_len, text.splitlines())) <= size[0]
    assert "\x1b" not in text


def test_the_dashboard_loads_nothing_heavy():
    program = "import sys, ancrt.ui.dashboard.screen; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"scipy", "numba", "matplotlib"} & set(loaded)
