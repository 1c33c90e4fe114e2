"""The long filter's half in the callback: it plays the latest fit, and records for the next."""

import numpy as np

from ancrt.adaptive.error_clipper import ErrorClipper, clip_next_error, follow_regressor
from ancrt.arrays import Array, Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import Replaceable, State, zeros
from ancrt.compiled.state_type import take_up
from ancrt.controllers.interface import Link
from ancrt.controllers.transfer_test import (
    WINDOW,
    TransferTest,
    Windows,
    begin,
    count,
    end_window,
    excess,
)
from ancrt.dsp.delay import history
from ancrt.dsp.fir import Firs, Taps, run_taps
from ancrt.dsp.offset import Blockers, block
from ancrt.dsp.ring import Ring, commit
from ancrt.dsp.spectral import convolve, lengthened
from ancrt.paths.model import PathModel

RING_SECONDS = 8
RECOVERY_SECONDS = 1.0  # for a filter that was turned down to come back, if it does no more harm
GAIN_SAMPLES = 16  # in which a withdrawal takes effect


class Design(State):
    """One fit, as the callback needs it."""

    filters: Taps  # from the references: w, then the w that it replaces, and then v * s * w
    weighting: Taps  # v, from each microphone to itself
    most_drive: float
    refitted: bool  # else w has only moved with the paths

    def __init__(
        self, weights: Array, leaving: Array, secondary: Array, weighting: Array, most_drive: float
    ) -> None:
        self.most_drive = most_drive
        paths = convolve(secondary, weighting)
        parts = weights, leaving, convolve(paths[:, :, None], weights).sum(axis=1)
        taps = max(part.shape[2] for part in parts)
        self.filters = Taps(np.concatenate([lengthened(part, taps) for part in parts]))
        self.weighting = Taps(np.eye(len(secondary))[..., None] * weighting)
        self.weights, self.paths = weights, paths


class LongFilter(State):
    link: Link
    design: Design
    next_design: Replaceable[Design]
    firs: Firs
    blockers: Blockers  # for each microphone's sound, and then each reference
    clipper: ErrorClipper
    disturbances: Doubles  # with their spikes clipped
    weighted: Firs
    residuals: Doubles  # v * d - v * s * w * x: what is left for a faster learner
    ring: Ring  # each reference, each disturbance, whether to learn, and the residuals' energy
    test: TransferTest
    windows: Windows
    delay: int  # of the secondary paths
    renewed: bool  # a design was taken up when this window began
    gain: float
    wanted_gain: float
    recovery: float  # of the gain, in one window
    leaving_gain: float

    def __init__(
        self, model: PathModel, first: Design, taps: int, weighting_taps: int, exponent: float
    ) -> None:
        microphones, speakers, _ = model.secondary.shape
        self.link = Link(speakers, microphones, model.references)
        self.test, self.next_design = TransferTest(), first
        self.link.wants_anr = False
        rows = np.zeros((2 * speakers + microphones, model.references, 1))
        self.firs = Firs(rows, taps + weighting_taps + model.room)
        self.residuals = zeros(microphones, np.float64)
        self.blockers = Blockers(model.layout.inputs, model.rate)
        self.clipper = ErrorClipper(microphones, exponent)
        self.disturbances = zeros(microphones, np.float64)
        self.weighted = Firs(np.zeros((microphones, microphones, 1)), weighting_taps)
        self.ring = Ring(RING_SECONDS * model.rate, model.layout.inputs + 2)
        self.windows = Windows(model.rate)
        self.delay = np.abs(model.secondary).max(axis=(0, 1)).argmax()
        self.gain = self.wanted_gain = 1.0
        self.recovery = WINDOW / (RECOVERY_SECONDS * model.rate)


@kernel
def play_long(long: LongFilter) -> None:
    """The controller's first half."""
    link, outputs, speakers = long.link, long.firs.outputs, len(long.link.drive)
    run_taps(long.firs, long.design.filters, link.references)
    long.gain += (long.wanted_gain - long.gain) * (1 / GAIN_SAMPLES)
    for speaker in range(speakers):
        if long.wanted_gain * abs(outputs[speaker]) > long.design.most_drive:  # as in a gust
            long.wanted_gain = long.design.most_drive / abs(outputs[speaker])
        drive = long.gain * outputs[speaker]
        if long.renewed:
            leaving = long.windows.fade[long.windows.age]
            drive += leaving * (long.leaving_gain * outputs[speakers + speaker] - drive)
        link.drive[speaker] = -drive


@kernel
def record(long: LongFilter) -> None:
    """Give the fit this sample, and fill `long.residuals`."""
    link = long.link
    microphones, first = len(link.errors), 2 * len(link.drive)
    frame, energy = long.ring.frames[long.ring.written & long.ring.mask], 0.0
    references, magnitude = len(link.references), 0.0
    for channel in range(references):
        arriving = float(history(long.firs.lines, channel)[long.delay])
        magnitude += abs(arriving)
        long.windows.energy += arriving * arriving
        frame[channel] = _as_heard(long, microphones + channel, link.references[channel])
    follow_regressor(long.clipper, magnitude)
    for microphone in range(microphones):
        # g(e) on the whole band, before any filter can smear a spike.
        error = link.errors[microphone]
        outlier = error - clip_next_error(long.clipper, microphone, error)
        frame[references + microphone] = disturbance = link.disturbances[microphone] - outlier
        long.disturbances[microphone] = disturbance
    run_taps(long.weighted, long.design.weighting, long.disturbances)
    for microphone in range(microphones):
        target = long.weighted.outputs[microphone]
        sound = _as_heard(long, microphone, long.gain * long.firs.outputs[first + microphone])
        long.residuals[microphone] = target - sound
        energy += (target - sound) ** 2
        if link.learning:
            count(long.test, target, sound, 0.0)
    frame[references + microphones], frame[references + microphones + 1] = link.learning, energy
    commit(long.ring)


@kernel
def _as_heard(long: LongFilter, channel: int, sample: float) -> float:
    """Blocked as the errors were, so that the blocker does not move the optimum."""
    return block(long.blockers, channel, sample) if long.link.blocked else sample


@kernel
def end_long_sample(long: LongFilter) -> bool:
    """At a window's end, turn down a filter that does harm, or take up a new one and say so."""
    long.windows.age += 1
    if long.windows.age < WINDOW:
        return False
    test, filters = long.test, len(long.link.drive) * len(long.link.references)
    presence = end_window(long.windows, test)
    long.wanted_gain = min(long.wanted_gain + long.recovery, 1.0)
    if test.target > 0:
        long.wanted_gain *= 1 - presence * excess(test, 0.0, long.windows.usual_target)
    begin(test)
    for row in range(filters, 2 * filters):  # the cross-fade is over
        long.design.filters.lengths[row] = 0
    long.renewed = False
    if take_up(long):
        long.renewed, long.firs.left, long.weighted.left = long.design.refitted, 0, 0
    if long.renewed:
        long.leaving_gain, long.gain, long.wanted_gain = long.gain, 1.0, 1.0
    return long.renewed
