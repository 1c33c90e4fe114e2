"""Neither the time that a run has lasted nor a stall changes its results, work or memory."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from closed_loop import LONG, RATE, ClosedLoop, band, delay_duct, speaker_changed, white
from echo_duct import echo_duct
from hypothesis import given
from hypothesis import strategies as st

from ancrt.dsp.ring import Ring

YEAR = 365 * 24 * 3600 * 48000  # samples


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def slipped(loop):
    noise, hiss = band(6, 80, 1500), white(6, seed=1) / 300
    loop.play(noise[: 3 * RATE], hiss[: 3 * RATE]).move(speaker_changed(echo_duct(), late=3))
    return loop.play(noise[3 * RATE :], hiss[3 * RATE :])


@pytest.mark.parametrize("controller", LONG)
def test_a_run_whose_counters_start_at_a_year_does_as_a_new_one(controller, monkeypatch):
    options = {"model": None, "first_noise": band(4, 80, 1500, seed=2)}
    new, build = slipped(ClosedLoop(echo_duct(), controller, **options)), Ring.__init__

    def build_aged(ring, *shape):
        build(ring, *shape)
        ring.written = YEAR

    monkeypatch.setattr(Ring, "__init__", build_aged)
    old = ClosedLoop(echo_duct(), controller, **options)
    monkeypatch.setattr(old.supervisor, "_samples", YEAR)
    slipped(old)
    assert old.supervisor.engine.ring.written == YEAR + new.supervisor.engine.ring.written
    assert {*old.kinds, "held-back"} == {*new.kinds, "held-back"}  # reviews go by the count
    assert old.said("step")[0].time - YEAR / RATE == pytest.approx(new.said("step")[0].time)
    for start in (2, 5):
        assert old.removed_db(start, start + 1) > new.removed_db(start, start + 1) - 2 > 20


@given(st.sampled_from([0, 100, YEAR]), st.integers(0, 40), st.integers(0, 40), st.integers(0, 40))
def test_a_ring_gives_what_it_still_holds_and_zeros_for_the_rest(first, written, back, count):
    ring = Ring(16, 1)
    for frame in range(first, first + written):
        ring.frames[frame % 16] = frame - first + 1
    ring.written, start = first + written, max(written - back, 0)
    stop = min(start + count, written)
    wanted = [frame + 1 if written - frame < 16 else 0 for frame in range(start, stop)]
    assert ring.read(first + start, first + stop)[:, 0].tolist() == wanted


def test_a_read_across_the_rings_end_gives_numpy_no_index_that_grows_with_uptime():
    """numpy wraps an index by repeated subtraction."""
    largest = []

    class Watched(np.ndarray):
        def __getitem__(self, index):
            largest.append(index.stop or 0 if isinstance(index, slice) else np.max(index))
            return np.asarray(self)[index]

        def take(self, indices, *_, **__):
            largest.append(np.max(indices))
            return np.asarray(self)[np.asarray(indices) % len(self)]

    ring = SimpleNamespace(frames=np.arange(16.0)[:, None].view(Watched), mask=15, written=YEAR + 2)
    assert Ring.read(ring, YEAR - 2, YEAR + 2)[:, 0].tolist() == [14, 15, 0, 1]
    assert max(largest) <= 32


def test_a_long_stall_takes_no_more_memory_than_a_short_one_and_control_goes_on():
    peaks, rate = [], 2000
    for seconds in (20, 200):
        loop = ClosedLoop(delay_duct(rate=rate), "fxnewton", {"taps": 64}).play(white(2, 0, rate))
        loop.stall(white(seconds, 1, rate))
        peaks.append(peak_bytes(loop.supervisor.poll))
        assert loop.play(white(1, 2, rate)).removed_db() > 30
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("switch_db", [-200, -6], ids=["awaiting the switch", "after it"])
def test_samples_do_not_pile_up(switch_db):
    rate, held = 1000, []
    values = {"taps": 64, "switch_db": switch_db}
    loop = ClosedLoop(delay_duct(rate=rate), "tnkp-fxfonspn", values)

    def run():
        for poll in range(75):
            loop.stall(white(4, poll, rate))
            assert loop.supervisor.poll().frame.switched == (switch_db > -200)
            held.append(tracemalloc.get_traced_memory()[0])

    peak_bytes(run)
    assert min(held[-15:]) < max(held[:25]) + 200_000  # one track's extra 140 s is 560 kB
