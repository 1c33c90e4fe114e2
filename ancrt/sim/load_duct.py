"""The duct that a replay runs in, from a profile, from path files, or from both."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.rate_change import nearest_control_rate, round_trip
from ancrt.errors import InputError
from ancrt.profiles.dimensions import Dimensions
from ancrt.profiles.profile import load_profile
from ancrt.profiles.quantities import latency_samples
from ancrt.profiles.room_table import RoomTable
from ancrt.profiles.schema import DEFAULT_CONTROL_RATE, LONGEST_LATENCY_SECONDS, DuctTable, Profile
from ancrt.readers.checks import whole_rate
from ancrt.readers.responses import Kind, Response, by_reference, read_together
from ancrt.sim.duct import Duct, speakers_only
from ancrt.sim.room_paths import LIMITS, room_duct
from ancrt.sim.waveguide.first_paths import describe_limits, waveguide_duct
from ancrt.sim.waveguide.sources import Waveguide

DEFAULT_PROFILE = "paper-duct"
_NO_MIXING = (
    "Profile {} gives its duct by its dimensions, so a file cannot replace one of its paths. "
    "Give both --primary and --secondary, or no path file."
)

Spec = str | Path | None
Tell = Callable[[str], None]


def profile_rate(profile: Profile) -> int:
    """The control rate that a profile really runs at: it has to divide the device's."""
    if profile.audio is None:
        return profile.control.rate
    return nearest_control_rate(profile.audio.sample_rate, profile.control.rate)


def load_duct(
    profile: Profile | Spec = None,
    *,
    primary: Spec = None,
    secondary: Spec = None,
    feedback: Spec = None,
    path_rate: int | None = None,
    latency: int | str | None = None,
    rate: int | None = None,
    tell: Tell | None = None,
) -> Duct:
    """Load a duct. With no profile and no paths it is the paper's, modelled.

    Files replace a profile's paths, and `latency` (samples, or "5ms") its latency. The
    control rate is `rate`, or the profile's, or the files' up to 16 kHz. `path_rate` is for files
    that carry no rate. `tell` hears how the files were read; without it, those notes are warnings.
    A duct with no primary path is for replaying a recorded disturbance.
    """
    if isinstance(profile, str | Path):
        profile = load_profile(profile)
    if not all(isinstance(spec, Spec) for spec in (primary, secondary, feedback)):
        raise InputError("load_duct reads files. Give arrays to ancrt.Duct instead.")
    tell = tell or _unheard
    source = DuctSource(profile, primary, secondary, feedback, path_rate, latency, rate)
    if secondary and not primary and not (profile and (profile.duct or profile.room)):
        return source.load_speakers(DEFAULT_CONTROL_RATE, tell)
    return source.load(tell)


