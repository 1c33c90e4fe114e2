"""A profile's audio devices, with the engine in their callback."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Command, Stage, Update
from ancrt.errors import DeviceError, InputError
from ancrt.live import priority
from ancrt.live.callback import UNATTENDED_SECONDS, Host
from ancrt.live.loopback.cable import Cable
from ancrt.live.player import FADE_SECONDS, Player
from ancrt.live.route import Route, choose_route
from ancrt.live.stream import CLOSE_SECONDS, TunedStream
from ancrt.live.true_figures import TrueFigures
from ancrt.live.watchdog import Watchdog
from ancrt.profiles.schema import Profile
from ancrt.readers.sound import Sound
from ancrt.sim.load_duct import profile_rate

POLL_SECONDS = 0.05
DRAIN_SECONDS = 0.1  # after the fades, for what the device has buffered
LOST_CLOSE_SECONDS = 0.3


class Rig:
    """Making one finds and checks the devices. Nothing plays until `updates` is iterated."""

    def __init__(
        self, profile: Profile, play: Sound | None = None, route: Route | None = None
    ) -> None:
        self.audio = audio = profile.rig()
        self.rate = profile_rate(profile)
        self.layout = audio.layout
        if play is not None and audio.primary_output is None:
            raise InputError(
                f"--play needs an output for the primary speaker, and profile {profile.name} "
                f"names none. Add primary_output = {max(audio.speaker_outputs) + 1} under [audio]."
            )
        self.player = Player(play, audio.sample_rate, audio.play_level_db, profile.safety.limit)
        self.route = route or choose_route(audio)
        self.warnings = self._warnings(profile.control.rate)
        self.failure: DeviceError | None = None
        self._advised = False

    @contextmanager
    def opened(self, supervisor: Supervisor, cable: Cable | None = None) -> Iterator[None]:
        """Start a silent stream. Save what matters before leaving the block.

        A `cable` stands between the device and the engine.
        """
        audio, self._supervisor = self.audio, supervisor
        ratio = audio.sample_rate // self.rate
        channels = cable.rig_channels if cable else self.route.channels
        self.host = Host(supervisor.engine, audio, ratio, self.player, channels)
        self.figures = TrueFigures(self.rate, self.host.above_band, self.layout.virtual)
        callback = cable.around(self.host) if cable else None
        self.stream = TunedStream(self.route, audio, self.host, supervisor, callback)
        if self.stream.real_time is False:
            self.warnings.append(priority.REFUSED)
        try:
            self.stream.start()
            yield
        finally:
            supervisor.command(Command.QUIT)
            self._fade_out()
            self.stream.close(LOST_CLOSE_SECONDS if self.failure else CLOSE_SECONDS)

    def updates(self) -> Iterator[Update]:
        """Run the engine, and follow it until the supervisor is done or `failure` is set."""
        supervisor, host = self._supervisor, self.host
        self._engage()
        while not (supervisor.done or self.failure):
            time.sleep(POLL_SECONDS)
            self.player.refill()
            if host.attend():
                wait = f"The program was held up for over {UNATTENDED_SECONDS} s"
                supervisor.report("unattended", f"{wait}, and control was off meanwhile.")
            self.failure = self._watchdog.check(self.stream.active, time.monotonic())
            if self.stream.is_struggling() and not self.failure:
                self._answer_xruns()
            if self.failure:
                supervisor.report("device-lost", str(self.failure))
                supervisor.command(Command.QUIT)
            supervisor.load = host.stopwatch.recent_load()
            update = supervisor.poll()
            update.frame.load, update.frame.xruns = supervisor.load, self.stream.xruns
            self.figures.correct(update, supervisor.model)
            yield update

    def _engage(self) -> None:
        self._supervisor.report("latency", self.stream.facts.describe())
        device = str(self.route.source)
        self._watchdog = Watchdog(self.host, self.audio.sample_rate, device, time.monotonic())
        self.host.engage()

    def _answer_xruns(self) -> None:
        if self.stream.can_back_off and self._supervisor.stage != Stage.STOPPED:
            self._back_off()
        elif not self._advised and (advice := self.stream.facts.xrun_advice()):
            self._advised = True
            self._supervisor.report("xruns", advice)

    def _back_off(self) -> None:
        """A longer latency is part of the secondary path, so that is identified again."""
        self._supervisor.report("xruns", "Xruns keep coming, so a longer latency is tried.")
        self._supervisor.identify_again()
        playing = self.player.playing
        self._fade_out()
        self.stream.close()
        try:
            self.stream.start()
        except DeviceError as failure:
            self.failure = failure
            return
        self.player.playing = playing
        self._engage()

    def _fade_out(self) -> None:
        self.player.playing = False
        if self.failure is None and self.host.engaged and self.stream.active:
            time.sleep(FADE_SECONDS + DRAIN_SECONDS)

    def _warnings(self, wanted_rate: int) -> list[str]:
        warnings = list(self.route.warnings)
        if self.rate != wanted_rate:
            warnings.append(
                f"{wanted_rate} Hz does not divide the device's {self.audio.sample_rate} Hz, "
                f"so control runs at {self.rate} Hz, the nearest rate that does."
            )
        return warnings
