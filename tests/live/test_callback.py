"""The compiled callback, called as PortAudio would call it, with no stream."""

import ctypes
import gc
import re
import threading
import tracemalloc

import numpy as np
import pytest
from numba.core.ccallback import CFunc

from ancrt.compiled.state import address_of
from ancrt.controllers.settings import make_settings
from ancrt.engine.supervisor import Supervisor
from ancrt.engine.telemetry import Command, RunInfo
from ancrt.errors import InputError
from ancrt.live.callback import Host, compiled_callback
from ancrt.live.player import Player
from ancrt.live.route import channels_needed
from ancrt.live.watchdog import Watchdog
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.model import PathModel
from ancrt.profiles.schema import AudioTable
from ancrt.readers.sound import Sound
from ancrt.runs.run_writer import RunWriter

RATE, RATIO = 48000, 3
POINTER, LONG = ctypes.c_void_p, ctypes.c_ulong
PA_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, POINTER, POINTER, LONG, POINTER, LONG, POINTER)


class Card:
    """Stands in for PortAudio. The engine is frozen with the filter `speaker = -gain · x`."""

    def __init__(self, gain=1.0, limit=1.0, play=None, ratio=RATIO, frozen=True, **wiring):
        weights = np.zeros((1, 20))
        weights[0, 0] = gain
        model = PathModel(RATE // ratio, np.array([[[0, 0, 1.0]]]))
        settings = make_settings("fxnlms", "paper", {"taps": 20})
        self.supervisor = Supervisor(
            RATE // ratio,
            model.layout,
            settings,
            model=model,
            weights=weights,
            guards=False,
            limit=limit,
        )
        self.supervisor.engine.frozen = frozen
        audio = AudioTable(device="card", sample_rate=RATE, **wiring)
        self.host = Host(
            self.supervisor.engine, audio, ratio, Player(play, RATE, -20), channels_needed(audio)
        )
        self.host.engage()
        self.function = PA_CALLBACK(compiled_callback().address)

    def call(self, heard, flags=0, round_trip=0.0):
        heard = np.ascontiguousarray(heard, np.float32)
        played = np.full((len(heard), self.host.output_width), np.nan, np.float32)
        times = np.array([5.0, 5.0, 5.0 + round_trip])
        arguments = heard.ctypes.data, played.ctypes.data, len(heard), times.ctypes.data, flags
        assert self.function(*arguments, address_of(self.host)) == 0
        return played


def noise(frames, channels=2):
    return 0.1 * np.random.default_rng(0).standard_normal((frames, channels))


def tone(hertz, frames=RATE // 2):
    return np.sin(2 * np.pi * hertz * np.arange(frames) / RATE)


def test_the_result_does_not_depend_on_how_frames_are_grouped():
    heard, card = noise(3000), Card(frozen=False)
    pieces = [card.call(piece) for piece in np.split(heard, [1, 1, 3, 35, 36, 1000, 1064])]
    assert np.array_equal(np.concatenate(pieces), Card(frozen=False).call(heard))


def test_channels_are_wired_as_the_profile_says_and_the_rest_are_silent():
    card = Card(ratio=1, reference_input=4, error_inputs=[2], speaker_outputs=[3])
    heard = noise(500, 4).astype(np.float32)
    played = card.call(heard)
    assert np.allclose(played[:, 2], -heard[:, 3])
    assert not played[:, :2].any()
    assert np.allclose(card.supervisor.poll().reference, heard[:, 3])


@pytest.mark.parametrize("ratio", [2, 3, 12])
def test_a_tone_passes_the_rate_filters_quickly_and_with_no_image(ratio):
    hertz = 200
    played = Card(ratio=ratio).call(np.column_stack([0.5 * tone(hertz)] * 2))[-RATE // 4 :, 0]
    spectrum = np.fft.rfft(played) / np.fft.rfft(-0.5 * tone(hertz)[-RATE // 4 :])[hertz // 4]
    delay = -np.angle(spectrum[hertz // 4]) / (2 * np.pi * hertz) * RATE / ratio
    assert abs(spectrum[hertz // 4]) == pytest.approx(1, abs=0.01)
    assert 0 < delay < 3.2  # control samples
    assert np.abs(np.delete(spectrum, hertz // 4)).max() < 10 ** (-50 / 20)


def test_sound_above_the_control_band_does_not_alias_into_it():
    played = Card().call(np.column_stack([0.5 * tone(15800)] * 2))
    assert np.abs(played[1000:]).max() < 0.5 * 10 ** (-50 / 20)


def test_the_interpolator_never_overshoots_the_limit():
    square = 0.9 * np.sign(tone(300))
    peak = np.abs(Card(gain=5, limit=0.3).call(np.column_stack([square] * 2))).max()
    assert 0.299 < float(peak) <= 0.3


@pytest.mark.parametrize("sample", [1.0, -1.0, np.nan, np.inf, 1e30])
def test_a_bad_sample_counts_as_clipping_and_never_reaches_the_speaker(sample):
    card, heard = Card(), noise(600)
    heard[301, 0] = sample  # between two control samples
    assert np.abs(card.call(heard)).max() < 1
    assert card.supervisor.poll().frame.clipped[:2] == [True, False]
    assert card.call(noise(600)).any()
    assert card.supervisor.poll().frame.clipped[:2] == [False, False]


def test_xruns_are_counted_and_do_not_mute():
    card = Card()
    played = [card.call(noise(60), flags) for flags in (0, 2, 4, 16, 6)]  # 16 is priming
    assert card.host.xruns == 3
    assert played[-1].any()


@pytest.mark.parametrize(("shift", "slips"), [(0, 0), (-32, 1), (32, 1)])
def test_a_slip_of_one_period_is_seen_through_jitter(shift, slips):
    card, random, seen = Card(), np.random.default_rng(0), 0
    for call in range(3000):
        frames = 200 + random.uniform(-12, 12) + shift * (call > 1000)
        card.call(np.zeros((32, 2)), round_trip=frames / RATE)
        seen += call % 75 == 0 and card.host.round_trip.slipped(32 / RATE)
    assert seen == slips


@pytest.mark.parametrize("ppm", [300, -300])
def test_the_creep_of_two_clocks_is_no_slip(ppm):
    card, seen = Card(), 0
    for call in range(8000):
        card.call(np.zeros((32, 2)), round_trip=(200 + 32 * (call * ppm / 1e6 % 1)) / RATE)
        seen += call % 75 == 0 and call > 10 and card.host.round_trip.slipped(32 / RATE)
    assert seen == 2


def test_a_stream_on_trial_is_silent_and_leaves_the_engine_alone():
    card = Card()
    card.host.engaged = False
    assert not card.call(noise(600)).any()
    assert (card.host.frames, card.supervisor.engine.ring.written) == (600, 0)


def test_the_speaker_goes_silent_when_python_stops_attending():
    card = Card()
    assert card.call(noise(5 * RATE + 1))[-100:].any()
    assert not card.call(noise(RATE // 10))[-100:].any()
    assert card.host.attend()
    assert card.call(noise(RATE // 10))[-100:].any()
    assert not card.host.attend()


@pytest.mark.parametrize("command", [Command.OFF, Command.TOGGLE])
@pytest.mark.parametrize("attended_first", [False, True])
def test_the_users_off_stays_off_after_the_callbacks_own(command, attended_first):
    card = Card()
    card.call(noise(5 * RATE + 1))
    assert not card.call(noise(RATE // 10))[-100:].any()
    if attended_first:
        card.host.attend()
    card.supervisor.command(command)
    card.host.attend()
    assert not card.call(noise(RATE // 10)).any()
    assert not card.supervisor.poll().frame.control_on
    card.supervisor.command(Command.ON)
    assert card.call(noise(RATE // 10))[-100:].any()


def test_a_callback_that_has_run_for_a_year_plays_the_same():
    new, old = Card(frozen=False), Card(frozen=False)
    old.host.frames = old.supervisor.engine.ring.written = 365 * 24 * 3600 * RATE
    old.host.attend()
    assert np.array_equal(old.call(noise(3000)), new.call(noise(3000)))
    assert old.supervisor.poll().frame.levels_db == new.supervisor.poll().frame.levels_db


def test_a_played_noise_loops_at_its_level_and_fades():
    card = Card(play=Sound.from_array(tone(100, 24000)[::3], 16000, "tone"), primary_output=2)
    assert not card.call(noise(100))[:, 1].any()
    card.host.player.playing = True
    seconds = []
    for second in range(14):  # longer than the ring
        card.host.player.playing = second < 13
        seconds.append(card.call(noise(RATE))[:, 1])
        card.host.player.refill()
    assert [np.std(second) for second in seconds[1:13]] == pytest.approx([0.1] * 12, rel=0.02)
    assert np.abs(np.diff(np.concatenate(seconds))).max() < 0.003  # the tone itself steps by 0.002
    assert not seconds[-1][RATE // 10 :].any()


def test_a_noise_too_short_to_loop_is_refused():
    with pytest.raises(InputError, match="click is too short"):
        Player(Sound.from_array(np.ones(5), RATE, "click"), RATE)


@pytest.mark.parametrize("controller", ["tnkp-fxfonspn", "fxnewton"])
def test_the_callback_and_controllers_link_to_no_allocator_or_lock(controller):
    Supervisor(16000, ChannelLayout(), make_settings(controller))
    compiled_callback()
    functions = [each for each in gc.get_objects() if type(each) is CFunc]
    assert len(functions) >= 3  # the callback, and the controller's two halves
    mathematics = r"llvm\..*|(sqrt|exp|exp2|log|log2|log10|pow|sin|cos|sinh|cosh|tanh)f?"
    for function in functions:
        for caller, callees in calls_out_of(function._library._get_module_for_linking()).items():
            if not caller.startswith("cfunc."):  # numba's wrapper, which would report an exception
                assert not [name for name in callees if not re.fullmatch(mathematics, name)], caller


def calls_out_of(module):
    outside = {function.name for function in module.functions if function.is_declaration}
    return {
        function.name: outside & set(re.findall(r"@([\w.]+)\(", str(function)))
        for function in module.functions
        if not function.is_declaration
    }


def frames_done_while_python_is_locked(prototype):
    """Start one long call on another thread, and then keep the interpreter's lock for a while."""
    card, heard = Card(frozen=False), noise(60 * RATE).astype(np.float32)
    card.function = prototype(compiled_callback().address)
    audio = threading.Thread(target=card.call, args=[heard])
    audio.start()
    while not (before := card.host.frames):
        pass
    ctypes.PyDLL(None).usleep(300_000)  # a PyDLL keeps the lock
    after = card.host.frames
    audio.join()
    return after - before


def test_the_callback_runs_while_python_is_locked():
    assert frames_done_while_python_is_locked(PA_CALLBACK) > RATE // 10


def test_a_callback_that_held_the_lock_would_be_seen():
    holding = ctypes.PYFUNCTYPE(PA_CALLBACK._restype_, *PA_CALLBACK._argtypes_)
    assert frames_done_while_python_is_locked(holding) == 0


def test_ten_minutes_with_recording_on_take_no_more_memory(tmp_path):
    card, heard, peaks = Card(ratio=12), noise(RATE).astype(np.float32), []
    info = RunInfo("live", "card", "none", "fxnlms", "paper", RATE // 12, 1, 1)
    writer = RunWriter(tmp_path, info, {})
    tracemalloc.start()
    for _minute in range(10):
        tracemalloc.reset_peak()
        for _second in range(60):
            card.host.attend()
            card.call(heard)
            writer.add(card.supervisor.poll())
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert writer.finish(None).samples == 600 * info.rate
    assert card.host.stopwatch.summary()["stages"]["controlling"]["calls"] == 600
    assert min(peaks[-3:]) < max(peaks[:3]) + 100_000


def test_the_watchdog_tells_a_stall_from_a_suspended_program():
    card = Card()
    watchdog = Watchdog(card.host, RATE, "card", now=0)
    assert watchdog.check(True, now=60) is None
    card.call(noise(10))
    assert [watchdog.check(True, now) for now in (61, 62, 62.9)] == [None] * 3
    assert "card stopped calling back" in str(watchdog.check(True, now=64))


@pytest.mark.parametrize(("lag", "dead"), [(0, True), (100, False)])
def test_the_watchdog_tells_a_dead_device_from_a_silent_duct(lag, dead):
    card, heard = Card(), noise(3 * RATE)
    heard[1000:, 0] = heard[1000 + lag :, 1] = 0
    watchdog = Watchdog(card.host, RATE, "card", now=0)
    card.call(heard)
    assert ("only zeros" in str(watchdog.check(True, now=3))) == dead
