"""ancrt virtual-duct."""

import math
import re
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ancrt.cli.options import say, saying_when_compiling
from ancrt.errors import DeviceError, InputError
from ancrt.ui.invocation import command_line

if TYPE_CHECKING:
    from ancrt.live.virtual.device import VirtualDuct

USUAL_RATE, LOWEST_RATE, HIGHEST_RATE = 48_000, 8000, 192_000
REPORT_SECONDS = 2.0
POLL_SECONDS = 0.1
MOST_FEEDBACK = 3.0


def command(
    noise: Annotated[
        str,
        Option(metavar="NOISE|none", help="A recording or a shipped noise, played in a loop."),
    ] = "pink",
    profile: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="Serve this profile's duct, and not the 3 m one."),
    ] = None,
    feedback: Annotated[
        float | None,
        Option(metavar="GAIN", help="Peak gain from speaker to reference. As modelled, it is 1."),
    ] = None,
    rate: Annotated[
        int | None,
        Option(metavar="HZ", min=LOWEST_RATE, max=HIGHEST_RATE, help="Its rate; 48000 by default."),
    ] = None,
    speakers: Annotated[int, Option(metavar="N", min=1, max=4, help="Control speakers.")] = 1,
    microphones: Annotated[int, Option(metavar="N", min=1, max=4, help="Error microphones.")] = 1,
    references: Annotated[int, Option(metavar="N", min=0, max=16, help="References.")] = 1,
    name: Annotated[str, Option("--name", metavar="NAME", help="The JACK server's.")] = "ancrt",
) -> None:
    """Serve a modelled duct as an audio device, to try a live run with no hardware."""
    from ancrt.live.stop_requests import stop_requests
    from ancrt.live.virtual.device import VirtualDuct, long_duct, profile_duct
    from ancrt.profiles.profile import load_profile
    from ancrt.readers.sound import open_sound

    _check(feedback, name)
    if profile and (feedback, speakers, microphones, references) != (None, 1, 1, 1):
        raise InputError(
            "--feedback, --references, --speakers and --microphones are for the 3 m duct. With "
            "--profile, leave them out and edit the profile's [duct] table."
        )
    if feedback is not None and not references:
        raise InputError("--feedback is the path to a reference, and there is none. Leave it out.")
    rig = load_profile(profile or "virtual")
    wanted = rig.audio.sample_rate if rig.audio else USUAL_RATE
    rate = rate or min(max(wanted, LOWEST_RATE), HIGHEST_RATE)
    sound = None if noise == "none" else open_sound(noise)
    with saying_when_compiling():
        if profile:
            duct = VirtualDuct(profile_duct(rig, rate, say), sound, name)
        else:
            duct = VirtualDuct(
                long_duct(rate, speakers, microphones, feedback, references), sound, name
            )
    with stop_requests() as stops, duct, tempfile.TemporaryDirectory(prefix="ancrt-") as folder:
        wired: str | Path = profile or "virtual"
        if not duct.fits(rig):
            wired = Path(folder, "virtual.toml")
            wired.write_text(duct.profile_text())
            if profile:
                say(f"{profile} is not wired to this duct, so the run below has default settings.")
        played = f" --play {'pink' if duct.duct.references else 'substation'}"
        run = f"JACK_DEFAULT_SERVER={name} {command_line('run', '--profile', wired)}"
        called = f"The duct {duct.duct.name}" if profile else f"A {duct.duct.name}"
        say(f"{called} is running at {rate} Hz. Ctrl-C ends it. In another terminal:")
        say("")
        say(f"    {run}{'' if sound else played}")
        say("")
        _report(duct, stops)


def _check(feedback: float | None, name: str) -> None:
    if feedback is not None and not 0 <= feedback <= MOST_FEEDBACK:
        raise InputError(f"--feedback {feedback:g} is out of range. Give 0 to {MOST_FEEDBACK:g}.")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]{0,31}", name):
        raise InputError(f"--name {name} will not do. Use up to 32 letters, digits and hyphens.")


def _report(duct: "VirtualDuct", stops: list[int]) -> None:
    """Print the true result whenever it has moved by a decibel, or the duct has changed."""
    checked, shown, shown_conditions = 0.0, math.inf, ""
    while not stops:
        time.sleep(POLL_SECONDS)
        duct.refill()
        if duct.server.process.poll() is not None:
            raise DeviceError("The virtual duct's JACK server has ended. Start the duct again.")
        if (now := duct.seconds) >= checked + REPORT_SECONDS:
            checked, change = now, duct.change_db(checked, now)
            conditions = duct.changed_conditions()
            if change is not None and (abs(change - shown) >= 1 or conditions != shown_conditions):
                shown, shown_conditions = change, conditions
                level = f"true level at the error microphone: {change:+.1f} dB"
                say(f"{now:6.0f} s  {level}{conditions}")
