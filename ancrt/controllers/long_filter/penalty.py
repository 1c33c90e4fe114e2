"""The penalty Λ(f) that keeps the long filter stable and the speaker within its means."""

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.controllers.long_filter.equations import WindowEquations
from ancrt.dsp.spectral import TINY, fast_size, noise_densities, power, resized, smooth
from ancrt.paths.model import PathModel

# Shares of the speaker's power gain in its strongest octave.
OCTAVE_SHARE = 0.35  # of the frequency, to either side
LEAST_EFFORT, MOST_EFFORT = 1e-6, 1e3
EXCURSION_EFFORT = 1e-5  # below the band where the gain first passes this, plus the distortion
SILENT_GAIN = 1e-4  # below the band where it first passes this, all of F̂ may be error
WEAK_GAIN = 0.01  # the same if the duct's ends may have changed: only a cancelled band hides them
ENDS_ERROR = 0.4  # of the power of F̂'s highest peak below, as new ends move the resonances

HEADROOM = 0.85  # of the limit, for the drive's usual peaks
HEADROOM_PRICE = 10.0  # a drive whose RMS is a tenth of the limit must lower the error by a tenth
LEAST_RIDGE = 1e-7  # of the mean curvature, so that W stays small where the noise has no sound
ONSET_SHARE, MOST_ONSET = 0.3, 1e-3  # of the error, and of the noise: so much may start abruptly
PRIOR_GAIN = 100.0  # the power gain that a filter may well need, over its average

WANTED_LOOP_GAIN, MOST_LOOP_GAIN = 0.35, 0.6  # for one standard deviation of the model's error
FEEDBACK_DRIFT = 0.01  # of the feedback path's gain at each frequency, added to that error
FEEDBACK_FLOOR = 0.001  # and of its peak gain, at all frequencies

SLACK = 1.15  # a bound that is passed by no more than this waits for the next fit
RELEASE = 0.7  # slack counts for no more than this, and once a fit
LOOP_RISE, DRIVE_RISE = 1.5, 3.0  # exponents of dual ascent; 1 is Newton's for |W|


