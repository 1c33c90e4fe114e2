"""ancrt replay."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ancrt.cli import options
from ancrt.cli.replay_options import ReplayOptions, with_shared_options
from ancrt.errors import ControlError, InputError

if TYPE_CHECKING:
    from ancrt.sim.replay import Replay

SIGNAL_STATUS = 128  # plus the signal's number, as a shell reports it


@with_shared_options
def command(
    shared: ReplayOptions,
    noise: Annotated[
        str | None,
        typer.Argument(
            metavar="[NOISE|RUN_FOLDER]",
            help="A recording, a shipped noise (pink, helicopter, gunshot, pile-driver, "
            "substation), or a run folder. Without one, --disturbance is replayed with no "
            "reference.",
        ),
    ] = None,
    controller: options.ControllerOption = None,
    weights: options.WeightsOption = None,
    rpm: Annotated[
        bool, typer.Option("--rpm", help="NOISE is a shaft's speed, in turns a minute.")
    ] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace it in real time.")] = False,
    no_dashboard: options.NoDashboardOption = False,
) -> None:
    """Play a recording through a simulated duct, and cancel it."""
    from ancrt.readers.saved import load_weights

    if rpm and not (noise and shared.disturbances and not Path(noise).is_dir()):
        raise InputError("--rpm needs the speed's column as NOISE, and the sound as --disturbance.")
    out, assignments = shared.out, [*(shared.assignments or ()), *["tachometer=1"] * rpm]
    settings = options.control_settings(
        shared.rig, controller, shared.tuning, assignments, for_replay=True
    )
    if noise and out is not None and out.is_dir() and out.resolve() == Path(noise).resolve():
        raise InputError(f"--out {out} is the folder being replayed. Choose another folder.")
    if noise is None and len(shared.disturbances or ()) > 1:
        raise InputError("A replay takes one --disturbance. For several microphones, use FILE:1,2.")
    (inputs,) = shared.read([] if noise is None else [noise], rpm)
    start = None if weights is None else load_weights(weights, inputs.duct.rate, inputs.references)
    with options.saying_when_compiling():
        prepared = inputs.prepare(
            settings, weights=start, guards=not shared.no_guards, profile=shared.rig
        )
    show(prepared, out, shared.overwrite, dashboard=not no_dashboard, realtime=realtime)


def show(
    prepared: "Replay", out: Path | None, overwrite: bool, dashboard: bool, realtime: bool
) -> None:
    """Run a replay in view of the user, and end with its result, also after Ctrl-C."""
    from ancrt.engine.telemetry import Command
    from ancrt.live.stop_requests import stop_requests
    from ancrt.ui.outcome import print_outcome
    from ancrt.ui.view import open_view

    writer = prepared.open_folder(out, overwrite)
    with stop_requests() as signals, open_view(prepared.info, dashboard) as view:
        run = prepared.run(
            writer, lambda update: Command.QUIT if signals else view.show(update), realtime
        )
    print_outcome(run)
    failure = run.summary.get("failure")
    if signals:  # the files are shorter than the noise, so a script must not see success
        if failure:
            options.warn(failure, "Error")
        raise typer.Exit(SIGNAL_STATUS + signals[0])
    if failure:
        raise ControlError(failure)
