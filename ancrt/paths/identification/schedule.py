"""How each kind of identification trades time and loudness for accuracy."""

from dataclasses import dataclass, replace


def _power(decibels: float) -> float:
    return 10 ** (decibels / 10)


@dataclass(frozen=True)
class ProbeSchedule:
    """Times are in seconds for each speaker, and errors are ratios of power."""

    note: str
    quiet: bool  # the probe hides under the noise
    listen_seconds: float
    step_seconds: float  # a burst while the level ramps up
    burst_seconds: float  # a burst after that
    first_step: float  # the first burst's RMS, over the one that an earlier model suggests
    blind_step: float  # the ratio of RMS from burst to burst while nothing is heard
    heard_step: float  # its largest value after that
    least_bursts: int  # at full level; it takes one more to measure a drift that they show
    wanted_error: float  # in the secondary paths; probing stops when both of these are met
    wanted_loop_error: float  # left by the feedback model
    close_match: float  # earlier paths with less error are kept, even if new ones would be better
    usual_seconds: float  # from then on a model that is merely acceptable will do


PLAIN = ProbeSchedule(
    note="Probing",
    quiet=False,
    listen_seconds=0.7,
    step_seconds=0.25,
    burst_seconds=0.8,
    first_step=0.3,
    blind_step=5.0,
    heard_step=12.0,
    least_bursts=2,
    wanted_error=_power(-30),
    wanted_loop_error=_power(-24),
    close_match=_power(-25),
    usual_seconds=7.0,
)

# The first burst is soft enough for a path that has grown 20 dB louder. So faint a probe measures
# a new feedback path poorly, so the old paths are kept where control can follow them from there.
QUIET = replace(
    PLAIN,
    note="Probing quietly",
    quiet=True,
    listen_seconds=0.8,
    first_step=0.09,
    blind_step=2.3,
    heard_step=3.5,
    least_bursts=1,
    wanted_error=_power(-22),
    wanted_loop_error=_power(-17),
    close_match=_power(-15),
)

CHECK = replace(
    PLAIN,
    note="Checking the saved model",
    listen_seconds=0.3,
    step_seconds=0.2,
    burst_seconds=0.3,
    least_bursts=1,
    wanted_error=_power(-20),
    wanted_loop_error=_power(-15),
    usual_seconds=1.5,
)
