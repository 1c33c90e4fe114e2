"""Write `anc_adaptive.h`: the C sources, with one design's numbers."""

import math

import numpy as np
from scipy.signal import lfilter

from ancrt.arrays import Array
from ancrt.dsp.spectral import convolve
from ancrt.exports.adaptive_design import AdaptiveDesign
from ancrt.exports.board_rules import BoardRule
from ancrt.exports.c_text import array, default, defines, single_header
from ancrt.exports.drifting_duct import arrival

ADAPTIVE_HEADER = "anc_adaptive.h"
# The probe's band. Below it are most of a fan's noise and a speaker's limits. Above it, one board's
# converters differ from another's by more than a gain and a delay.
PROBE_BASS_HZ, PROBE_TREBLE_HZ, PROBE_TREBLE_SHARE = 150.0, 1200.0, 1 / 8
PROBE_RING_SECONDS = 0.05  # of the probe's own filters
QUIET_SHARE = 1e-3  # an input 30 dB under the run's is taken to have no noise in it


def adaptive_header(design: AdaptiveDesign, rule: BoardRule) -> str:
    return single_header(ADAPTIVE_HEADER, design_header(design, rule))


def design_header(design: AdaptiveDesign, rule: BoardRule) -> str:
    """The C sources include this as `anc_design.h`."""
    start = design.start
    sizes = defines(
        sample_rate=start.rate,
        references=start.references,
        microphones=len(design.secondary),
        speakers=start.speakers,
        inputs=start.inputs,
        sensors=len(design.probe_paths),
        filters=start.speakers * start.inputs,
        taps=start.weights.shape[2],
        feedback_taps=start.feedback.shape[2],
        secondary_taps=design.secondary.shape[2],
    )
    return "".join(
        [
            "/* The run's numbers. The sensors are the references and then the error microphones.\n"
            " * The filter hears the first ANC_INPUTS of them. Tap 0 comes first. */\n",
            "#ifndef ANC_DESIGN_H\n#define ANC_DESIGN_H\n\n",
            sizes,
            default("limit", float(start.limit), "the speakers' peak"),
            default("least_power", QUIET_SHARE * design.input_power, "of the inputs, to learn"),
            rule.definitions,
            array("weights", "speakers inputs taps", rule.weights),
            array("feedback", "inputs speakers feedback_taps", start.feedback),
            array("secondary", "microphones speakers secondary_taps", design.secondary),
            "\n",
            _probe_definitions(design.probe_paths, start.rate),
            "\n#endif\n",
        ]
    )


def _probe_definitions(paths: Array, rate: int) -> str:
    treble_hz = min(PROBE_TREBLE_HZ, PROBE_TREBLE_SHARE * rate)
    treble, bass = (
        -math.expm1(-2 * math.pi * hertz / rate)
        for hertz in (treble_hz, treble_hz * PROBE_BASS_HZ / PROBE_TREBLE_HZ)
    )
    impulse = np.eye(1, round(PROBE_RING_SECONDS * rate))[0]
    low = lfilter([treble], [1, treble - 1], impulse)
    band = low - lfilter([bass], [1, bass - 1], low)
    scale = 1 / float(np.linalg.norm(band))
    powers = np.square(convolve(paths, scale * band)).sum(axis=2)
    # The board cannot be quicker than the run's electronics by more than their whole delay.
    advance = max(arrival(path) for paths_to_one in paths for path in paths_to_one)
    numbers = defines(
        probe_taps=paths.shape[2],
        most_advance=min(advance, paths.shape[2] - 1),
        probe_treble_step=treble,
        probe_bass_step=bass,
        probe_scale=scale,
    )
    return (
        numbers
        + array("probe_paths", "sensors speakers probe_taps", paths)
        + "\n/* What each sensor would hear in the run's duct, of a probe with a power of 1. */"
        + array("probe_powers", "sensors speakers", powers)
    )
