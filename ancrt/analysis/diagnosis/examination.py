"""What the doctor is given, and what it answers."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

from ancrt.analysis.scores import FINAL_SHARE
from ancrt.arrays import Array
from ancrt.engine.telemetry import Event, PathChange
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel

AMPLE_DB, GOOD_DB, USELESS_DB = 20.0, 10.0, 3.0  # of attenuation; an ample one needs no excuse
LOUDER_DB = 3.0  # twice the power
LARGE_GAP_DB = 10.0  # to the best filter: this much is explained even after an ample result
FLAWLESS_DB = 60.0  # of attenuation; only a noiseless simulation leaves more to gain
REVERSED_SIGN = (
    "The speaker's sound adds to the noise, so a sign is reversed. The error is disturbance + "
    "secondary * speaker: change the sign of the output or of the update."
)


@dataclass(frozen=True, eq=False)
class NoiseRecord:
    """The noise without control. The references are the first channels."""

    channels: Array  # (channels, samples)
    noise: Array  # (samples, [references]): those without the speakers' feedback
    clipped: Array  # (channels,)
    mid_sound: bool = True  # microphones recorded it, and the noise was on before they began
    steady: bool = True  # the paths held still, as the coherence and a fixed filter need
    spare: dict[str, Array] = field(default_factory=dict)  # other channels recorded with these

    @property
    def layout(self) -> ChannelLayout:
        references = math.prod(self.noise.shape[1:])
        return ChannelLayout(references=references, microphones=len(self.channels) - references)

    @property
    def references(self) -> Array:
        """`noise` as (samples, references), however many there are."""
        return self.noise.reshape(len(self.noise), self.layout.references)

    @property
    def errors(self) -> Array:
        return self.channels[self.layout.error_inputs]


@dataclass(frozen=True)
class DuctChange:
    """The paths moved during a run."""

    until: float  # seconds of control; 0 if they moved too little to bear on the result
    followed: bool  # the model moved with them, or was identified again
    moved: PathChange | None  # at the end


@dataclass(frozen=True)
class Course:
    """What happened during a run."""

    seconds: float
    events: list[Event]
    limited_share: float  # of the last quarter's frames, in which a speaker was limited
    start: float = 0.0  # of the audio that was kept, which `seconds` is the length of
    change: DuctChange | None = None
    removed_db: list[float] = field(default_factory=list)  # in equal stretches, from first to last
    adds_to_noise: bool = False  # a user's algorithm played the noise in phase
    held_back: dict[str, float] = field(default_factory=dict)  # mean dB in the last quarter

    @property
    def last_quarter(self) -> float:
        """When it begins."""
        return self.start + (1 - FINAL_SHARE) * self.seconds


@dataclass(frozen=True, eq=False)
class Examination:
    """Everything that is known of a rig. Any part may be missing."""

    rate: int
    record: NoiseRecord | None
    model: PathModel | None
    failure: str | None = None  # of identification or control
    primary: Array | None = None  # (microphones, taps), where it is known and need not be measured
    taps: int | None = None  # of the control filter
    limit: float = 1.0  # on the speakers' samples
    trips: list[str] = field(default_factory=list)  # of the guards
    anr_db: float | None = None  # what a run reached, within the control band
    heard_anr_db: float | None = None  # the same with the sound above that band
    simulated: bool = False  # the model is paths that were given, and no rig was measured
    course: Course | None = None
    model_error_db: float | None = None  # of the secondary path that the controller believed
    latency: int | None = None  # samples, of a speaker whose path is not known
    latency_advice: str | None = None  # how a live stream's buffers could be shortened
    full_scale_db: list[float] | None = None  # each error microphone's calibration
    hybrid: bool = False

    @property
    def has_reference(self) -> bool:
        known = self.record.layout if self.record else self.model
        return known is None or known.references > 0

    @property
    def uses_past(self) -> bool:
        """Whether the control filter hears the disturbance's own past."""
        return self.hybrid or not self.has_reference

    @property
    def poor(self) -> bool:
        return self.anr_db is not None and -self.anr_db < GOOD_DB


class Grade(StrEnum):
    OK = "ok"
    NOTE = "note"  # could not be judged
    WARNING = "warning"
    FAULT = "FAULT"


@dataclass(frozen=True)
class Finding:
    grade: Grade
    topic: str
    text: str
    explains: bool = False  # it is a reason for a run's result, if that fell short
