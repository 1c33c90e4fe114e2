"""What an exported routine takes of a 32-bit board. The tests hold the memory to the compiler's."""

from dataclasses import dataclass

from ancrt.exports.adaptive_design import AdaptiveDesign
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.board_rules import BoardRule

WORD = 4  # bytes
MOST_DELAY_DIVISOR = 125  # of the rate, as in ANC_MOST_DELAY
ADAPTIVE_SCALARS = 37  # the words of `anc_state` that are in no array


@dataclass(frozen=True)
class BoardCost:
    state_bytes: int  # in RAM
    constant_bytes: int  # in flash, without the code
    multiplies: int  # in the filters and the update, for each sample on average


def fixed_cost(fixed: BoardFilter) -> BoardCost:
    state = _line_samples(fixed) + 5 * fixed.inputs + 4
    return BoardCost(WORD * state, WORD * _taps(fixed), fixed.multiplies)


def q15_cost(fixed: BoardFilter) -> BoardCost:
    state = 2 * _line_samples(fixed) + 8 * fixed.inputs + 6 * WORD
    return BoardCost(state + -state % 8, 2 * _taps(fixed), fixed.multiplies)


def adaptive_cost(design: AdaptiveDesign, rule: BoardRule) -> BoardCost:
    start, spare = design.start, design.start.rate // MOST_DELAY_DIVISOR
    microphones, speakers, secondary = design.secondary.shape
    sensors, _, probe = design.probe_paths.shape
    inputs, taps, feedback = start.inputs, start.weights.shape[2], start.feedback.shape[2]
    models = speakers * (inputs * (feedback + spare) + microphones * (secondary + spare))
    lines = inputs * max(taps, secondary + spare)
    lines += speakers * (max(feedback, secondary, probe) + spare)
    probing = sensors * (3 * speakers + probe + spare + 3)
    state = start.weights.size + models + 2 * lines + probing + sensors + inputs + ADAPTIVE_SCALARS
    constants = _taps(start) + design.secondary.size + design.probe_paths.size + sensors * speakers
    # The secondary model filters each input for the rule, and the drive for the guard.
    filters = start.multiplies + (inputs + 1) * design.secondary.size
    return BoardCost(
        WORD * (state + rule.state_words),
        WORD * (constants + rule.constant_words),
        round(filters + rule.multiplies),
    )


def _line_samples(fixed: BoardFilter) -> int:
    return 2 * (fixed.inputs * fixed.weights.shape[2] + fixed.speakers * fixed.feedback.shape[2])


def _taps(fixed: BoardFilter) -> int:
    return fixed.weights.size + fixed.feedback.size
