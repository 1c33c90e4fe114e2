"""The search and the back-off, on a mock of a driver and in made-up time."""

from types import SimpleNamespace

import numpy as np
import pytest

from ancrt.live import stream
from ancrt.live.devices import Device
from ancrt.live.round_trip import RoundTrip
from ancrt.live.route import Route
from ancrt.profiles.schema import AudioTable

RATE = 48000
UNFLAGGING = ["ASIO", "Windows WASAPI", "Windows WDM-KS"]


class Driver:
    """It calls back in periods of a third of its buffer. Under `needs`, it loses a share."""

    def __init__(self, monkeypatch, host_api, needs=0.0, loss=0.0, ppm=0, two_devices=False):
        self.needs, self.loss, self.ppm = needs, loss, ppm
        self.now = self.made = self.late_until = 0.0
        self.random = np.random.default_rng(0)
        self.host = SimpleNamespace(frames=0, period=0, xruns=0, round_trip=RoundTrip())
        clock = SimpleNamespace(sleep=self.sleep, monotonic=self.time, perf_counter=self.time)
        monkeypatch.setattr(stream, "time", clock)
        monkeypatch.setattr(stream, "DuplexStream", self.open)
        source = Device(0, "card", host_api, 2, 2, RATE)
        sink = Device(1, "other", host_api, 0, 2, RATE) if two_devices else source
        route, audio = Route(source, sink, (2, 2)), AudioTable(device="card")
        self.stream = stream.TunedStream(route, audio, self.host, None, (0, RoundTrip()))
        self.stream.start()

    def time(self):
        return self.now

    def open(self, *_, latency, **__):
        self.latency, self.period = latency, round(latency * RATE / 3)
        idle = dict.fromkeys(["start", "close", "ask_alsa_for_real_time"], lambda *_: None)
        return SimpleNamespace(seconds=2 * latency, **idle)

    def sleep(self, seconds):
        seconds *= self.random.uniform(1, 1.5)
        self.now += seconds
        share = 1 - self.loss * (self.latency < self.needs)
        self.made += seconds * RATE * share * (1 - self.ppm / 1e6)
        while self.now >= self.late_until and self.made >= self.period:
            self.made -= self.period
            self.host.frames, self.host.period = self.host.frames + self.period, self.period
            stamps, creep = self.host.round_trip, round(self.host.frames * self.ppm / 1e6)
            stamps.recent[stamps.calls % 256] = self.latency + creep % self.period / RATE
            stamps.calls += 1

    def struggles_within(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.sleep(0.05)
            if self.stream.is_struggling():
                return True
        return False


@pytest.mark.parametrize("host_api", UNFLAGGING)
@pytest.mark.parametrize("loss", [0.5, 0.03])
def test_the_search_passes_over_buffers_that_lose_frames_with_no_flag(monkeypatch, host_api, loss):
    driver = Driver(monkeypatch, host_api, needs=0.004, loss=loss)
    assert driver.stream.facts.latency == 0.004
    assert not driver.struggles_within(60)
    assert driver.stream.xruns == 0


@pytest.mark.parametrize("host_api", UNFLAGGING)
@pytest.mark.parametrize("loss", [0.5, 0.01])
def test_frames_lost_later_are_counted_and_backed_off_from(monkeypatch, host_api, loss):
    driver = Driver(monkeypatch, host_api, loss=loss)
    assert not driver.struggles_within(20)
    driver.needs = 0.003
    assert driver.struggles_within(5)
    driver.stream.close()
    driver.stream.start()
    assert driver.stream.facts.latency >= 0.0015
    assert driver.stream.xruns >= 3


def test_one_loss_is_one_xrun_and_a_late_callback_that_catches_up_is_none(monkeypatch):
    driver = Driver(monkeypatch, "ASIO")
    driver.late_until = driver.now + 0.15
    driver.struggles_within(5)
    assert driver.stream.xruns == 0
    driver.made -= 0.005 * RATE
    driver.struggles_within(5)
    assert driver.stream.xruns == 1


@pytest.mark.parametrize("ppm", [1000, -1000])
def test_a_card_whose_clock_is_off_loses_no_frames(monkeypatch, ppm):
    driver = Driver(monkeypatch, "Windows WASAPI", ppm=ppm)
    driver.struggles_within(120)
    assert (driver.stream.facts.latency, driver.stream.xruns) == (0.001, 0)


@pytest.mark.parametrize(("ppm", "latency"), [(0, 0.001), (50, 0.003), (-100, 0.006), (350, 0.024)])
def test_two_alsa_devices_get_buffers_in_which_their_drift_slips_rarely(monkeypatch, ppm, latency):
    driver = Driver(monkeypatch, "ALSA", ppm=ppm, two_devices=True)
    assert driver.stream.facts.latency == latency
    assert ("two clocks" in driver.stream.facts.describe()) == bool(ppm)
    assert not driver.struggles_within(120)
    assert driver.stream.xruns <= 7


@pytest.mark.parametrize(
    ("two_devices", "gaps", "latency"),
    [(True, (3.5, 3.5), 0.006), (True, (1, 5), 0.0015), (False, (3, 3), 0.0015)],
)
def test_only_even_slips_between_two_devices_skip_latencies(
    monkeypatch, two_devices, gaps, latency
):
    driver = Driver(monkeypatch, "Core Audio", two_devices=two_devices)
    for gap in (1, *gaps):
        assert not driver.struggles_within(gap)
        driver.host.xruns += 1
    assert driver.struggles_within(1)
    driver.stream.close()
    driver.stream.start()
    assert driver.stream.facts.latency == latency
