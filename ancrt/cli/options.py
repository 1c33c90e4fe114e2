"""The options that several commands share, and how a command speaks."""

import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

from ancrt.errors import InputError
from ancrt.profiles.quantities import hertz
from ancrt.ui.text import plain, write_line

if TYPE_CHECKING:
    from ancrt.controllers.settings import ControlSettings
    from ancrt.profiles.schema import Profile


def _text(flag: str, metavar: str, help: str) -> object:
    return Option(flag, metavar=metavar, help=help, show_default=False)


def _rate(flag: str, help: str) -> object:
    return Option(flag, metavar="HZ", help=help, show_default=False, parser=hertz)


ControllerOption = Annotated[
    str | None,
    _text(
        "--controller",
        "NAME",
        "tnkp-fxfonspn (the default), nkp-fxfonspn, fxnewton, fxfonspn, nkp-fxnspn, fxlms, "
        "fxnlms, or the paper's rivals fxfonlmp, fxgmcc, fxlmm and fxaplehs (a reconstruction). "
        "A replay also takes your own FILE.py:CLASS.",
    ),
]
TuningOption = Annotated[
    str | None, _text("--tuning", "auto|paper", "auto (the default) needs no settings.")
]
SetOption = Annotated[
    list[str] | None, _text("--set", "KEY=VALUE", "A controller setting, such as taps=500.")
]
OutOption = Annotated[
    Path | None, _text("--out", "DIR", "Where to save. The default is a new folder in runs/.")
]
OverwriteOption = Annotated[bool, Option("--overwrite", help="Replace what --out holds.")]
ProfileOption = Annotated[
    str | None, _text("--profile", "NAME|FILE", "A shipped profile's name, or a TOML file.")
]
NoDashboardOption = Annotated[bool, Option("--no-dashboard", help="Print plain lines.")]
NoGuardsOption = Annotated[
    bool, Option("--no-guards", help="Run the bare algorithm, which can get loud.")
]
VirtualOption = Annotated[
    int | None,
    Option(
        "--virtual-microphones",
        min=0,
        metavar="N",
        help="The last N microphones are taken away when control begins. It is quiet there.",
    ),
]
NoReferenceOption = Annotated[
    bool, Option("--no-reference", help="Control from the error microphones alone, for tones.")
]
WeightsOption = Annotated[
    Path | None, _text("--weights", "FILE|RUN", "Start from the weights that a run saved.")
]

PrimaryOption = Annotated[
    str | None, _text("--primary", "FILE", "The path from the reference to the error microphone.")
]
ReferencePathOption = Annotated[
    str | None,
    _text(
        "--reference-path",
        "FILE",
        "The paths from the noise's source to each reference. --primary then starts there too.",
    ),
]
DisturbanceOption = Annotated[
    list[str] | None,
    _text(
        "--disturbance",
        "FILE",
        "What the error microphones recorded with the noise, speaker off, as in take.wav:2. It "
        "takes the place of a primary path.",
    ),
]
RateOption = Annotated[
    int | None,
    _rate("--rate", "The control rate. Else the profile's, or the files' up to 16 kHz."),
]
SecondaryOption = Annotated[
    str | None, _text("--secondary", "FILE", "The path from the speaker to the error microphone.")
]
FeedbackOption = Annotated[
    str | None, _text("--feedback", "FILE", "The path from the speaker to the reference.")
]
PathRateOption = Annotated[
    int | None, _rate("--path-rate", "The rate of path files that carry none.")
]
LatencyOption = Annotated[
    str | None,
    _text(
        "--latency", "SAMPLES|TIME", "The electronics' delay: samples at the control rate, or 5ms."
    ),
]
NoiseRateOption = Annotated[
    int | None,
    _rate("--noise-rate", "The rate of a noise that carries none; else --path-rate."),
]
ChannelOption = Annotated[
    int | None, _text("--channel", "N", "The noise's channel to use, from 1. The default is 1.")
]
BackgroundOption = Annotated[
    str | None, _text("--background", "FILE", "Sound added at the error microphones only.")
]
SecondaryModelOption = Annotated[
    str,
    _text(
        "--secondary-model",
        "identify|exact|FILE",
        "What the controller believes. The default is to identify the simulated duct.",
    ),
]


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line, which may hold a user's text."""
    write_line(plain(text), stream)


def warn(text: str, label: str = "Warning") -> None:
    say(f"{label}: {text}", sys.stderr)


def saying_when_compiling() -> AbstractContextManager[None]:
    from ancrt.compiled.kernel import announcing_compilation

    return announcing_compilation(
        lambda: say("Compiling for this machine. It takes up to 30 s, once.", sys.stderr)
    )


def parse_assignments(assignments: list[str] | None) -> dict[str, str]:
    values = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it like --set taps=500.")
        values[key.strip()] = value.strip()
    return values


def control_settings(
    profile: "Profile | None",
    controller: str | None,
    tuning: str | None,
    assignments: list[str] | None,
    for_replay: bool = False,
) -> "ControlSettings":
    """The profile's choices, overridden by the command line's. Warnings are printed."""
    from ancrt.controllers.settings import make_settings
    from ancrt.controllers.user_settings import UserSettings, replay_settings, require_taken

    make = replay_settings if for_replay and controller else make_settings  # never the profile's
    values: dict[str, object] = dict(parse_assignments(assignments))
    if profile is not None:
        controller = controller or profile.control.controller
        tuning = tuning or profile.control.tuning
        values = dict(profile.control.settings) | values
    settings = make(controller, tuning, values)
    if isinstance(settings, UserSettings):  # a profile's settings may be for another controller
        require_taken(parse_assignments(assignments), [settings])
    for warning in settings.warnings():
        warn(warning)
    return settings