class Penalty:
    """Λ = ρ(f)·Φxx + Φee·N/G² + μ(f) + o·|S|²·Φ̃xx, for each speaker and reference.

    ρ is a control-effort penalty: the secondary-path model's error, more below the speaker's
    range, a price on headroom, and the multiplier of the bound on the drive. The second term is a
    Gaussian prior of gain G on N taps. μ holds the multipliers of the bound on the loop gain |W|·σ,
    where σ is the error of the feedback model. The last term keeps the filter from ringing when the
    noise starts or stops, which spreads its spectrum to Φ̃xx.
    """

    def __init__(self, model: PathModel) -> None:
        layout, self._size = model.layout, fast_size(model.rate)  # resolves 1 Hz
        self._bound_effort = np.zeros(layout.speakers)
        self._multipliers = np.zeros((layout.speakers, layout.references, self._size // 2 + 1))
        self.peak_drive, self.drive_bound = 0.0, np.inf  # of the latest filter
        self.safe_share = 1.0  # of it, to stay within the bounds
        self._loop_error = np.zeros(self._multipliers.shape).swapaxes(0, 1)
        self._curvature = self._multipliers
        self.set_model(model)

    def set_model(self, model: PathModel) -> None:
        gains = self._gains(model.secondary).sum(axis=0)
        octaves = np.array([smooth(row, OCTAVE_SHARE).max() for row in gains])
        self._gain, bins = octaves.max(), gains.shape[1]
        reached = np.maximum.accumulate(gains, axis=1) / octaves[:, None]
        knee = EXCURSION_EFFORT + abs(model.distortion or 0.0)
        self._effort = self._gain * (LEAST_EFFORT + knee**2 / (knee + reached))
        known = 0 * gains if model.secondary_error is None else resized(model.secondary_error, bins)
        # Fit after fit makes up for any error that is smaller than the gain itself.
        self._error = known * np.exp(-gains / (known + TINY))
        usual, doubt = np.zeros((2, model.references, *gains.shape))
        if model.feedback is not None:
            feedback = self._gains(model.feedback)
            usual += (FEEDBACK_DRIFT**2 + 1 / (1 + (reached / SILENT_GAIN) ** 4)) * feedback
            usual += FEEDBACK_FLOOR**2 * feedback.max(axis=-1, keepdims=True)
            if model.ends_in_doubt:
                # The edge is gentle, as a steep one would turn W's phase in the band above it.
                ends = ENDS_ERROR / (1 + (reached / WEAK_GAIN) ** 1.5)
                doubt += ends * np.maximum.accumulate(feedback, axis=-1)
        if model.feedback_error is not None:
            doubt += resized(model.feedback_error, bins)
        before, self._loop_error = self._loop_error, usual + doubt
        self._doubtful = (doubt / (self._loop_error + TINY)).swapaxes(0, 1)
        # Where the bound holds W, |W| goes as 1 / (curvature + μ), and may rise as σ falls.
        self._scale_multipliers(
            np.sqrt(np.minimum(self._loop_error / (before + TINY), 1)).swapaxes(0, 1)
        )

    def terms(
        self, equations: WindowEquations, noise: Array, error: float, left: float
    ) -> dict[str, Array]:
        """The parts of Λ, each as (speakers, references, bins), by their names in `RESTRAINTS`.

        `noise` is Φee·N over the targets' energy. `error` and `left` are the error's power, over
        the limit squared and over the targets' power.
        """
        bins, curvature = equations.size // 2 + 1, equations.mean_curvature
        # The multipliers go with the weighting, or a band that gives way would lose weight, and so
        # give way further.
        weighting, density = power(equations.weighting), equations.reference_density
        headroom = self._bound_effort[:, None] * self._gain * weighting + HEADROOM_PRICE * error
        loop = resized(self._multipliers, bins) * weighting * curvature
        # A narrow peak is what the prior itself leaves at a notch of S, and must not strengthen it.
        noise = noise_densities(noise)[0]
        doubtful = resized(self._doubtful, bins)
        return {
            "headroom": headroom[:, None] * density,
            "loop": (1 - doubtful) * loop,
            "doubt": doubtful * loop + (resized(self._error, bins) * weighting)[:, None] * density,
            "bass": (resized(self._effort, bins) * weighting)[:, None] * density,
            "samples": resized(noise, bins) / PRIOR_GAIN * curvature,
            "onsets": LEAST_RIDGE * curvature
            + min(ONSET_SHARE * left, MOST_ONSET) * equations.spread_curvature,
        }

    @property
    def easing(self) -> bool:
        """The drive is held further under its bound than it need be."""
        return bool(self._bound_effort.any()) and SLACK * self.peak_drive < self.drive_bound

    @property
    def near_drive_bound(self) -> bool:
        """Within 6 dB, which a fit's later steps could use up."""
        return 2 * self.peak_drive > self.drive_bound

    @property
    def loop_price(self) -> float:
        """The multipliers' sum. It falls at once when the feedback becomes better known."""
        return float(self._multipliers.sum())

    def loop_gain(self, weights: Array) -> Array:
        """The expected |W·(F - F̂)| of each reference's loop, at each frequency."""
        return np.sqrt(np.einsum("vrf,rvf->rf", self._gains(weights), self._loop_error))

    def tighten(
        self,
        equations: WindowEquations,
        weights: Array,
        peaks: Array,
        limit: float,
        release: bool,
    ) -> bool:
        """One step of dual ascent, given each speaker's peak drive.

        True if a bound is passed by so much that the fit should go on.
        """
        self.drive_bound = HEADROOM * limit
        self.peak_drive, lowest = float(peaks.max()), RELEASE if release else 1.0
        factors = np.clip(peaks / self.drive_bound, lowest, 4) ** DRIVE_RISE
        raised = (self._bound_effort + LEAST_EFFORT) * factors - LEAST_EFFORT
        self._bound_effort = np.clip(raised, 0, MOST_EFFORT)
        loop = self._tighten_loop(equations, weights, release) if self._loop_error.any() else 0.0
        overdrive = self.peak_drive / self.drive_bound
        self.safe_share = 1 / max(1, loop / MOST_LOOP_GAIN, overdrive / SLACK, peaks.max() / limit)
        return max(loop / WANTED_LOOP_GAIN, overdrive) > SLACK

    def _tighten_loop(self, equations: WindowEquations, weights: Array, release: bool) -> float:
        """As |W| goes with 1 / μ, a release takes it halfway to its bound, from however far.

        Where references are alike, a small μ moves |W| far, so the steps go by their own curvature.
        """
        gains = self.loop_gain(weights)
        excess = np.clip(gains / WANTED_LOOP_GAIN, 0 if release else 1, 10)
        factors = np.where(excess > 1, excess**LOOP_RISE, 2 * excess / (1 + excess))
        curvature = resized(equations.own_curvature / power(equations.weighting), gains.shape[1])
        self._curvature = curvature / (equations.mean_curvature + TINY) + 1e-9
        self._scale_multipliers(factors)
        return float(gains.max())

    def _scale_multipliers(self, factors: Array) -> None:
        raised = (self._multipliers + self._curvature) * factors - self._curvature
        self._multipliers = np.clip(raised, 0, 1e9)

    def _gains(self, taps: Array) -> Array:
        finer = -(-taps.shape[-1] // self._size)
        return power(rfft(taps, self._size * finer)[..., ::finer])