@dataclass(frozen=True)
class DuctSource:
    """Where a duct comes from. The first fields are the arguments of `load_duct`."""

    profile: Profile | None = None
    primary: Spec = None
    secondary: Spec = None
    feedback: Spec = None
    path_rate: int | None = None
    latency: int | str | None = None
    rate: int | None = None
    path_rate_is_shared: bool = False  # a sound or a model may need it, if no path does
    reference_path: Spec = None  # from the noise's source, where `primary` then starts too
    virtual: int | None = None  # of the microphones, in place of the profile's

    @property
    def changes_the_duct(self) -> bool:
        files = self.primary, self.secondary, self.feedback, self.reference_path
        return any((*files, self.latency not in (None, 0, "0"), self.rate, self.virtual))

    def latency_at(self, rate: int) -> int | None:
        return None if self.latency is None else latency_samples(self.latency, rate)

    @property
    def has_speakers(self) -> bool:
        return bool(self.secondary or (self.profile and (self.profile.duct or self.profile.room)))

    def load(self, tell: Tell) -> Duct:
        if self.profile is None and self.primary is None and self.secondary is None:
            return replace(self, profile=load_profile(DEFAULT_PROFILE)).load(tell)
        return self._load(("primary", "secondary"), DEFAULT_CONTROL_RATE, tell)

    def load_speakers(self, recording_rate: int, tell: Tell) -> Duct:
        """The duct for a recorded disturbance, which stands in for the primary path."""
        if self.primary:
            raise InputError(
                "--disturbance is what the noise became at the error microphones, so it takes the "
                "place of --primary. Leave one out. Sound to be added there is a --background."
            )
        if not self.has_speakers:
            raise InputError(
                "A replay of a recorded disturbance needs the speaker's path. Give --secondary. "
                "With no speaker yet, `ancrt doctor` says what the recording allows."
            )
        return self._load(("secondary",), recording_rate, tell)

    def load_from_source(self, tell: Tell) -> tuple[Duct, Array]:
        """The duct, whose primary path starts at the source, and the paths to its references."""
        if not (self.primary and self.secondary and self.reference_path):
            raise InputError(
                "--reference-path starts at the noise's source, and so must the primary path. Give "
                "--primary and --secondary too."
            )
        specs: dict[Kind, str | Path] = {"primary": self.primary, "reference": self.reference_path}
        paths = read_together(specs, self.path_rate, needed_elsewhere=True)
        tell_reading(paths.values(), tell)
        shared = self.path_rate_is_shared or any(path.rate_given for path in paths.values())
        speakers = replace(self, primary=None, path_rate_is_shared=shared)
        duct = speakers.load_speakers(min(path.rate for path in paths.values()), tell)
        primary, to_references = (path.at_rate(duct.rate).taps for path in paths.values())
        name = " + ".join([*(path.name for path in paths.values()), duct.name])
        return replace(duct, name=name, primary=primary), to_references

    def control_rate(self, lowest: int, tell: Tell) -> int:
        """`lowest` is the lowest rate among the files."""
        if self.rate is not None:
            return self._chosen_rate(whole_rate("--rate", self.rate))
        if self.profile is None:
            return min(DEFAULT_CONTROL_RATE, lowest)
        if (rate := profile_rate(self.profile)) != self.profile.control.rate:
            tell(f"Control runs at {rate} Hz, the nearest rate that divides the device's.")
        return rate

    def _chosen_rate(self, rate: int) -> int:
        if self.profile and (audio := self.profile.audio) and audio.sample_rate % rate:
            raise InputError(
                f"--rate {rate} does not divide the {audio.sample_rate} Hz of the device in "
                f"{self.profile.name}. Use {nearest_control_rate(audio.sample_rate, rate)}."
            )
        return rate

    def _load(self, needed: tuple[Kind, ...], highest_rate: int, tell: Tell) -> Duct:
        if self.profile and isinstance(self.profile.duct, Dimensions) and not self.secondary:
            return self._load_waveguide(self.profile.name, self.profile.duct, needed, tell)
        if self.profile and self.profile.room and not self.secondary:
            return self._load_room(self.profile.name, self.profile.room, needed, tell)
        profile, kinds = self.profile, list[Kind]([*needed, "feedback"])
        specs = {kind: spec for kind in kinds if (spec := getattr(self, kind))}
        files = read_together(specs, self.path_rate, self.path_rate_is_shared)
        paths = _profile_paths(profile, [kind for kind in kinds if kind not in files]) | files
        _require(needed, paths, profile)
        if "feedback" in paths and "primary" not in paths:
            taps = by_reference(paths["feedback"].taps, paths["secondary"].taps.shape[1])
            paths["feedback"] = replace(paths["feedback"], taps=taps)
        _check_shapes(paths)
        tell_reading(paths.values(), tell)
        rate = self.control_rate(min(highest_rate, *(path.rate for path in paths.values())), tell)
        latency, filters = _electronics(profile, rate, self.latency_at(rate))
        heard = {
            kind: _through(filters, path.at_rate(rate, latency).taps)
            for kind, path in paths.items()
            if kind != "primary"
        }
        name, speakers = _name(profile, files, needed), (heard["secondary"], heard.get("feedback"))
        if "primary" not in paths:
            return speakers_only(name, rate, *speakers)
        return Duct(name, rate, paths["primary"].at_rate(rate).taps, *speakers)

    def _load_room(self, name: str, table: RoomTable, needed: tuple[Kind, ...], tell: Tell) -> Duct:
        if self.primary or self.feedback:
            raise InputError(_NO_MIXING.format(name))
        rate = self.control_rate(DEFAULT_CONTROL_RATE, tell)
        electronics = _electronics(self.profile, rate, self.latency_at(rate))
        duct = room_duct(f"{name} (modelled)", table, rate, *electronics)
        tell(LIMITS)
        return duct if "primary" in needed else duct.with_references(0)

    def _load_waveguide(
        self, name: str, dimensions: Dimensions, needed: tuple[Kind, ...], tell: Tell
    ) -> Duct:
        if self.primary or self.feedback:
            raise InputError(_NO_MIXING.format(name))
        rate = self.control_rate(DEFAULT_CONTROL_RATE, tell)
        guide = Waveguide(
            dimensions, rate, *_electronics(self.profile, rate, self.latency_at(rate))
        )
        duct = waveguide_duct(f"{name} (modelled)", guide)
        if "primary" in needed:
            tell(describe_limits(dimensions))
            return duct
        tell(f"With a recorded disturbance, {name} gives only its speakers' paths, held still.")
        return speakers_only(duct.name, rate, duct.secondary, duct.feedback)


