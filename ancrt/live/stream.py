"""A stream at the lowest latency that holds."""

import time
from collections.abc import Callable

import numpy as np

from ancrt.compiled.state import State, address_of
from ancrt.errors import DeviceError
from ancrt.live.callback import Host, compiled_callback
from ancrt.live.devices import share_a_clock
from ancrt.live.host_apis import ALSA, SILENT_ON_XRUNS
from ancrt.live.latency import Latency, StreamFacts, XrunRate, latencies_to_try, latency_for_drift
from ancrt.live.lost_frames import LostFrames
from ancrt.live.portaudio import DuplexStream, load_portaudio
from ancrt.live.priority import may_run_in_real_time
from ancrt.live.round_trip import stamped_drift
from ancrt.live.route import Route
from ancrt.profiles.schema import AudioTable

SETTLE_SECONDS = 0.1  # many drivers report an xrun as they start
TRIAL_SECONDS = 0.6
DRIFT_TRIAL_SECONDS = 2.0  # 100 ppm moves the time stamps by ten frames in this long
STAMP_JITTER_FRAMES = 2  # they count whole frames, on each side
FASTEST_DRIFT = 0.001  # xruns that come faster than this would bring them have another cause
STALL_SECONDS = 1.0  # ALSA does not call back at all while it has nothing but xruns
CHECK_SECONDS = 0.02
CLOSE_SECONDS = 2.0


