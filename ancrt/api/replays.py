"""The library's front door: load a duct, choose a controller, replay, read the result."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ancrt.api.arguments import ControllerChoice, FileOrArray, as_model, as_settings, as_sound
from ancrt.api.results import ComparisonResult, RunResult, as_result, place_to_record
from ancrt.arrays import Array
from ancrt.comparisons.runner import ComparisonRunner
from ancrt.comparisons.sweeps import DEFAULT_CONTROLLERS, with_long_filter
from ancrt.controllers.reconstructed import shown_name
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.user_settings import UserSettings, replay_settings, require_taken
from ancrt.errors import InputError
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.model import PathModel
from ancrt.readers.given_arrays import path_array
from ancrt.readers.responses import read_paths
from ancrt.readers.units import to_full_scale
from ancrt.sim.duct import Duct
from ancrt.sim.inputs import ReplayInputs
from ancrt.sim.lead_in import without_lead_in
from ancrt.sim.load_duct import tell_reading
from ancrt.sim.recorded_pair import matched_pair
from ancrt.sim.shaft_pulses import as_pulses
from ancrt.sim.source_paths import as_recorded, checked_reference_path, without_same_lead_in


def controller(
    name: str | type | None = None, *, tuning: str | None = None, **settings: Any
) -> ControlSettings:
    """Choose a controller. The choice holds no state, so it can be used again.

    Args:
        name: A controller's name. For replays it may be your own class, or its "FILE.py:CLASS".
        tuning: "auto" or "paper".
        **settings: The keys of `--set`, such as `taps=256`. One with no effect gives a warning.
    """
    chosen = replay_settings(name, tuning, settings)
    if isinstance(chosen, UserSettings):
        require_taken(settings, [chosen])
    for warning in chosen.warnings():
        warnings.warn(warning, stacklevel=2)
    return chosen


def replay(
    noise: FileOrArray | None,
    duct: Duct,
    controller: ControllerChoice = None,
    *,
    out: str | Path | None = None,
    save: bool = True,
    disturbance: FileOrArray | None = None,
    reference_path: FileOrArray | None = None,
    background: FileOrArray | None = None,
    secondary_model: FileOrArray | PathModel | Duct = "identify",
    no_reference: bool = False,
    virtual_microphones: int | None = None,
    rpm: bool = False,
    guards: bool = True,
    overwrite: bool = False,
) -> RunResult:
    """Cancel a noise in a simulated duct. It prints nothing.

    A sound is a file, a shipped noise's name, a pyfar Signal, or an array at the duct's rate. Full
    scale is 1, and integers are scaled to it.

    Args:
        noise: What the references hear, as (samples,) or (samples, references). With None, the
            `disturbance` is replayed with no reference.
        duct: The true paths.
        controller: A name, your own class, or what `ancrt.controller` returned.
        out: The run's folder. By default it is a new one under `runs/`.
        save: With False nothing is left behind. The run lies in the system's temporary folder
            for only as long as you keep the result.
        disturbance: What the error microphones recorded with `noise`, with the speakers off. It
            takes the place of the primary path.
        reference_path: The paths from the noise's source to each reference, as a file or
            (references, taps). The duct's primary path then starts at the source too.
        background: Sound that only the error microphones hear.
        secondary_model: What the controller believes: "identify" to probe for it, "exact", a
            path file, a run's folder or its `model`, an array of secondary paths, or a `Duct`.
        no_reference: Let the controller hear only the error microphones.
        virtual_microphones: So many of the last microphones are taken away when control begins.
        rpm: Read `noise` as a shaft's speed, in turns a minute.
        guards: With False, the bare algorithm runs, with no limit on the speaker.
        overwrite: Replace a run that is in `out`.

    Returns:
        The `Run`. If control failed, `run.summary["failure"]` says why.
    """
    settings = as_settings(controller)
    if rpm:
        settings = settings.model_copy(update={"tachometer": 1})
    inputs = _inputs(
        noise,
        duct,
        guards and settings.tuning != "paper",
        disturbance=disturbance,
        reference_path=reference_path,
        background=background,
        secondary_model=secondary_model,
        no_reference=no_reference,
        virtual_microphones=virtual_microphones,
        rpm=rpm,
    )
    prepared = inputs.prepare(settings, guards=guards)
    folder, scratch = place_to_record(out, save)
    return as_result(prepared.run(prepared.open_folder(folder, overwrite)), scratch)


def compare(
    noise: FileOrArray | None,
    duct: Duct,
    controllers: Sequence[ControllerChoice] | Mapping[str, ControllerChoice] = DEFAULT_CONTROLLERS,
    *,
    out: str | Path | None = None,
    save: bool = True,
    disturbance: FileOrArray | None = None,
    background: FileOrArray | None = None,
    secondary_model: FileOrArray | PathModel | Duct = "identify",
    guards: bool = True,
    overwrite: bool = False,
    jobs: int = 1,
) -> ComparisonResult:
    """Replay one noise with several controllers, and score each, as `ancrt compare` does.

    `controllers` is a list of what `replay` takes as its controller, or a dictionary that gives
    each a name. `jobs` is how many run at a time. The other arguments are those of `replay`.
    """
    planned = _named(controllers)
    inputs = _inputs(
        noise,
        duct,
        guards and all(one.tuning != "paper" for one in planned.values()),
        disturbance=disturbance,
        background=background,
        secondary_model=secondary_model,
    )
    if controllers is DEFAULT_CONTROLLERS and inputs.references != 1:
        planned = with_long_filter(planned)
    runner = ComparisonRunner([inputs], planned, guards=guards)
    folder, scratch = place_to_record(out, save)
    return ComparisonResult(runner.run(folder, overwrite=overwrite, jobs=jobs), scratch)


def _named(
    controllers: Sequence[ControllerChoice] | Mapping[str, ControllerChoice],
) -> dict[str, ControlSettings]:
    if not isinstance(controllers, list | tuple | Mapping) or not controllers:
        raise InputError('controllers must be a list, such as ["tnkp-fxfonspn", "fxnlms"].')
    if isinstance(controllers, Mapping):
        return {str(name): as_settings(one) for name, one in controllers.items()}
    named = {shown_name(one.controller): one for one in map(as_settings, controllers)}
    if len(named) < len(controllers):
        raise InputError(
            'A controller is listed twice. Name each in a dictionary: {"short": ..., "long": ...}.'
        )
    return named


def _inputs(
    noise: FileOrArray | None,
    duct: Duct,
    rescale: bool,
    *,
    disturbance: FileOrArray | None,
    background: FileOrArray | None,
    secondary_model: FileOrArray | PathModel | Duct,
    reference_path: FileOrArray | None = None,
    no_reference: bool = False,
    virtual_microphones: int | None = None,
    rpm: bool = False,
) -> ReplayInputs:
    """With `rescale`, a file that is plainly in other units is brought to full scale."""
    if not isinstance(duct, Duct):
        raise InputError("The second argument must be a Duct. Get one from ancrt.load_duct.")
    heard = None if disturbance is None else as_sound(disturbance, duct.rate, "disturbance")
    if noise is not None:
        sound = as_sound(noise, duct.rate, "noise")
        sound = as_pulses(sound) if rpm else sound
        if heard is not None:
            sound, heard = matched_pair(sound, heard)
    elif heard is not None:
        sound = heard
    else:
        raise InputError("There is nothing to replay. Give a noise, a disturbance, or both.")
    extra = None if background is None else as_sound(background, duct.rate, "background")
    notes = [note for one in (sound, heard, extra) if one for note in one.notes]
    if rescale and sound.path and (heard is None or heard.path):
        scaled = to_full_scale([sound, heard] if heard else [sound])
        notes += scaled[0].notes[len(sound.notes) :]
        sound, heard = scaled[0], heard and scaled[1]
    whole = duct
    if isinstance(secondary_model, str) and secondary_model == "identify":
        duct, dropped = without_lead_in(duct, ProbeOptions().max_delay_ms)
        notes += dropped
    if reference_path is not None:
        if heard is not None or no_reference or duct.needs_disturbance or duct.waveguide:
            raise InputError(
                "reference_path needs a duct of paths whose primary starts at the noise's source, "
                "and neither a disturbance nor no_reference. Leave one out."
            )
        paths = without_same_lead_in(_as_paths(reference_path, duct, notes), whole, duct)
        sound, heard, duct = as_recorded(sound, duct, paths)
    duct = duct.with_virtual(whole.virtual if virtual_microphones is None else virtual_microphones)
    model = as_model(secondary_model, duct, notes.append)
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    duct = duct.without_reference() if no_reference or noise is None else duct
    return ReplayInputs(sound, duct, heard, extra, model)


def _as_paths(given: FileOrArray, duct: Duct, notes: list[str]) -> Array:
    if not isinstance(given, str | Path):
        return checked_reference_path(path_array("reference_path", given, duct.rate))
    read = read_paths(given, "reference")
    tell_reading([read], notes.append)
    return read.at_rate(duct.rate).taps
