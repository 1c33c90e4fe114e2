"""What can hold a filter back, in the words that a user reads."""

from collections.abc import Sequence
from typing import NamedTuple

from ancrt.paths.probing import Dither


class Restraint(NamedTuple):
    topic: str
    cause: str
    cure: str


class ToneReading(NamedTuple):
    hertz: float
    fall_db: float  # over the last second
    order: float | None = None  # of the shaft, with a tachometer


class SlowReport(NamedTuple):
    """What a controller's slow work found."""

    costs: dict[str, float]  # in dB, by the names in `RESTRAINTS`
    shortened: str | None = None  # why the filter may not be longer
    left: float | None = None  # the share of the noise that the long filter's last fit left
    tones: Sequence[ToneReading] = ()
    dither: Dither | None = None  # that is worth looking for at the microphones


RESTRAINTS = {
    "bands": Restraint(
        "Bands",
        "band protection",
        "Cancelling more would make some third octave louder. `--set weighting=flat` allows that.",
    ),
    "headroom": Restraint(
        "Speaker",
        "the speaker's headroom",
        "Turn the amplifier up, or use a larger speaker. In a replay, scale the noise down.",
    ),
    "loop": Restraint(
        "Feedback",
        "the bound on the loop gain",
        "A stronger filter could howl. Move the reference away from the speaker, or line the duct "
        "between them.",
    ),
    "doubt": Restraint(
        "Model",
        "doubt about the paths",
        "It passes once a changing duct has settled. If it lasts, start the run again, so that "
        "the paths are measured at full level. A longer or louder probe helps further.",
    ),
    "bass": Restraint(
        "Speaker",
        "the speaker's weak bass",
        "Some of the noise lies below the speaker's range. Use a larger speaker.",
    ),
    "samples": Restraint(
        "Learning",
        "too few samples",
        "A filter of this length needs more seconds of this noise, or fewer references.",
    ),
    "length": Restraint(
        "Length", "the filter's length", "Set more taps, use fewer channels, or damp the duct."
    ),
}


def describe_restraints(costs: dict[str, float]) -> str:
    """One line, with the dearest first. A name from a later release is passed over."""
    known = sorted(costs.keys() & RESTRAINTS, key=lambda name: -costs[name])
    parts = [f"{RESTRAINTS[name].cause} (about {costs[name]:.0f} dB)" for name in known]
    return f"Held back by {', '.join(parts)}" if parts else ""


def explain_restraint(name: str, cost_db: float) -> str:
    return f"{describe_restraints({name: cost_db})}. {RESTRAINTS[name].cure}"
