"""ancrt identify."""

from functools import partial
from typing import Annotated

from typer import Option

from ancrt.cli import options
from ancrt.ui.invocation import command_line


def command(
    profile: Annotated[str, Option(metavar="NAME|FILE", help="The rig to measure.")],
    no_dashboard: options.NoDashboardOption = False,
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Measure a rig's paths with a probe, and save them."""
    from ancrt.analysis.delays import describe_paths
    from ancrt.controllers.settings import make_settings
    from ancrt.live.live_run import run_live
    from ancrt.profiles.profile import load_profile
    from ancrt.readers.saved import MODEL
    from ancrt.ui.view import open_view

    with options.saying_when_compiling():
        run = run_live(
            load_profile(profile),
            make_settings(),
            out,
            identify_only=True,
            overwrite=overwrite,
            open_view=partial(open_view, dashboard=not no_dashboard),
            warn=options.warn,
        )
    if (model := run.model) is None:
        options.say("Stopped before the paths were identified, so none were saved.")
        return
    options.say("")
    for line in describe_paths(model.rate, None, model.secondary, model.feedback):
        options.say(line)
    if model.feedback is None and model.references:
        options.say("Feedback path: none that can be measured")
    options.say(f"Saved in {run.folder / MODEL}. To start from these paths:")
    start = command_line("run", "--profile", profile, "--model", run.folder)
    options.say(f"  {start}")
