"""The fit of all the paths from one speaker."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, power, resized, running_mean, smooth
from ancrt.paths.identification.alignment import SAME_DELAY, Match, match, unaliased
from ancrt.paths.identification.drift import measure_timing
from ancrt.paths.identification.noise_removal import References, refine_primary
from ancrt.paths.identification.path_fit import PathFit
from ancrt.paths.identification.probe_recording import TONE_HERTZ, Recording, Stretch, centred
from ancrt.paths.identification.prober import Prober
from ancrt.paths.timing import Timing

MOST_PASSES = 6  # over all the paths, for each new recording
PROGRESS = 0.5  # the passes end with one that does not cut the noise left to this share
EXACT = 1e-11  # or when the noise on every tap is this share of the response's energy
PHANTOM = 5.0  # times the power that the feedback model's error would put into a path
SURE_FEEDBACK_ERROR = 0.02  # with more, a true path could be taken for a phantom
BULK = (0.002, 0.995)  # the shares of its energy between which a response is taken to last
NOISE_GROWTH = 2.0  # of power, by chance, from the listening to a burst
LOUD_SHARE = 0.3  # of the loudest burst's power: distortion is measured in those above it
SYLLABLE_SECONDS, PAUSES = 0.05, 0.25  # a frame, and the share of them that a voice leaves free
SPIKY = 5.0  # distortion's mean power is at most so many times that in its quieter frames
ERROR_SECONDS = 0.25  # the error's spectrum has 4 Hz bins
LEVEL_HERTZ = 200.0  # to either side, at least: a wide band holds enough independent bins
LOOP_GAIN_RANGE = (0.05, 2.0)  # of power; measured only where the noise has sound, so bounded


class SpeakerFit:
    """Each feedback path and then each secondary path, fitted afresh or matched.

    `earlier` holds each channel's taps from before. They are kept, shifted and scaled, wherever
    the recording bears them out, or their error is under `close_match`.
    """

    recording: Recording
    timing: Timing
    _primaries: list[Array]  # (references, taps), to each channel
    _answers: list[Array]  # each channel, less the noise that the reference foretold
    _settled: Array | float  # how far that could be done

    def __init__(
        self,
        prober: Prober,
        longest: int,
        earlier: Sequence[Array] | None = None,
        close_match: float = 0.0,
    ) -> None:
        self._close_match = close_match
        self.rate, self.earlier, layout = prober.rate, earlier, prober.layout
        self._known_drift, channels = prober.drift, layout.inputs
        self._first = layout.references  # of the error microphones' channels
        self._references, self._errors = range(self._first), range(self._first, channels)
        self.paths = [PathFit(longest) for _ in range(channels)]
        self.matches: list[Match | None] = [None] * channels
        self.gains = np.zeros(channels)  # of power, for this probe; zero where no path is found

    def taps(self, channel: int) -> Array:
        return (self.matches[channel] or self.paths[channel]).taps

    @property
    def heard(self) -> bool:
        """Whether any error microphone hears the speaker."""
        return any(self.taps(channel).any() for channel in self._errors)

    @property
    def fed_back(self) -> bool:
        """Whether any reference hears the speaker."""
        return any(self.taps(channel).any() for channel in self._references)

    @property
    def unchanged(self) -> bool:
        """Whether every secondary path is an earlier one, but for its delay and gain."""
        pairs = zip(self.matches[self._first :], self.paths[self._first :], strict=True)
        return self.heard and all(matched or not path.found for matched, path in pairs)

    @property
    def length(self) -> int:
        return max(len(self.taps(channel)) for channel in range(len(self.paths)))

    @property
    def delay(self) -> int:
        """Samples until the earliest of the secondary paths' peaks; zero if none is found."""
        return min((path.delay for path in self.paths[self._first :] if path.found), default=0)

    @property
    def strongest(self) -> PathFit:
        return self.paths[self._strongest]

    @property
    def _strongest(self) -> int:
        return self._first + int(np.argmax(self.gains[self._first :]))

    @property
    def error(self) -> float:
        """The power of the secondary paths' error, over that of their response."""
        gains = self.gains
        found = self._first + np.flatnonzero(gains[self._first :])
        errors = [self._error(int(channel)) for channel in found]
        return float(np.average(errors, weights=gains[found])) if self.heard else np.inf

    @property
    def loop_error(self) -> float:
        """The power gain of the loop that the feedback models' errors leave, once cancelling."""
        return sum(map(self._loop_error, self._references))

    @property
    def loop_doubt(self) -> float:
        """`loop_error`, or more if the noise could hide feedback as long as a secondary path."""
        return sum(map(self._loop_doubt, self._references))

    @property
    def distortion(self) -> float:
        """The power that the probe adds to what the fit leaves, over that of its response.

        A linear speaker adds none. The noise is allowed to have grown since it was heard alone.
        A voice adds some too, but unlike distortion it has pauses.
        The band's edge is left out, where drift changes the converters' aliasing.
        """
        recording, channel = self.recording, self._strongest
        response = recording.response(self.taps(channel))
        weights = recording.trust[channel] * self._settled
        left = unaliased(centred(self._answers[channel] - response, weights) * recording.inside)
        errors, answers = (np.sum(one**2 * weights, axis=1) for one in (left, response))
        lengths = weights.sum(axis=1) + TINY
        loud = answers / lengths > LOUD_SHARE * np.max(answers / lengths)
        powers = np.array([errors / lengths, SPIKY * _in_pauses(left, weights, self.rate)])
        excess = np.min(powers - NOISE_GROWTH * powers[:, :1], axis=0) * lengths
        return max(float(np.median(excess[loud] / answers[loud])) - self.strongest.cut_off, 0.0)

    def error_density(self, channel: int) -> Array:
        """The power of a fresh fit's error, from 0 Hz to half the rate.

        Its level is that of the halves' difference, in wide bands, as a drift spoils only the
        treble. That is one sample, so the finer detail is taken from the noise, which a duct's
        resonances shape. Tones are left out, as by the fit.
        """
        recording, path = self.recording, self.paths[channel]
        noise = recording.broadband(self._answers[channel] - recording.response(path.taps), channel)
        reach = round(TONE_HERTZ * recording.size / self.rate)
        shape = noise / smooth(recording.density.sum(axis=0), 0.0, reach)
        logarithms = np.log(power(rfft(path.scatter, recording.size)) / shape + TINY)
        wide = LEVEL_HERTZ * recording.size / self.rate + np.arange(len(shape)) / 2
        # An exponential's mean is e^γ times its geometric mean.
        density = shape * np.exp(running_mean(logarithms, wide.astype(int)) + np.euler_gamma)
        # So many taps cannot be wrong in finer detail than they resolve.
        lags = irfft(density)[: len(path.scatter)] * np.linspace(2, 0, len(path.scatter))
        density = np.abs(rfft(lags, recording.size).real - lags[0] / 2)
        return resized(density, round(ERROR_SECONDS * self.rate / 2) + 1)

    def disturbance_density(self) -> Array:
        """The spectrum of the noise at the error microphones, without its tones."""
        recording, channels = self.recording, self._errors
        noises = (recording.heard[one] - recording.response(self.taps(one)) for one in channels)
        return np.sum(list(map(recording.broadband, noises, channels)), axis=0)

    def update(self, stretches: Sequence[Stretch], noisy: bool) -> None:
        """Fit to all the stretches so far, starting from the last fit."""
        if not self.heard:
            self.timing = Timing(self._known_drift).since(stretches[-1].start)
        self.recording = Recording(self.rate, stretches, self.timing)
        # Started afresh, or they would keep any nonsense learnt in bands that the noise lacks.
        self._primaries = [np.zeros((self._first, 1))] * len(self.paths)
        self._answers, left, channels = list(self.recording.heard), np.inf, range(len(self.paths))
        if not noisy and not self.heard:
            for path, heard in zip(self.paths, self.recording.heard, strict=True):
                path.deconvolve(self.recording, heard)
        moving = True  # until the timing has been measured and found to be as it was
        for _ in range(MOST_PASSES):
            if moving and self.heard:
                moving = self._retime(stretches)
            for channel in self._references:
                self._refine(channel, self.recording.heard[channel])
            feedback = [self.taps(channel) for channel in self._references]
            reference = References(self.recording, feedback) if noisy and feedback else None
            self._settled = 1.0 if reference is None else reference.weights
            for channel in self._errors:
                self._answers[channel] = self._without_noise(channel, reference)
                self._refine(channel, self._answers[channel])
            ratios = [path.noise_ratio for path in self.paths if path.found]
            before, left = left, math.prod(ratios)
            self.gains = np.array([self.recording.gain(self.taps(i)) for i in channels])
            exact = not noisy and max(ratios, default=0) < EXACT
            if exact or not (left < PROGRESS * before or (moving and self.heard)):
                break

    def _retime(self, stretches: Sequence[Stretch]) -> bool:
        """Time the recording against the strongest path. True if that has changed it."""
        channel, before = self._strongest, self.recording
        self.timing = measure_timing(before, channel, self.taps(channel), self._known_drift)
        if self.timing == before.timing:
            return False
        self.recording = Recording(self.rate, stretches, self.timing)
        change = self.timing.at(before.frames) - before.timing.at(before.frames)
        return bool(np.average(np.abs(change), weights=before.probe**2) > SAME_DELAY)

    def discard_phantoms(self) -> None:
        """Drop each path that is only the feedback model's error, heard through the primary."""
        heard = [one for one in self._references if self.taps(one).any()]
        sure = [one for one in heard if self._error(one) < SURE_FEEDBACK_ERROR]
        for channel in self._errors if sure else ():
            phantom = sum(self._error(one) * self._loop_gain(one, channel) for one in sure)
            if self.gains[channel] < PHANTOM * phantom:
                self.paths[channel].forget()
                self.matches[channel], self.gains[channel] = None, 0.0

    def _loop_error(self, reference: int) -> float:
        if not self.taps(reference).any():
            return 0.0
        if self.matches[reference] and self.unchanged:  # wrong feedback would show in the others
            return min(self._error(reference), self.error) / self._first
        loop = sum(self._loop_gain(reference, channel) for channel in self._errors)
        bounds = np.array(LOOP_GAIN_RANGE) / self._first
        return self._error(reference) * float(np.clip(loop / self._secondary_gain, *bounds))

    def _loop_doubt(self, reference: int) -> float:
        path, seen = self.paths[reference], self._loop_error(reference)
        if self.earlier is not None:
            as_before = self.matches[reference] if self.earlier[reference].any() else not path.found
            if as_before:
                return seen
        energy = np.cumsum(self.strongest.taps**2)
        taps = np.ptp(np.searchsorted(energy, energy[-1] * np.array(BULK))) + 1
        primary = sum(power(rfft(one[reference], self.recording.size)) for one in self._primaries)
        hidden = np.average(
            primary * path.evidence.tap_noise, weights=self.recording.density.sum(axis=0)
        )
        return max(seen, float(taps * hidden / self._secondary_gain))

    @property
    def _secondary_gain(self) -> float:
        return float(self.gains[self._first :].sum() + TINY)

    def _loop_gain(self, reference: int, channel: int) -> float:
        """The power gain of a feedback path and a primary path in series."""
        primary = self._primaries[channel][reference]
        return self.recording.gain(np.convolve(self.taps(reference), primary))

    def _error(self, channel: int) -> float:
        return (self.matches[channel] or self.paths[channel]).error

    def _refine(self, channel: int, heard: Array) -> None:
        path = self.paths[channel]
        path.refine(self.recording, heard, self.recording.trust[channel])
        if self.earlier is not None and self.earlier[channel].any():
            found = match(self.earlier[channel], path)
            close = max(path.error, self._close_match)
            kept = found and (found.supported or found.error < close)
            self.matches[channel] = found if kept else None

    def _without_noise(self, channel: int, reference: References | None) -> Array:
        heard, trust = self.recording.heard[channel], self.recording.trust[channel]
        if reference is None:
            return heard
        if not self.paths[channel].found:  # else a loud response would be learnt as noise
            self._refine(channel, heard)
        disturbance = heard - self.recording.response(self.paths[channel].taps)
        self._primaries[channel], noise = refine_primary(
            self._primaries[channel], reference, disturbance, trust
        )
        return heard - noise


def _in_pauses(stretches: Array, weights: Array, rate: int) -> Array:
    """The power of each stretch's quieter frames."""
    starts = np.arange(0, weights.shape[1], round(SYLLABLE_SECONDS * rate))
    lengths, sums = (np.add.reduceat(one * weights, starts, axis=1) for one in (1, stretches**2))
    full = lengths >= lengths.max(axis=1, keepdims=True) / 2
    return np.nanquantile(np.where(full, sums / (lengths + TINY), np.nan), PAUSES, axis=1)
