"""Measures an interface through a cable, and then cancels a noise through it, in one stream."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.settings import ControlSettings
from ancrt.dsp.spectral import decibels
from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Event, Stage
from ancrt.errors import AncrtError, ControlError
from ancrt.live.latency import StreamFacts
from ancrt.live.loopback.cable import Cable
from ancrt.live.loopback.cable_measurements import CableFigures, band_noise, measure_cable
from ancrt.live.rig import POLL_SECONDS, Rig
from ancrt.live.route import Route, choose_route
from ancrt.live.watchdog import Watchdog
from ancrt.profiles.schema import Profile

NOISE_BAND = 60.0, 400.0  # Hz, as of a fan
NOISE_SECONDS = 10  # before it repeats: far longer than any filter
NOISE_SHARE = 0.04  # its RMS, of the loudest clean peak: room for the probe, 10 dB above it
SPARE_SECONDS = 0.005  # by which the noise arrives after the speaker could
CONTROL_SECONDS, SCORED_SECONDS = 5.0, 2.0
LONGEST_SECONDS = 90.0  # of the device's time, for identification and control together


@dataclass
class CableResult:
    """All that was learnt, as far as the test got."""

    route: Route | None = None
    stream: StreamFacts | None = None
    figures: CableFigures = field(default_factory=CableFigures)
    xruns: int | None = None
    callback: dict[str, object] = field(default_factory=dict)  # its loads
    warnings: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    failure: AncrtError | None = None


def run_cable(
    profile: Profile, settings: ControlSettings, result: CableResult, tell: Callable[[str], None]
) -> None:
    """Fill in `result`. The cable joins the profile's one speaker output to its one error input."""
    audio = profile.rig()
    result.route = route = choose_route(audio)
    ends = audio.error_inputs[0] - 1, audio.speaker_outputs[0] - 1
    noise = band_noise(NOISE_SECONDS * audio.sample_rate, audio.sample_rate, NOISE_BAND)
    cable = Cable(route.channels, ends, noise, audio.sample_rate)
    as_seen = audio.model_copy(update={"reference_inputs": [1], "error_inputs": [2]})
    rig = Rig(profile.model_copy(update={"audio": as_seen}), route=route)
    supervisor = Supervisor(
        rig.rate,
        rig.layout,
        settings,
        limit=profile.safety.limit,
        control_samples=round(CONTROL_SECONDS * rig.rate),
    )
    with rig.opened(supervisor, cable):
        try:
            result.warnings = rig.warnings
            tell("Measuring the cable.")
            exchange = partial(_exchange, rig, cable)
            measure_cable(exchange, audio.sample_rate, profile.safety.limit, result.figures)
            tell("Identifying it, and cancelling a noise through it.")
            _cancel(rig, cable, supervisor, result)
        finally:
            result.stream, result.xruns = rig.stream.facts, rig.stream.xruns
            result.callback = rig.host.stopwatch.summary()
    if failure := rig.failure or supervisor.failure:
        raise failure


def _exchange(rig: Rig, cable: Cable, samples: Array) -> Array:
    watchdog = Watchdog(rig.host, rig.audio.sample_rate, str(rig.route.source), time.monotonic())
    cable.play(samples)
    while (heard := cable.recording()) is None:
        time.sleep(POLL_SECONDS)
        rig.stream.is_struggling()  # it counts the xruns; control will back off if they go on
        rig.failure = watchdog.check(rig.stream.active, time.monotonic())
        if rig.failure:
            raise rig.failure
    return heard


def _cancel(rig: Rig, cable: Cable, supervisor: Supervisor, result: CableResult) -> None:
    figures, rate = result.figures, rig.audio.sample_rate
    clean_db = (figures.clean_up_to_db or 0.0) + (figures.gain_db or 0.0)  # at the input
    # The delay grows with drift, until the input's buffer is full and the stream slips.
    growth = max(figures.drift_ppm or 0.0, 0.0) / 1e6 * LONGEST_SECONDS
    first_buffers = rig.stream.facts.buffers_ms / 1000
    delay = (figures.round_trip_ms or 0.0) / 1000 + min(growth, first_buffers) + SPARE_SECONDS
    cable.offset, cable.noise_delay = figures.offset or 0.0, round(delay * rate)
    cable.noise_gain = NOISE_SHARE * 10 ** (clean_db / 20)
    deadline = cable.frames + LONGEST_SECONDS * rate
    totals: deque[tuple[int, float, float]] = deque()
    for update in rig.updates():
        result.events += update.frame.events
        backed_off = rig.stream.facts.buffers_ms / 1000 - first_buffers
        cable.noise_delay = round((delay + 2 * backed_off) * rate)
        if supervisor.control_began and update.frame.stage != Stage.STOPPED:
            totals.append((cable.frames, cable.disturbance_energy, cable.residual_energy))
            while totals[0][0] < cable.frames - SCORED_SECONDS * rate:
                totals.popleft()
        if cable.frames > deadline:
            raise ControlError(
                f"Control did not settle within {LONGEST_SECONDS:g} s. Give a longer --latency."
            )
    if not (rig.failure or supervisor.failure):
        figures.cancelled_db = cancelled_db(totals)


def cancelled_db(totals: Sequence[tuple[int, float, float]]) -> float:
    """From readings of the cable's frames, and of its disturbance's and residual's energies."""
    if len(totals) < 2:
        raise ControlError(
            "The program was held up while it cancelled the noise, so that was not measured. "
            "Close other programs, and try again."
        )
    _, disturbance, residual = np.subtract(totals[-1], totals[0])
    return -decibels(residual / disturbance)
