"""ancrt doctor."""

import os
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ancrt.cli import options
from ancrt.cli.replay_options import RecordingOptions, with_shared_options
from ancrt.errors import ControlError, InputError
from ancrt.ui.invocation import command_line

if TYPE_CHECKING:
    from ancrt.analysis.diagnosis.examination import Examination
    from ancrt.profiles.schema import Profile

USAGE = (
    "The doctor examines a rig, a run or a recording. Use `ancrt doctor --profile FILE`, "
    "`ancrt doctor RUN_FOLDER` or `ancrt doctor TAKE.wav:1 --disturbance TAKE.wav:2`. With no "
    "reference, give --disturbance alone."
)


@with_shared_options
def command(
    shared: RecordingOptions,
    source: Annotated[
        str | None,
        Argument(
            metavar="[RUN_FOLDER|REFERENCE]",
            help="A run, or the reference of a recorded --disturbance, in place of a rig.",
        ),
    ] = None,
    play: Annotated[
        str | None, Option(metavar="NOISE", help="Examine the rig with this noise playing.")
    ] = None,
    no_dashboard: options.NoDashboardOption = False,
) -> None:
    """Say what a rig can cancel, and what to move or change. Leave the noise on."""
    if shared.disturbances:
        if play is not None or len(shared.disturbances) > 1 or os.path.isdir(source or ""):
            raise InputError(USAGE)
        _examine_recording([] if source is None else [source], shared)
    elif shared.no_reference or shared.paths().changes_the_duct:
        raise InputError(f"Paths, rates and --no-reference go with a recording. {USAGE}")
    elif source is not None and shared.profile is None and play is None:
        _examine_folder(source)
    elif source is None and shared.rig is not None:
        _examine_live(shared.rig, play, shared, dashboard=not no_dashboard)
    else:
        raise InputError(USAGE)


def _examine_folder(source: str) -> None:
    from ancrt.profiles.profile import profile_names
    from ancrt.runs.examine_run import examine_run
    from ancrt.runs.run_folder import open_run

    if not os.path.isdir(source):
        if source.lower().endswith(".toml") or source in profile_names():
            cure = command_line("doctor", "--profile", source)
            raise InputError(f"{source} names a profile, not a run folder. Use: {cure}")
        if os.path.isfile(source) or os.path.isfile(source.rpartition(":")[0]):
            raise InputError(f"{source} is a file, and a recording needs --disturbance. {USAGE}")
    _print(examine_run(open_run(source)))


def _examine_recording(references: list[str], shared: RecordingOptions) -> None:
    from ancrt.sim.examine_pair import examine_pair

    examination = examine_pair(shared.sounds(references), shared.paths(), options.say)
    settings = options.control_settings(shared.rig, None, None, None)
    _print(replace(examination, taps=settings.taps, hybrid=bool(settings.resolved().get("hybrid"))))


def _examine_live(
    rig: "Profile", play: str | None, shared: RecordingOptions, dashboard: bool
) -> None:
    from ancrt.live.examine_rig import examine_rig
    from ancrt.readers.sound import open_sound
    from ancrt.ui.view import open_view

    settings = options.control_settings(rig, None, None, None)
    noise = (
        None
        if play is None
        else open_sound(play, channel=shared.channel, file_rate=shared.noise_rate)
    )
    with options.saying_when_compiling():
        view = partial(open_view, dashboard=dashboard)
        examination = examine_rig(rig, settings.taps, noise, view, options.warn)
    if examination is None:
        options.say("Stopped before the rig had been examined.")
        return
    options.say("")
    calibration = rig.calibration.for_each(len(rig.rig().microphones))
    _print(
        replace(
            examination, full_scale_db=calibration, hybrid=bool(settings.resolved().get("hybrid"))
        )
    )
    if examination.failure:
        raise ControlError("The rig cannot be controlled as it is. Cure the faults above.")


def _print(examination: "Examination") -> None:
    from ancrt.analysis.diagnosis.findings import diagnose
    from ancrt.ui.doctor_lines import print_findings

    print_findings(diagnose(examination))
