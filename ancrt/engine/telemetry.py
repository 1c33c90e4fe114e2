"""What a run tells the dashboard and the run folder, and what a user can tell a run."""

from dataclasses import dataclass, field
from enum import StrEnum

from ancrt.arrays import Array
from ancrt.controllers.restraints import ToneReading

SILENCE_DB = -120.0  # the level reported for a silent channel
RECENT_EVENTS = 1000  # that a Canceller or a Session keeps


class Stage(StrEnum):
    IDENTIFYING = "identifying"
    CONTROLLING = "controlling"
    MUTED = "muted"  # by a guard
    STOPPED = "stopped"


class Command(StrEnum):
    TOGGLE = "toggle"  # control off and on
    FREEZE = "freeze"  # adaptation off and on
    ON = "on"
    OFF = "off"
    HOLD = "hold"  # adaptation off
    ADAPT = "adapt"
    RESET = "reset"
    QUIT = "quit"


@dataclass(frozen=True)
class Event:
    """Something that happened, in plain words."""

    time: float  # seconds of control; 0 during the first identification
    kind: str  # a short slug, such as "switch", "identified" or "wrong-model"
    message: str
    guard: bool = False  # a guard tripped


@dataclass(frozen=True)
class PathChange:
    """How far the paths have been followed since they were last identified."""

    warming_celsius: float = 0.0  # of the air, from an assumed 20 °C
    delay_ms: float = 0.0  # of the secondary path's peak, whatever the cause
    flow_ms: float = 0.0  # by which a change of flow delays the feedback path
    gain_db: float = 0.0  # of the speakers

    def describe(self) -> str:
        """The parts that do not round to nothing."""
        warmer = "warmer" if self.warming_celsius > 0 else "cooler"
        parts = [
            (self.warming_celsius, 1, f"air {abs(self.warming_celsius):.1f} °C {warmer}"),
            (self.delay_ms, 2, f"delay {self.delay_ms:+.2f} ms"),
            (self.flow_ms, 2, f"flow {self.flow_ms:+.2f} ms"),
            (self.gain_db, 1, f"gain {self.gain_db:+.1f} dB"),
        ]
        return ", ".join(text for value, digits, text in parts if round(value, digits))


@dataclass
class Frame:
    """The state of a run at one moment: one line of telemetry.jsonl.

    Levels are peaks since the last frame, in dB of full scale. `levels_db` and `clipped` list each
    reference, then each error microphone, then each speaker (for which clipped means limited).
    """

    time: float  # seconds of control; 0 during the first identification
    stage: Stage
    note: str = ""  # what the stage is doing, or why it is muted
    progress: float | None = None  # of identification, from 0 to 1
    anr_db: float | None = None  # the paper's running ANR (ANR_s for several microphones)
    microphone_anr_db: list[float] = field(default_factory=list)
    measured_db: float | None = None  # the level with control on less that with it switched off
    levels_db: list[float] = field(default_factory=list)
    clipped: list[bool] = field(default_factory=list)
    control_on: bool = True
    frozen: bool = False
    switched: bool = False
    load: float | None = None  # the share of its period that the callback takes
    xruns: int = 0
    events: list[Event] = field(default_factory=list)  # since the last frame
    held_back: dict[str, float] = field(default_factory=dict)  # each restraint's cost, in dB
    moved: PathChange | None = None  # until the paths have moved, and where they are not followed
    above_band_db: float | None = None  # mean square at all error microphones; only a live run's
    anr_is_bound: bool = False  # the model is too unsure for more: the truth is this or quieter
    tones: list[ToneReading] = field(default_factory=list)  # that are being cancelled

    @property
    def above_band_power(self) -> float:
        """Of the sound that is too high for the control rate, and so is in no track."""
        return 0.0 if self.above_band_db is None else 10 ** (self.above_band_db / 10)


@dataclass
class Update:
    """A frame, and the control-phase audio since the last one (none while first identifying)."""

    frame: Frame
    reference: Array  # as heard: (samples,), or (samples, references) for several
    noise: Array  # the same, less the modelled feedback
    speaker: Array  # (samples, speakers)
    residual: Array  # (samples, microphones)
    disturbance: Array  # (samples, microphones); true in a replay, estimated in a live run


@dataclass(frozen=True)
class RunInfo:
    """What stays the same through a run. Its text may come from the user."""

    mode: str  # "replay" (the ANR is true) or "live" (it is an estimate)
    source: str  # the noise's name, or the device's
    duct: str  # the profile's or path files' name, with "modelled" where it is
    controller: str
    tuning: str
    rate: int
    speakers: int
    microphones: int
    seconds: float | None = None  # of control, if known beforehand
    full_scale_db: list[float] | None = None  # dB SPL at each error microphone, for an RMS of 1
    references: int = 1
    virtual: bool = False  # the microphones are virtual ones, and the tracks are of those alone

    @property
    def inputs(self) -> int:
        return self.references + self.microphones
