"""Reads what a replay, a comparison or the doctor is given: sounds, ducts and run folders."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ancrt.analysis.delays import describe_paths
from ancrt.controllers.settings import ControlSettings
from ancrt.errors import InputError
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.model import PathModel, count_references
from ancrt.readers.responses import by_reference, read_paths, read_together
from ancrt.readers.saved import load_model, saved_path
from ancrt.readers.sound import Sound, open_sound
from ancrt.readers.units import to_full_scale
from ancrt.runs.run_folder import open_run
from ancrt.sim.duct import Duct
from ancrt.sim.lead_in import without_lead_in
from ancrt.sim.load_duct import DuctSource, Tell, tell_reading
from ancrt.sim.recorded_pair import matched_pair, open_disturbance, open_reference, silence_like
from ancrt.sim.replay import ModelChoice, Replay
from ancrt.sim.rerun import rerun_inputs
from ancrt.sim.shaft_pulses import as_pulses
from ancrt.sim.source_paths import as_recorded, without_same_lead_in


@dataclass(frozen=True, eq=False)
class ReplayInputs:
    """Everything that a replay needs but its controller."""

    noise: Sound
    duct: Duct
    disturbance: Sound | None = None
    background: Sound | None = None
    secondary_model: ModelChoice = "identify"
    full_scale_db: list[float] | None = None  # a run folder's calibration

    @property
    def sounds(self) -> list[Sound]:
        return [sound for sound in (self.noise, self.disturbance, self.background) if sound]

    @property
    def references(self) -> int:
        return self.noise.channels if self.duct.references else 0

    def prepare(self, settings: ControlSettings, **options: Any) -> Replay:
        """`options` are the other keywords of `Replay`."""
        return Replay(**vars(self), settings=settings, **options)


@dataclass(frozen=True)
class SoundSource:
    """The files that sounds come from. A noise may also be a run folder."""

    noises: Sequence[str]
    disturbances: Sequence[str] = ()
    background: str | None = None
    channel: int | None = None
    file_rate: int | None = None  # of files that carry none
    rescale: bool = True  # a recording that is plainly in other units
    no_reference: bool = False  # the controller hears only the error microphones
    rpm: bool = False  # each noise's first channel is a shaft's speed

    @property
    def has_reference(self) -> bool:
        return bool(self.noises) and not self.no_reference

    def open_pairs(self) -> list[tuple[Sound, Sound | None]]:
        """Each noise that is a file, with its disturbance if there are any."""
        files = [spec for spec in self.noises if not os.path.isdir(spec)]
        scaled = to_full_scale if self.rescale else list
        if not self.noises:
            if self.channel is not None:
                raise InputError("--channel is the noise's. Pick a disturbance's as in FILE:2.")
            heard = [
                scaled([open_disturbance(one, self.file_rate)])[0] for one in self.disturbances
            ]
            return [(silence_like(one), one) for one in heard]
        if self.disturbances and len(self.disturbances) != len(files):
            raise InputError(
                f"There are {len(files)} noise file(s) and {len(self.disturbances)} --disturbance. "
                "Give one for each, in the same order. For several error microphones in one "
                "file, write FILE:2,3."
            )
        noises = [open_reference(spec, self.channel, self.file_rate) for spec in files]
        noises = list(map(as_pulses, noises)) if self.rpm else noises
        if not self.disturbances:
            return [(scaled([noise])[0], None) for noise in noises]
        return [
            matched_pair(*scaled([noise, open_disturbance(spec, self.file_rate)]))
            for noise, spec in zip(noises, self.disturbances, strict=True)
        ]

    def open_background(self) -> Sound | None:
        if self.background is None:
            return None
        return open_sound(self.background, file_rate=self.file_rate, all_channels=True)


def read_inputs(
    sounds: SoundSource, paths: DuctSource, secondary_model: str, tell: Tell
) -> list[ReplayInputs]:
    """The inputs for each noise. Files share one duct, and a run folder brings its own."""
    if not (sounds.noises or sounds.disturbances):
        raise InputError(
            "There is nothing to replay. Name a noise, such as pink, or a run folder. For a rig "
            "with no reference, --disturbance alone will do."
        )
    if not sounds.noises:
        return _from_files(sounds, paths, secondary_model, tell)
    folders = [spec for spec in sounds.noises if os.path.isdir(spec)]
    files = []
    if len(folders) < len(sounds.noises):
        files = _from_files(sounds, paths, secondary_model, tell)
    elif paths.changes_the_duct or sounds.background or sounds.disturbances:
        raise InputError(
            f"The run folder {folders[0]} brings its own duct and background. Leave those options "
            "out, or replay its reference.wav through another duct."
        )
    return [
        _from_folder(spec, secondary_model, paths.path_rate, sounds.has_reference, tell)
        if spec in folders
        else files.pop(0)
        for spec in sounds.noises
    ]


def _from_files(
    sounds: SoundSource, paths: DuctSource, secondary_model: str, tell: Tell
) -> list[ReplayInputs]:
    pairs, background = sounds.open_pairs(), sounds.open_background()
    opened = [sound for pair in pairs for sound in pair if sound]
    unrated = any(sound.rate_given for sound in [*opened, background] if sound)
    paths = replace(
        paths, path_rate_is_shared=unrated or secondary_model not in ("identify", "exact")
    )
    if paths.feedback and not sounds.has_reference:
        raise InputError("--feedback is the path to a reference, and there is none. Leave it out.")
    to_references = None
    if paths.reference_path:
        if sounds.disturbances or not sounds.has_reference:
            raise InputError(
                "--reference-path makes the references from the noise. With --disturbance or with "
                "no reference, leave it out."
            )
        duct, to_references = paths.load_from_source(tell)
    elif sounds.disturbances:
        duct = paths.load_speakers(min(sound.rate for sound in opened), tell)
    else:
        duct = paths.load(tell)
    notes = [note for sound in [*opened, background] if sound for note in sound.notes]
    if secondary_model == "identify" and duct.waveguide is None:
        probing = paths.profile.identification if paths.profile else ProbeOptions()
        whole, latency = duct, paths.latency_at(duct.rate) or 0
        duct, dropped = without_lead_in(whole, probing.max_delay_ms, latency)
        notes += dropped
        if to_references is not None:
            to_references = without_same_lead_in(to_references, whole, duct)
    if not sounds.has_reference:
        duct = duct.without_reference()
        notes.append("With no reference, only what can be predicted is cancelled, such as tones.")
    described = describe_paths(
        duct.rate, *duct.paths, margin=sounds.has_reference, reference=to_references
    )
    for line in [*dict.fromkeys(notes), *described]:
        tell(line)
    if sounds.disturbances and any(sound.rate != duct.rate for sound in opened):
        tell(f"The recording is resampled to the control rate, {duct.rate} Hz (see --rate).")
    if to_references is not None:
        made = [as_recorded(noise, duct, to_references) for noise, _ in pairs]
        pairs, duct = [(noise, heard) for noise, heard, _ in made], made[0][2]
    audio = paths.profile and paths.profile.audio
    virtual = len(audio.virtual_inputs) if audio and not paths.secondary else duct.virtual
    duct = duct.with_virtual(virtual if paths.virtual is None else paths.virtual)
    model = choose_model(secondary_model, duct, paths.path_rate, tell)
    return [ReplayInputs(noise, duct, heard, background, model) for noise, heard in pairs]


def _from_folder(
    folder: str, secondary_model: str, path_rate: int | None, has_reference: bool, tell: Tell
) -> ReplayInputs:
    noise, duct, disturbance = rerun_inputs(run := open_run(folder))
    duct = duct if has_reference else duct.without_reference()
    model = choose_model(secondary_model, duct, path_rate, tell)
    return ReplayInputs(noise, duct, disturbance, None, model, run.info.full_scale_db)


def choose_model(
    spec: str | Path, duct: Duct, path_rate: int | None = None, tell: Tell = lambda note: None
) -> ModelChoice:
    """`identify`, `exact`, a path file, or paths that a run saved. No latency is added to one."""
    if spec == "identify":
        return "identify"
    if spec == "exact":
        return "exact"
    (read,) = read_together({"secondary": spec}, path_rate, needed_elsewhere=True).values()
    whole_file = saved_path(spec, "secondary_error") or saved_path(spec, "observation")
    if whole_file and (whole := load_model(spec)).rate == duct.rate:
        return whole  # with what is known of its errors
    tell_reading([read], tell)
    secondary = read.at_rate(duct.rate).taps
    saved = saved_path(spec, "feedback")
    feedback = None if saved is None else read_paths(saved, "feedback").at_rate(duct.rate).taps
    feedback = None if feedback is None else by_reference(feedback, secondary.shape[1])
    return PathModel(duct.rate, secondary, feedback, references=count_references(feedback))
