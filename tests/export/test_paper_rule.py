"""The paper's rule in C, against `--tuning paper` on the PC."""

import ctypes

import numpy as np
import pytest
from board_bench import SOURCES, library
from scipy.signal import lfilter

import ancrt
from ancrt.exports.adaptive_design import AdaptiveDesign
from ancrt.exports.adaptive_header import ADAPTIVE_HEADER, adaptive_header
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.board_rules import paper_rule
from ancrt.readers.sound import Sound
from ancrt.sim.replay import Replay

RATE, COUNT = 8000, 2000
SIZES = {"taps": 24, "segment": 6, "rank": 3, "step": 0.005}


def compiled(folder, settings, start, secondary):
    speakers = len(start)
    fixed = BoardFilter(RATE, start[:, None], np.zeros((1, speakers, 1)))
    paths = np.concatenate([0 * secondary[:1], secondary])
    design = AdaptiveDesign(fixed, secondary, paths, np.ones(64), 1.0, echo_free=False)
    rule = paper_rule(settings, fixed.weights, len(secondary))
    (folder / ADAPTIVE_HEADER).write_text(adaptive_header(design, rule))
    return library(SOURCES / "rule_alone.c", folder)


def residual_in_c(code, noise, disturbance, secondary, taps):
    (_, speakers, length), residual = secondary.shape, disturbance.copy()
    code.load.restype = ctypes.POINTER(ctypes.c_float)
    weights = np.ctypeslib.as_array(code.load(), (speakers, taps))
    filtered = np.apply_along_axis(lfilter, 2, secondary, 1, noise).transpose(2, 0, 1)
    filtered = np.ascontiguousarray(filtered, np.float32)
    past, played = np.zeros(taps), np.zeros((speakers, length))
    for k, sample in enumerate(noise):
        past = np.r_[sample, past[:-1]]
        played = np.column_stack([-weights @ past, played[:, :-1]])
        residual[k] += np.einsum("cvt,vt", secondary, played)
        code.learn(filtered[k].ctypes, residual[k].astype(np.float32).ctypes)
    return residual, weights


@pytest.mark.parametrize(
    ("name", "microphones", "speakers", "values"),
    [
        ("tnkp-fxfonspn", 1, 1, {}),
        ("tnkp-fxfonspn", 3, 2, {"p": 1.6, "beta": 1.3, "subbands": 2, "interval": 3}),
        ("nkp-fxfonspn", 1, 1, {}),
        ("nkp-fxfonspn", 2, 2, {"interval": 1}),
    ],
)
def test_it_matches_the_pc_to_single_precision(tmp_path, name, microphones, speakers, values):
    random = np.random.default_rng(0)
    noise = (0.1 * lfilter([1], [1, -0.6], random.normal(size=COUNT))).astype(np.float32)
    secondary = [0, 0, 0.2, 1.0, -0.4, 0.1] * random.uniform(0.3, 1, (microphones, speakers, 6))
    ideal = random.normal(size=(speakers, 24)) * 0.8 ** np.arange(24) / 4
    primary = np.array([sum(map(np.convolve, paths, ideal)) for paths in secondary])
    start = (ideal + 0.05 * random.normal(size=ideal.shape)).astype(np.float32).astype(float)
    settings = ancrt.controller(name, tuning="paper", **SIZES, **values)
    duct = ancrt.Duct("duct", RATE, primary, secondary)
    options = {"secondary_model": "exact", "weights": start, "guards": False}
    replay = Replay(Sound.from_array(noise, RATE, "noise"), duct, settings, **options)
    run = replay.run(replay.open_folder(tmp_path / "run", overwrite=False))
    code = compiled(tmp_path, settings, start, secondary)
    residual, weights = residual_in_c(
        code, noise, run.read("disturbance").astype(float), secondary, 24
    )
    assert np.abs(run.weights - start).max() > 0.02  # they have come a long way
    np.testing.assert_allclose(weights, run.weights, atol=1e-5)
    np.testing.assert_allclose(residual, run.read("residual"), atol=1e-5)


def test_powers_have_six_digits(tmp_path):
    settings = ancrt.controller("tnkp-fxfonspn", tuning="paper", **SIZES)
    code = compiled(tmp_path, settings, np.ones((1, 24)), np.ones((1, 1, 4)))
    values = np.geomspace(1e-6, 10, 5000, dtype=np.float32) * np.resize(np.float32([1, -1]), 5000)
    for exponent in np.float32([0.1, 1.2, 2]):
        found = values.copy()
        code.powers(found.ctypes, len(found), ctypes.c_float(exponent))
        np.testing.assert_allclose(found, np.abs(values.astype(float)) ** exponent, rtol=4e-6)
