"""The conversation between an identification procedure and the engine that plays its probe."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from ancrt.arrays import Array
from ancrt.paths.model import PathModel

LONGEST_PROBE_SECONDS = 4.0


@dataclass(frozen=True, eq=False)
class Probe:
    """A stretch for the speakers to play, once. Before and after it they are silent."""

    samples: Array  # (samples, speakers); zeros to listen
    note: str  # for the progress display
    progress: tuple[float, float]  # of the whole procedure, at this stretch's start and end
    needs_noise: bool = False  # a simulated or played noise must be on for it


@dataclass(frozen=True, eq=False)
class Capture:
    """What the microphones heard during a `Probe`, sample for sample, with any DC offset."""

    reference: Array  # (samples,), or (samples, references) for several
    errors: Array  # (samples, microphones)
    clipped: Array  # (samples, inputs), true where a live input reached full scale
    start: int  # the frame of the first sample, counted since the run began


class Dither(NamedTuple):
    """A faint noise that a controller has played around each tone."""

    samples: Array  # (speakers, samples): a second, and before it the paths' length
    stop: int  # where they end, in samples since the controller began
    tones: list[float]  # hertz


# It ends by returning a model that fits, or by raising ControlError with the cause and the cure.
Procedure = Generator[Probe, Capture, PathModel]
