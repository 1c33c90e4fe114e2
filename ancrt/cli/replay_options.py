"""The options that `replay` and `compare` share, declared and read once."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any

from ancrt.cli import options

if TYPE_CHECKING:
    from ancrt.profiles.schema import Profile
    from ancrt.sim.inputs import ReplayInputs, SoundSource
    from ancrt.sim.load_duct import DuctSource


@dataclass(frozen=True)
class RecordingOptions:
    """A recording and the speakers' paths, which the doctor takes too."""

    disturbances: options.DisturbanceOption = None
    profile: options.ProfileOption = None
    secondary: options.SecondaryOption = None
    feedback: options.FeedbackOption = None
    rate: options.RateOption = None
    path_rate: options.PathRateOption = None
    latency: options.LatencyOption = None
    noise_rate: options.NoiseRateOption = None
    channel: options.ChannelOption = None
    no_reference: options.NoReferenceOption = False

    @cached_property
    def rig(self) -> "Profile | None":
        from ancrt.profiles.profile import load_profile

        return None if self.profile is None else load_profile(self.profile)

    def sounds(self, noises: Sequence[str], background: str | None = None) -> "SoundSource":
        from ancrt.sim.inputs import SoundSource

        file_rate = self.noise_rate or self.path_rate
        none = self.no_reference or not (self.rig is None or self.rig.has_reference)
        return SoundSource(
            noises, self.disturbances or (), background, self.channel, file_rate, no_reference=none
        )

    def paths(self, primary: str | None = None) -> "DuctSource":
        from ancrt.sim.load_duct import DuctSource

        files = primary, self.secondary, self.feedback
        return DuctSource(self.rig, *files, self.path_rate, self.latency, self.rate)


@dataclass(frozen=True)
class ReplayOptions(RecordingOptions):
    primary: options.PrimaryOption = None
    reference_path: options.ReferencePathOption = None
    virtual_microphones: options.VirtualOption = None
    background: options.BackgroundOption = None
    secondary_model: options.SecondaryModelOption = "identify"
    tuning: options.TuningOption = None
    assignments: options.SetOption = None
    no_guards: options.NoGuardsOption = False
    out: options.OutOption = None
    overwrite: options.OverwriteOption = False

    def read(self, noises: Sequence[str], rpm: bool = False) -> "list[ReplayInputs]":
        """Open each noise and its duct, and print how they were read."""
        from ancrt.sim.inputs import read_inputs

        sounds, paths = self.sounds(noises, self.background), self.paths(self.primary)
        paths = replace(paths, reference_path=self.reference_path, virtual=self.virtual_microphones)
        tuning = self.tuning or (self.rig.control.tuning if self.rig else None)
        sounds = replace(sounds, rpm=rpm, rescale=tuning != "paper" and not self.no_guards)
        return read_inputs(sounds, paths, self.secondary_model, options.say)


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's `shared` dataclass as options of its own."""
    own = dict(inspect.signature(command).parameters)
    group = own.pop("shared").annotation
    shared = inspect.signature(group).parameters

    @wraps(command)
    def flat(**values: Any) -> None:
        chosen = {name: values.pop(name) for name in shared if name in values}
        command(shared=group(**chosen), **values)

    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (own | shared).values()]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {one.name: one.annotation for one in parameters}
    return flat
