"""The boards' examples, compiled against mocks of their libraries and played in a bare duct."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from board_bench import SOURCES, STRICT
from scipy.signal import butter, lfilter

import ancrt
from ancrt.exports.exporter import export_adaptive

EXAMPLES = Path(__file__).parents[2] / "examples"
RATE, RATIO, BLOCK = 4410, 10, 16
PRIMARY, SECONDARY, FEEDBACK = 24, 6, 16  # delays, in samples at the control rate


def rumble(seconds, rate):
    white = np.random.default_rng(rate).normal(size=seconds * rate // BLOCK * BLOCK)
    noise = lfilter(*butter(2, [60, 400], "bandpass", fs=rate), white)
    return 0.02 * noise / noise.std()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, taps = tmp_path_factory.mktemp("export"), np.eye(32)
    duct = ancrt.Duct("bare", RATE, taps[PRIMARY], taps[SECONDARY], 0.5 * taps[FEEDBACK])
    run = ancrt.replay(rumble(3, RATE), duct, out=folder / "run", secondary_model="exact")
    export_adaptive(run, folder)
    return folder


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize("example", ["bela/render.cpp", "teensy/teensy.ino"])
def test_an_example_cancels_at_the_codecs_rate(folder, tmp_path, example):
    includes = [f"-I{place}" for place in (folder, SOURCES, EXAMPLES)]
    command = ["c++", "-std=c++11", *STRICT, *includes, "-shared", "-fPIC", "-x", "c++"]
    subprocess.run([*command, EXAMPLES / example, "-o", tmp_path / "board.so"], check=True)
    board, noise = ctypes.CDLL(str(tmp_path / "board.so")), rumble(6, RATIO * RATE)
    assert board.start()
    heard = np.column_stack([noise, np.roll(noise, RATIO * PRIMARY)]).astype(np.float32)
    played = np.zeros(len(noise), np.float32)
    for now in range(RATIO * FEEDBACK, len(noise), BLOCK):
        heard[now : now + BLOCK, 0] += 0.5 * played[now - RATIO * FEEDBACK :][:BLOCK]
        heard[now : now + BLOCK, 1] += played[now - RATIO * SECONDARY :][:BLOCK]
        board.block(heard[now:].ctypes, played[now:].ctypes)
    assert 20 * np.log10(noise.std() / heard[-RATIO * RATE :, 1].std()) > 15
