"""ancrt demo."""

import sys

from ancrt.cli import options
from ancrt.cli.replay import show

NOISE = "pink"
PROFILE = "warming-duct"
SECONDS = 20
# The profile's own rate of warming, begun sooner and ended sooner.
WARMING = {"start": 4, "seconds": 12, "temperature": 26}


def command(
    out: options.OutOption = None,
    overwrite: options.OverwriteOption = False,
    no_dashboard: options.NoDashboardOption = False,
) -> None:
    """Cancel synthesised pink noise in a modelled duct, while its air warms."""
    from ancrt.controllers.settings import make_settings
    from ancrt.profiles.profile import load_profile
    from ancrt.profiles.schema import Profile
    from ancrt.readers.sound import open_sound
    from ancrt.sim.load_duct import load_duct
    from ancrt.sim.replay import Replay

    profile = load_profile(PROFILE).model_dump(exclude_unset=True)
    profile["duct"] |= {"changes": [WARMING], "replay_seconds": SECONDS}
    options.say(
        f"Synthesised {NOISE} noise in a modelled 3.5 m duct, whose air warms by 6 °C. "
        "No sound is played."
    )
    with options.saying_when_compiling():
        prepared = Replay(open_sound(NOISE), load_duct(Profile(**profile)), make_settings())
    watched = sys.stdout.isatty() and not no_dashboard
    show(prepared, out, overwrite, dashboard=watched, realtime=watched)
