"""A live run: identify and control in one stream, while showing and recording it."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Command, RunInfo
from ancrt.errors import AncrtError, InputError
from ancrt.live.latency import StreamFacts
from ancrt.live.rig import Rig
from ancrt.live.stop_requests import stop_requests
from ancrt.live.watchdog import DeadInputsError
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Procedure
from ancrt.profiles.schema import Profile
from ancrt.readers.saved import load_model, load_weights
from ancrt.readers.sound import Sound
from ancrt.runs.disk_space import describe_recording
from ancrt.runs.run_folder import Run
from ancrt.runs.run_writer import RunWriter
from ancrt.sim.load_duct import profile_rate

LONGEST_SECONDS = 1e9

ViewOpener = Callable[[RunInfo], AbstractContextManager[Any]]  # of something with `show(update)`
Warn = Callable[[str], None]


def run_live(profile: Profile, settings: ControlSettings, folder: Path | None, **rest: Any) -> Run:
    """`record_live`, but a failure is raised once the folder has been saved."""
    run, failure = record_live(profile, settings, folder, **rest)
    if failure and run.samples:
        raise type(failure)(f"{failure} The recording up to then is in {run.folder}.")
    if failure:
        raise failure
    return run


def record_live(
    profile: Profile,
    settings: ControlSettings,
    folder: str | Path | None,
    *,
    duration: float | None = None,
    play: Sound | None = None,
    model: str | Path | None = None,
    weights: str | Path | None = None,
    identify_only: bool = False,
    guards: bool = True,
    overwrite: bool = False,
    keep_minutes: float | None = None,
    open_view: ViewOpener | None = None,
    warn: Warn = warnings.warn,
) -> tuple[Run, AncrtError | None]:
    """Run the profile's rig into `folder`, for `duration` seconds of control or until told to quit.

    `model` and `weights` are files or run folders, and the model is checked in place of
    identification. `play` starts with control, so that the paths are identified in a quiet duct.
    It returns the run, and what ended it if anything failed.
    """
    if duration is not None and not 0 < duration < LONGEST_SECONDS:
        raise InputError(
            f"--duration {duration:g} is not a length of time. Give seconds above 0, or leave it "
            "out to run until you quit."
        )
    paths = None if model is None else _saved_model(Path(model), profile)
    references = len(profile.rig().references)
    start = (
        None if weights is None else load_weights(Path(weights), profile_rate(profile), references)
    )
    rig = Rig(profile, play)
    supervisor = _supervisor(
        rig,
        profile,
        settings,
        model=paths,
        check_model=True,
        weights=start,
        identify_only=identify_only,
        guards=guards,
        control_samples=None if duration is None else max(1, round(duration * rig.rate)),
    )
    info = _info(rig, profile, settings, duration)
    used = {"guards": guards, "profile": profile.model_dump(), "play": play and play.name}
    with rig.opened(supervisor), stop_requests() as stops:
        writer = RunWriter(
            folder, info, settings.resolved() | used, overwrite, [play], keep_minutes
        )
        if not identify_only:
            supervisor.report("disk", describe_recording(writer.folder, info, keep_minutes))
        try:
            _follow(rig, supervisor, info, open_view, warn, stops, writer)
        finally:
            supervisor.command(Command.QUIT)
            run = writer.finish(supervisor.weights, **_summary(rig, supervisor))
    return run, rig.failure or supervisor.failure


def run_procedure(
    profile: Profile,
    make_procedure: Callable[[int, ChannelLayout, float], Procedure],
    *,
    play: Sound | None = None,
    open_view: ViewOpener | None = None,
    warn: Warn = warnings.warn,
) -> tuple[PathModel | None, StreamFacts]:
    """Run `make_procedure(rate, layout, limit)` on the rig, and record nothing.

    `play` sounds throughout. The model is None if the user quit.
    """
    rig, settings = Rig(profile, play), make_settings()
    procedure = make_procedure(rig.rate, rig.layout, profile.safety.limit)
    supervisor = _supervisor(rig, profile, settings, procedure=procedure, identify_only=True)
    rig.player.playing = True
    with rig.opened(supervisor), stop_requests() as stops:
        _follow(rig, supervisor, _info(rig, profile, settings, None), open_view, warn, stops, None)
    if failure := rig.failure or supervisor.failure:
        raise failure
    return supervisor.model, rig.stream.facts


def _follow(
    rig: Rig,
    supervisor: Supervisor,
    info: RunInfo,
    open_view: ViewOpener | None,
    warn: Warn,
    stops: list[int],
    writer: RunWriter | None,
) -> None:
    for warning in rig.warnings:
        warn(warning)
    with open_view(info) if open_view else nullcontext() as view:
        for update in rig.updates():
            rig.player.playing |= supervisor.wants_noise
            if writer:
                writer.record(update, supervisor)
            pressed = view.show(update) if view else None
            if command := Command.QUIT if stops else pressed:
                supervisor.command(command)


def _summary(rig: Rig, supervisor: Supervisor) -> dict[str, Any]:
    failure = rig.failure or supervisor.failure
    summary = {
        "failure": str(failure) if failure else None,
        "measured_db": rig.figures.measured_db,
        "xruns": rig.stream.xruns,
        "stream": rig.stream.facts,
        "latency_advice": rig.stream.facts.advice(),
        "callback": rig.host.stopwatch.summary(),
    }
    if isinstance(failure, DeadInputsError):  # their zeros would read as perfect control
        summary |= {"anr_db": None, "measured_db": None, "whole_run": None}
    return summary


def _supervisor(rig: Rig, profile: Profile, settings: ControlSettings, **rest: Any) -> Supervisor:
    return Supervisor(
        rig.rate,
        rig.layout,
        settings,
        limit=profile.safety.limit,  # a real speaker keeps its limit even without the guards
        max_recoveries=profile.safety.max_recoveries,
        probing=profile.identification,
        **rest,
    )


def _info(rig: Rig, profile: Profile, settings: ControlSettings, seconds: float | None) -> RunInfo:
    names = rig.route.source.name, profile.name, settings.controller, settings.tuning
    layout, levels = rig.layout, profile.calibration.for_each(rig.layout.microphones)
    channels = layout.speakers, layout.virtual or layout.microphones
    info = RunInfo("live", *names, rig.rate, *channels, seconds, levels and levels[layout.targets])
    return replace(info, references=layout.references, virtual=layout.virtual > 0)


def _saved_model(place: Path, profile: Profile) -> PathModel:
    model = load_model(place)
    found = (model.rate, *model.secondary.shape[:2])
    audio = profile.rig()
    needed = (profile_rate(profile), len(audio.microphones), len(audio.speaker_outputs))
    if found != needed:
        shape = "{} Hz with {} error microphone(s) and {} speaker(s)".format
        raise InputError(
            f"The saved model is for {shape(*found)}, but this rig runs at {shape(*needed)}. "
            "Leave --model out to identify the paths again."
        )
    if model.references != len(audio.references):
        raise InputError(
            f"The saved model is for {model.references} reference(s), but this rig has "
            f"{len(audio.references)}. Leave --model out to identify the paths again."
        )
    return model
