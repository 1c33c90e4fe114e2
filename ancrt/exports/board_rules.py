"""The update rules that a board can run: what each adds to the header, and what it costs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.fft import irfft
from scipy.linalg import solve_toeplitz

from ancrt.adaptive.rule_settings import unknown
from ancrt.arrays import Array
from ancrt.controllers.settings import make_settings
from ancrt.dsp.spectral import TINY
from ancrt.exports.adaptive_design import AdaptiveDesign
from ancrt.exports.c_text import array, default, defines
from ancrt.exports.drifting_duct import arrival

RULES = ("fxnlms", "tnkp-fxfonspn", "nkp-fxfonspn")  # the first measures best, and is the default
PAPER_KEYS = ("p", "beta", "step", "full_step", "subbands", "interval", "epsilon")
NLMS_STEP = 0.015  # follows 0.75 °C a second; twice as much raises the noise beside strong tones
DELAYS_PER_FILTER = 4  # a filter shorter than so many secondary delays needs a smaller step
WHITENER_TAPS = 32
WHITENER_FLOOR = 0.03  # of the mean density: weaker bands are not raised any further
DIRECTION, PULL = 27, 18  # multiplications in anc_direction and anc_pull, with their powers
STEP_MEANING = "the size of the rule's steps; 0 keeps the weights as they start"


@dataclass(frozen=True, eq=False)
class BoardRule:
    name: str
    definitions: str  # C, for the header
    weights: Array  # the start, as nearly as this rule can hold it
    state_words: int  # of four bytes, in `anc_rule`
    constant_words: int
    multiplies: float  # in a sample, on average


def rule_name(asked: str | None) -> str:
    name = (asked or RULES[0]).lower().replace("_", "-")
    if name not in RULES:
        raise unknown("rule for a board", name, RULES)
    return name


def board_rule(name: str, design: AdaptiveDesign, run_settings: dict[str, Any]) -> BoardRule:
    """The paper's rules keep the settings of a run that used them with the paper's tuning."""
    if name == "fxnlms":
        return _fxnlms(design)
    same = (run_settings.get("controller"), run_settings.get("tuning")) == (name, "paper")
    values = {key: run_settings[key] for key in PAPER_KEYS if same and key in run_settings}
    settings = make_settings(name, "paper", values | {"taps": design.start.weights.shape[2]})
    return paper_rule(settings, design.start.weights, len(design.secondary))


def _fxnlms(design: AdaptiveDesign) -> BoardRule:
    weights, microphones = design.start.weights, len(design.secondary)
    taps, paths = weights.shape[2], microphones * math.prod(weights.shape[:2])
    delay = max(arrival(np.abs(design.secondary).max(axis=(0, 1))), 1)
    step = NLMS_STEP * min(1, taps / (DELAYS_PER_FILTER * delay))
    lags = np.resize(irfft(design.filtered_density), WHITENER_TAPS)
    # A lag window widens each tone. Otherwise the whitener would cancel a steady one, and the rule
    # would never hear it.
    lags *= np.exp(-0.5 * np.square(np.arange(WHITENER_TAPS) / WHITENER_TAPS))
    lags[0] = (1 + WHITENER_FLOOR) * lags[0] + TINY
    whitener = solve_toeplitz(lags, np.eye(WHITENER_TAPS)[0])
    definitions = default("step", step, STEP_MEANING) + defines(whitener_taps=WHITENER_TAPS)
    whitened = (paths + microphones) * WHITENER_TAPS
    return BoardRule(
        "fxnlms",
        definitions + array("whitener", "whitener_taps", whitener / whitener[0]),
        weights,
        state_words=2 * (whitened + paths * taps) + microphones + 3,
        constant_words=WHITENER_TAPS,
        multiplies=whitened + paths * taps,
    )


def paper_rule(settings: Any, weights: Array, microphones: int) -> BoardRule:
    """TNKP that is given a filter has no use for its factors, here as on the PC."""
    bank, filters, taps = settings.bank().T, math.prod(weights.shape[:2]), weights.shape[2]
    rank = settings.rank if settings.controller == "nkp-fxfonspn" else 0
    rank = min(rank, settings.segment)
    rows, every = microphones * len(bank), settings.interval
    definitions = default("step", settings.step if rank else settings.full_step, STEP_MEANING)
    definitions += defines(
        subbands=len(bank),
        bank_taps=bank.shape[1],
        interval=every,
        p=settings.p,
        beta=settings.beta,
        cos_pi_beta=math.cos(math.pi * settings.beta),
        epsilon=settings.epsilon,
        rank=rank,
        segment=settings.segment,
    )
    lines = 2 * microphones * (filters + 1) * bank.shape[1] + 2 * rows * filters * taps + 4
    splitting = rows * (bank.shape[1] * (filters + 1 / every) + PULL / every)
    full = BoardRule(
        settings.controller,
        definitions + array("bank", "subbands bank_taps", bank),
        weights,
        state_words=lines + rows * (taps + 2),
        constant_words=bank.size,
        multiplies=splitting + rows * filters * (DIRECTION + taps / every),
    )
    if not rank:
        return full
    blocks = weights.reshape(filters, -1, settings.segment)
    second, sizes, first = np.linalg.svd(blocks, full_matrices=False)
    first = np.sqrt(sizes[:, :rank, None]) * first[:, :rank]
    second = second[..., :rank] * np.sqrt(sizes[:, None, :rank])
    factors = first.size + second.size
    update = (2 * rows + 1) * filters * rank * taps + (4 * rows + 1) * factors
    return replace(
        full,
        definitions=full.definitions + array("first_factors", "filters rank segment", first),
        weights=(second @ first).reshape(weights.shape),
        state_words=lines + 3 * factors,
        constant_words=bank.size + first.size,
        multiplies=splitting + (update + rows * factors * DIRECTION) / every,
    )
