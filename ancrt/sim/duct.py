"""A duct as a set of impulse responses."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel
from ancrt.profiles.room_table import RoomTable
from ancrt.readers.checks import MOST_CHANNELS, MOST_TAPS, first_unusable, real_array, whole_rate
from ancrt.readers.given_arrays import path_array
from ancrt.sim.waveguide.sources import Waveguide

AXES = {
    "primary": ("microphones", "taps"),
    "secondary": ("microphones", "speakers", "taps"),
    "feedback": ("speakers", "taps"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Duct:
    """The true paths of a simulated duct. The speakers' paths include the electronics' latency.

    A path may be a vector, a MATLAB column or a pyfar Signal. Several may be given as a list, and
    need not be equally long.

    Attributes:
        name: A label for reports.
        rate: The control rate, in Hz.
        primary: (microphones, taps), from the reference microphone to each error microphone. Give
            None to replay a recorded disturbance.
        secondary: (microphones, speakers, taps).
        feedback: ([references,] speakers, taps), to the references, or None. Tap 0 is ignored, as
            a speaker's sample follows the reference sample that it answers.
    """

    name: str
    rate: int
    primary: Array
    secondary: Array
    feedback: Array | None = None
    references: int = 1
    # (references - 1, taps): the noise from the first reference to the others, unless recorded.
    onward: Array | None = field(default=None, repr=False)
    virtual: int = 0  # so many of the last microphones are taken away when control begins
    needs_disturbance: bool = field(default=False, init=False, repr=False)
    # What is simulated in place of the paths. A copy with other paths does not keep it.
    waveguide: Waveguide | None = field(default=None, init=False, repr=False)
    room: RoomTable | None = field(default=None, init=False, repr=False)  # that gave the paths

    def __post_init__(self) -> None:
        """Check the paths, as compiled code will trust their shapes. A vector is one path."""
        rate = real_array("The rate", self.rate)
        if rate.size != 1:
            raise InputError(f"The rate has shape {rate.shape}. Give one number, in Hz.")
        object.__setattr__(self, "rate", whole_rate(self.name, rate.item()))
        for kind in AXES:
            if (paths := getattr(self, kind)) is not None or kind == "secondary":
                object.__setattr__(self, kind, path_array(f"The {kind} path", paths, self.rate))
        if self.primary is None:
            silent = np.zeros((len(_checked("secondary", self.secondary)), 1))
            object.__setattr__(self, "primary", silent)
            object.__setattr__(self, "needs_disturbance", True)
        for kind in ("primary", "secondary"):
            object.__setattr__(self, kind, _checked(kind, getattr(self, kind)))
        if self.feedback is not None:
            object.__setattr__(self, "feedback", self._checked_feedback())
        sizes = {"microphones": self.microphones, "speakers": self.speakers}
        for kind, paths in (("primary", self.primary), ("feedback", self.feedback)):
            if paths is not None and paths.shape[-2] != sizes[axis := AXES[kind][0]]:
                raise InputError(
                    f"The {kind} path has shape {paths.shape}, but the secondary path has "
                    f"{sizes[axis]} for its {axis}. Give it as ({axis}, taps)."
                )

    def _checked_feedback(self) -> Array:
        paths, count = np.asarray(self.feedback), self.references
        if paths.ndim == 3 and self.references == 1 and len(paths) > 1:
            object.__setattr__(self, "references", count := len(paths))
        if count == 1:
            return _checked("feedback", paths[0] if paths.shape[:-2] == (1,) else paths)
        if paths.shape[:-1] not in ((count, self.speakers), (count * self.speakers,)):
            raise InputError(
                f"The feedback path has shape {paths.shape}, but there are {count} references and "
                f"{self.speakers} speaker(s). Give it as (references, speakers, taps)."
            )
        each = paths.reshape(count, self.speakers, -1)
        return np.array([_checked("feedback", one) for one in each])

    def with_references(self, count: int) -> "Duct":
        """The speakers' paths alone, for a recording of so many references."""
        feedback = self.feedback if count else None
        duct = speakers_only(self.name, self.rate, self.secondary, feedback, count)
        duct = duct.with_virtual(self.virtual)
        if duct.references != count:
            raise InputError(
                f"The feedback path reaches {duct.references} references, but the noise has one. "
                "Pick a channel for each, as in FILE:1,2."
            )
        return duct

    def with_virtual(self, count: int) -> "Duct":
        """The same duct, whose last `count` microphones are virtual ones."""
        if not (isinstance(count, int | np.integer) and 0 <= count < self.microphones):
            raise InputError(
                f"{count!r:.20} virtual microphones were asked for, and the paths reach "
                f"{self.microphones} in all. Give fewer, as at least one has to stay."
            )
        duct = copy(self)
        vars(duct)["virtual"] = int(count)
        return duct

    def without_reference(self) -> "Duct":
        """The same duct, with no microphone where its primary path starts."""
        duct = copy(self)  # which keeps a waveguide
        vars(duct).update(references=0, feedback=None, onward=None)
        return duct

    def __repr__(self) -> str:
        counts = f"{self.speakers} speaker(s), {self.microphones} microphone(s)"
        return f"<Duct {self.name!r}: {self.rate} Hz, {counts}>"

    @property
    def paths(self) -> tuple[Array, Array, Array | None]:
        return self.primary, self.secondary, self.feedback

    @property
    def exact_model(self) -> PathModel:
        return PathModel(self.rate, self.secondary, self.feedback, references=self.references)

    @property
    def microphones(self) -> int:
        return int(self.secondary.shape[0])

    @property
    def layout(self) -> ChannelLayout:
        counts = {"microphones": self.microphones, "speakers": self.speakers}
        return ChannelLayout(references=self.references, virtual=self.virtual, **counts)

    @property
    def speakers(self) -> int:
        return int(self.secondary.shape[1])


def speakers_only(
    name: str, rate: int, secondary: Array, feedback: Array | None, references: int = 1
) -> Duct:
    """A duct with no primary path, for a recorded disturbance."""
    return Duct(name, rate, None, secondary, feedback, references)  # type: ignore[arg-type]


def _checked(kind: str, given: object) -> Array:
    paths, axes = real_array(f"The {kind} path", given), AXES[kind]
    if paths.ndim < len(axes) and paths.size in paths.shape:
        paths = paths.reshape(*[1] * (len(axes) - 1), paths.size)
    if kind == "primary" and paths.shape[1:-1] == (1,):  # a column of MATLAB cells
        paths = paths[:, 0]
    fits = paths.ndim == len(axes) and max(paths.shape[:-1]) <= MOST_CHANNELS
    if not (fits and paths.size and paths.shape[-1] <= MOST_TAPS):
        raise InputError(
            f"The {kind} path has shape {paths.shape}. Give it as ({', '.join(axes)}), with 1 to "
            f"{MOST_CHANNELS} channels and 1 to {MOST_TAPS:,} taps."
        )
    if (bad := first_unusable(paths)) is not None:
        raise InputError(f"The {kind} path holds {paths[bad]} at {bad}. Give finite taps.")
    return np.asarray(paths, np.float64)