class TunedStream:
    """Tries each latency in silence, from the lowest up, and keeps the first stream that holds.

    Between two clocks it passes over those that would slip too often.
    """

    def __init__(
        self,
        route: Route,
        audio: AudioTable,
        host: Host,
        owner: object,
        callback: tuple[int, State] | None = None,
    ) -> None:
        """`owner` holds whatever else the callback reaches.

        `callback` is the address and the user data of one that runs in place of the host's own.
        """
        self._route, self._audio, self._host = route, audio, host
        self._callback: int = callback[0] if callback else compiled_callback().address
        self._user_data: State = callback[1] if callback else host
        self._owner = host, owner, self._user_data
        self._untried = latencies_to_try(audio.latency, route.host_api)
        self._stream: DuplexStream | None = None
        self._failed_seconds = -1.0  # the buffers of the latest stream that did not hold
        self._two_devices = not share_a_clock(route.source, route.sink)
        self._drift_unknown = self._two_devices and route.host_api == ALSA
        self._lengthened_for_drift = False
        self._period = 0  # the longest call seen, as a period may be split over two
        self._lost: LostFrames | None = None
        self._unflagged = 0
        self._xrun_rate = XrunRate(0)
        self.real_time = may_run_in_real_time() if route.host_api == ALSA else None
        self.xruns = 0  # those of the trials are left out

    def start(self) -> None:
        """Run the next latency that holds, or else the last. The engine is left disengaged."""
        host = self._host
        host.engaged = False
        if self._two_devices and (spacing := self._xrun_rate.even_spacing()):
            self._allow_for_drift(self._period_seconds / spacing)
        while not self._try(latency := self._untried.pop(0)):
            self.close()
        assert self._stream is not None
        measured = host.round_trip.seconds if self._route.host_api == ALSA else 0.0
        buffers_ms = round(1000 * (measured if measured > 0 else self._stream.seconds), 2)
        settings = self._route.host_api, self._audio.latency, latency
        self.facts = StreamFacts(
            *settings, self._period, buffers_ms, self.real_time, self._lengthened_for_drift
        )
        self._counted, self._xrun_rate = self._count_xruns(), XrunRate(self.xruns)

    @property
    def active(self) -> bool:
        return self._stream is not None and self._stream.active

    @property
    def can_back_off(self) -> bool:
        return bool(self._untried)

    def is_struggling(self) -> bool:
        """Bring `xruns` up to date, slips included. True if they keep coming."""
        before, self._counted = self._counted, self._count_xruns()
        if self._counted > before:
            self.xruns += self._counted - before
            self._host.round_trip.forget()
        elif self._route.host_api == ALSA:
            self.xruns += self._host.round_trip.slipped(self._period_seconds)
        return self._xrun_rate.too_high(self.xruns, self._seconds)

    def close(self, seconds: float = CLOSE_SECONDS) -> None:
        if self._stream is not None:
            stream, self._stream = self._stream, None
            self._failed_seconds = stream.seconds
            stream.close(seconds)

    @property
    def _seconds(self) -> float:
        """The device's own time."""
        return self._host.frames / self._audio.sample_rate

    @property
    def _period_seconds(self) -> float:
        return self._period / self._audio.sample_rate

    def _count_xruns(self) -> int:
        """Those that the driver has flagged, and those that only the clock has shown."""
        if self._lost:  # monotonic() ticks every 16 ms on Windows
            self._unflagged += self._lost.found(self._seconds, time.perf_counter())
        return self._host.xruns + self._unflagged

    def _try(self, latency: Latency) -> bool:
        last, self._lost = not self._untried, None
        try:
            self._stream = self._open(latency)
            if not last and 0 < self._stream.seconds <= self._failed_seconds:
                return False  # the driver has rounded it to what has failed already
            self._period = self._host.period = 0
            self._stream.start()
        except load_portaudio().PortAudioError as error:
            if last:
                raise self._refusal(error) from error
            return False
        self._host.round_trip.forget()
        running = self._run_for(SETTLE_SECONDS)
        if self._route.host_api in SILENT_ON_XRUNS:
            self._lost = LostFrames(self._period_seconds, self._stream.seconds)
        return last or (running and self._holds() and self._suits_the_drift(float(latency)))

    def _open(self, latency: Latency) -> DuplexStream:
        route = self._route
        stream = DuplexStream(
            self._callback,
            address_of(self._user_data),
            self._owner,
            devices=(route.source.index, route.sink.index),
            channels=route.channels,
            rate=self._audio.sample_rate,
            frames=self._audio.buffer_frames,
            latency=latency,
            extra_settings=route.extra_settings(),
        )
        if self.real_time:
            stream.ask_alsa_for_real_time()
        return stream

    def _holds(self) -> bool:
        xruns = self._count_xruns()
        return self._run_for(TRIAL_SECONDS, lambda: self._count_xruns() == xruns)

    def _suits_the_drift(self, latency: float) -> bool:
        """ALSA's time stamps show the drift before any probe is spent on too short a buffer."""
        if not self._drift_unknown:
            return True
        readings = []

        def read() -> bool:
            readings.append((self._seconds, self._host.round_trip.seconds))
            return True

        if not self._run_for(DRIFT_TRIAL_SECONDS, read):
            return False
        self._drift_unknown = False
        times, round_trips = np.transpose(readings)
        drift = stamped_drift(times, round_trips, self._period_seconds) if len(times) > 2 else 0.0
        unseen = abs(drift) * DRIFT_TRIAL_SECONDS * self._audio.sample_rate < STAMP_JITTER_FRAMES
        if unseen or latency_for_drift(drift) <= latency:
            return True
        self._allow_for_drift(min(abs(drift), FASTEST_DRIFT))
        return False

    def _allow_for_drift(self, drift: float) -> None:
        if drift <= FASTEST_DRIFT:
            needed, self._lengthened_for_drift = latency_for_drift(drift), True
            *shorter, longest = self._untried
            self._untried = [*(one for one in shorter if float(one) >= needed), longest]

    def _run_for(self, seconds: float, is_well: Callable[[], bool] = lambda: True) -> bool:
        """Wait for so much of the device's time. False if it stalls, or is no longer well."""
        seen, moved = self._seconds, time.monotonic()
        end = seen + seconds
        while seen < end:
            time.sleep(CHECK_SECONDS)
            self._period = max(self._period, self._host.period)
            if self._seconds > seen:
                seen, moved = self._seconds, time.monotonic()
            if not is_well() or time.monotonic() - moved > STALL_SECONDS:
                return False
        return True

    def _refusal(self, error: Exception) -> DeviceError:
        inputs, outputs = self._route.channels
        source, sink = self._route.source, self._route.sink
        device = source if source == sink else f"{source}, with {sink},"
        return DeviceError(
            f"The device {device} would not run {inputs} inputs and {outputs} outputs "
            f"at {self._audio.sample_rate} Hz: {error}. Close any other program that is using it, "
            'or try latency = "high" and buffer_frames = 0 under [audio].'
        )
