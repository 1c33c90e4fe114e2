"""What the controller believes about the paths from its speakers."""

from dataclasses import dataclass, field, replace

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.timing import Timing

SPARE_SECONDS = 0.1
OBSERVATION_DELAY_SECONDS = 0.005  # so sound may reach a virtual microphone 1.7 m before the others


@dataclass(frozen=True, eq=False)
class PathModel:
    """Impulse responses at the control rate. They include the electronics' latency."""

    rate: int
    secondary: Array  # (microphones, speakers, taps)
    feedback: Array | None = None  # ([references,] speakers, taps); that axis only for several
    error_db: float | None = None  # model error against the probe's response, on held-out samples
    # The power of each speaker's paths' error, as (speakers, bins) from 0 Hz to half the rate.
    secondary_error: Array | None = None  # summed over the microphones
    feedback_error: Array | None = None  # first by reference, if there are several
    distortion: float | None = None  # the share of the probe's response that no linear path gives
    references: int = 1
    timing: Timing = field(default_factory=Timing)  # of the stream, while they were identified
    # How far the paths have been followed since they were identified: see tracking/movement.py.
    movement: Array = field(default_factory=lambda: np.zeros(4))
    ends_in_doubt: bool = False  # the duct's ends may have changed, and with them the feedback
    corrections: int = 0  # by a probe since then, each of which showed the last model to be wrong
    # With virtual microphones, which are the last: the filters from the others to them.
    observation: Array | None = None  # (virtual, measured, taps)
    observation_error_db: float | None = None  # on samples that it was not fitted to
    measurable: bool = True  # a microphone hears the secondary paths

    @property
    def virtual(self) -> int:
        return 0 if self.observation is None else len(self.observation)

    @property
    def figure_error_db(self) -> float | None:
        """The error that an estimate of the noise may have."""
        known = [one for one in (self.error_db, self.observation_error_db) if one is not None]
        return max(known, default=None)

    @property
    def observation_delay(self) -> int:
        return round(OBSERVATION_DELAY_SECONDS * self.rate)

    @property
    def measured(self) -> "PathModel":
        """Without the virtual microphones."""
        return self._only(self.secondary[: -self.virtual]) if self.virtual else self

    @property
    def at_targets(self) -> "PathModel":
        """Only the microphones where it is to be quiet."""
        return self._only(self.secondary[-self.virtual :]) if self.virtual else self

    @property
    def as_observed(self) -> "PathModel":
        """The rig that a controller sees. A virtual microphone is heard a little late."""
        if not self.virtual:
            return self
        late = np.pad(self.at_targets.secondary, ((0, 0), (0, 0), (self.observation_delay, 0)))
        return replace(self._only(late), measurable=False)

    def with_virtual(self, paths: Array, calibrated: "PathModel") -> "PathModel":
        """With these paths to the virtual microphones of that model."""
        taps = max(paths.shape[2], self.secondary.shape[2])
        return replace(
            self,
            secondary=np.concatenate([lengthened(one, taps) for one in (self.secondary, paths)]),
            observation=calibrated.observation,
            observation_error_db=calibrated.observation_error_db,
        )

    def _only(self, secondary: Array) -> "PathModel":
        return replace(self, secondary=secondary, observation=None, observation_error_db=None)

    @property
    def layout(self) -> ChannelLayout:
        microphones, speakers, _ = self.secondary.shape
        counts = {"microphones": microphones, "speakers": speakers, "virtual": self.virtual}
        return ChannelLayout(references=self.references, **counts)

    @property
    def taps(self) -> int:
        """The length of its longest path."""
        return max(self.secondary.shape[2], 0 if self.feedback is None else self.feedback.shape[-1])

    @property
    def room(self) -> int:
        """The most taps that a model may have to replace this one while control runs."""
        return 2 * self.taps + round(SPARE_SECONDS * self.rate)


def count_references(feedback: Array | None) -> int:
    return len(feedback) if feedback is not None and feedback.ndim == 3 else 1


def blank_model(rate: int, layout: ChannelLayout) -> PathModel:
    """A stand-in, for code that has to be built before any path is known."""
    secondary = np.ones((layout.microphones, layout.speakers, 1))
    shape = layout.virtual, layout.microphones - layout.virtual, 1
    observation = np.zeros(shape) if layout.virtual else None
    return PathModel(rate, secondary, references=layout.references, observation=observation)
