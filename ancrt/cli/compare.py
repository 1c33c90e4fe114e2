"""ancrt compare."""

from typing import Annotated

import typer

from ancrt.cli import options
from ancrt.cli.replay_options import ReplayOptions, with_shared_options


def _repeated(flag: str, metavar: str, help: str) -> object:
    return typer.Option(flag, metavar=metavar, help=f"{help} May be repeated.", show_default=False)


@with_shared_options
def command(
    shared: ReplayOptions,
    noises: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NOISE...]",
            help="Recordings, shipped noises, or run folders. Without any, each --disturbance is "
            "replayed with no reference.",
        ),
    ] = None,
    controllers: Annotated[
        list[str] | None,
        _repeated(
            "--controller",
            "NAME",
            "A controller, or your own FILE.py:CLASS. The default is tnkp-fxfonspn, nkp-fxfonspn, "
            "fxnewton and fxnlms.",
        ),
    ] = None,
    variants: Annotated[
        list[str] | None,
        _repeated("--variant", "'NAME KEY=VALUE...'", "A controller with settings of its own."),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        _repeated("--sweep", "KEY=A,B,C", "Run every controller with each of these values."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Runs at a time. The default is one for each core."),
    ] = None,
) -> None:
    """Run several controllers or settings on one duct, and tabulate the results."""
    from ancrt.comparisons.runner import ComparisonRunner
    from ancrt.comparisons.sweeps import plan_variants, with_long_filter
    from ancrt.controllers.user_settings import UserSettings, require_taken
    from ancrt.ui.scoreboard import print_comparison, showing_progress

    rig = shared.rig
    common = dict(rig.control.settings if rig else {}) | options.parse_assignments(
        shared.assignments
    )
    if tuning := shared.tuning or (rig.control.tuning if rig else None):
        common["tuning"] = tuning
    planned = plan_variants(controllers or [], variants or [], sweeps or [], common)
    own = [one for one in planned.values() if isinstance(one, UserSettings)]
    if len(own) == len(planned):  # no built-in controller is there to take the rest
        typed = [*(shared.assignments or []), *(sweeps or [])]
        require_taken(options.parse_assignments(typed), own)
    for warning in dict.fromkeys(text for each in planned.values() for text in each.warnings()):
        options.warn(warning)
    inputs = shared.read(noises or [])
    if not (controllers or variants) and any(each.references != 1 for each in inputs):
        planned = with_long_filter(planned)
    with options.saying_when_compiling():
        runner = ComparisonRunner(inputs, planned, profile=rig, guards=not shared.no_guards)
    try:
        with showing_progress(runner) as finished:
            runner.run(shared.out, overwrite=shared.overwrite, jobs=jobs, finished=finished)
    finally:  # after Ctrl-C too
        if runner.so_far and runner.so_far.rows:
            print_comparison(runner.so_far)
