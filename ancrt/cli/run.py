"""ancrt run."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from ancrt.cli import options


def command(
    profile: Annotated[
        str, Option(metavar="NAME|FILE", help="The rig's profile; `ancrt init` writes one.")
    ],
    duration: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Of control, after identification. Else until q or Ctrl-C."),
    ] = None,
    play: Annotated[
        str | None,
        Option(metavar="NOISE", help="Loop a noise through the profile's primary_output."),
    ] = None,
    noise_rate: options.NoiseRateOption = None,
    channel: options.ChannelOption = None,
    model: Annotated[
        Path | None,
        Option(metavar="FILE|RUN", help="Start from saved paths, if a quick check bears them out."),
    ] = None,
    weights: options.WeightsOption = None,
    controller: options.ControllerOption = None,
    tuning: options.TuningOption = None,
    assignments: options.SetOption = None,
    no_guards: options.NoGuardsOption = False,
    no_dashboard: options.NoDashboardOption = False,
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
    keep: Annotated[
        float | None,
        Option(metavar="MINUTES", help="Keep only the latest audio, or with 0 none. Figures stay."),
    ] = None,
) -> None:
    """Identify a rig's paths, then cancel its noise."""
    from ancrt.live.live_run import run_live
    from ancrt.profiles.profile import load_profile
    from ancrt.readers.sound import open_sound
    from ancrt.ui.outcome import print_outcome
    from ancrt.ui.view import open_view

    rig = load_profile(profile)
    settings = options.control_settings(rig, controller, tuning, assignments)
    noise = None if play is None else open_sound(play, channel=channel, file_rate=noise_rate)
    for note in noise.notes if noise else []:
        options.say(note)
    with options.saying_when_compiling():
        run = run_live(
            rig,
            settings,
            out,
            duration=duration,
            play=noise,
            model=model,
            weights=weights,
            guards=not no_guards,
            overwrite=overwrite,
            keep_minutes=keep,
            open_view=partial(open_view, dashboard=not no_dashboard),
            warn=options.warn,
        )
    print_outcome(run)