def _unheard(note: str) -> None:
    """For a caller who did not ask how a duct was made."""


def tell_reading(paths: Iterable[Response], tell: Tell) -> None:
    """Pass on how the paths were read. One that may have been misread is a warning."""
    paths = list(paths)
    for note in dict.fromkeys(note for path in paths for note in path.notes):
        (warnings.warn if tell is _unheard else tell)(note)
    for doubt in dict.fromkeys(path.doubt for path in paths):
        if doubt:
            warnings.warn(doubt, stacklevel=2)


def _profile_paths(profile: Profile | None, wanted: list[Kind]) -> dict[Kind, Response]:
    if profile is None or not isinstance(table := profile.duct, DuctTable):
        return {}
    if "secondary" not in wanted:  # another speaker would not have this one's feedback
        wanted = [kind for kind in wanted if kind != "feedback"]
    specs = {kind: spec for kind in wanted if (spec := getattr(table, kind))}
    return read_together(
        specs, table.rate, needed_elsewhere="primary" not in wanted or "secondary" not in wanted
    )


def _require(
    needed: tuple[Kind, ...], paths: dict[Kind, Response], profile: Profile | None
) -> None:
    missing = " and ".join(f"--{kind}" for kind in needed if kind not in paths)
    if missing and profile and isinstance(profile.duct, Dimensions):
        raise InputError(_NO_MIXING.format(profile.name))
    if missing and profile is not None:
        raise InputError(
            f"Profile {profile.name} has no [duct] table, so it has no paths to replay through. "
            f"Give {missing}, add a [duct] table, or replay a run folder recorded on that rig."
        )
    if missing:
        recorded = ", or a recorded --disturbance" * (missing == "--primary")
        raise InputError(
            f"A duct needs a primary and a secondary path. Give {missing} too{recorded}."
        )


def _check_shapes(paths: dict[Kind, Response]) -> None:
    secondary = paths["secondary"]
    microphones, speakers, _ = secondary.taps.shape
    if "primary" in paths and len((primary := paths["primary"]).taps) != microphones:
        raise InputError(
            f"The primary path {primary.name} reaches {len(primary.taps)} microphones, but the "
            f"secondary path {secondary.name} reaches {microphones}. Their shapes must be "
            "(microphones, taps) and (microphones, speakers, taps). FILE:1 picks one channel. "
            "If a text file holds one path, wrapped over lines, save it with one value a line."
        )
    if (feedback := paths.get("feedback")) is None:
        return
    if feedback.taps.ndim == 3 and "primary" in paths:
        raise InputError(
            f"The feedback path {feedback.name} reaches several references, and a primary path "
            "starts from one. Give the feedback to that one, a --reference-path, or a recorded "
            "--disturbance."
        )
    if (found := feedback.taps.shape[-2]) != speakers:
        raise InputError(
            f"The feedback path {feedback.name} is for {found} speakers, but the "
            f"secondary path {secondary.name} has {speakers}. Their shapes must be "
            "(speakers, taps) and (microphones, speakers, taps)."
        )


def _electronics(profile: Profile | None, rate: int, latency: int | None) -> tuple[int, Array]:
    """The latency, and the filters that a live run on the profile's device would add."""
    ratio = 1
    if profile is not None and (profile.duct or profile.room):
        if latency is None:
            latency = round(profile.latency_seconds * rate)
        if profile.audio is not None:
            ratio = profile.audio.sample_rate // rate
    longest = round(LONGEST_LATENCY_SECONDS * rate)
    if not 0 <= (latency or 0) <= longest:
        raise InputError(
            f"A latency of {latency} samples is out of range. At {rate} Hz, give 0 to {longest}."
        )
    return latency or 0, round_trip(ratio)


def _through(filters: Array, taps: Array) -> Array:
    return np.apply_along_axis(np.convolve, -1, taps, filters)


def _name(profile: Profile | None, files: dict[Kind, Response], needed: tuple[Kind, ...]) -> str:
    names = [path.name for path in files.values()]
    if profile and isinstance(profile.duct, DuctTable) and not set(needed) <= files.keys():
        names.insert(0, profile.name + " (modelled)" * profile.duct.modelled)
    return " + ".join(dict.fromkeys(names))
