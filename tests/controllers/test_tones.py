"""Tones with no reference, behind 20 ms of latency and some echoes."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import LONG, ClosedLoop, band, fall_db, speaker_changed, white
from hypothesis import given, settings
from hypothesis import strategies as st

import ancrt
from ancrt.controllers.tones.caution import Caution
from ancrt.controllers.tones.tone_control import affordable_shares
from ancrt.engine.telemetry import Command
from ancrt.paths.model import PathModel
from ancrt.paths.timing import Timing
from ancrt.paths.tracking.drifting_model import DriftingModel
from ancrt.sim.duct import Duct

RATE = 2000
TIME = np.arange(20 * RATE) / RATE
PATH = np.zeros((1, 1, 200))
PATH[0, 0, [40, 63, 90, 150]] = 0.5, 0.2, -0.15, 0.08
ROOM = Duct("room", RATE, np.ones((1, 1)), PATH).without_reference()
HISS = white(20, 7, RATE) / 300
each_controller = pytest.mark.parametrize("controller", LONG)


def hum(hertz, orders=(1, 2, 3)):
    turns = np.cumsum(np.broadcast_to(hertz, TIME.shape)) / RATE
    return sum(0.03 / order * np.sin(2 * np.pi * order * turns + order) for order in orders)


def play(loop, noise, start, stop, other=HISS):
    span = slice(round(start * RATE), round(stop * RATE))
    return loop.play(noise[span], other[span])


def played(noise, seconds, controller="fxnewton", **options):
    return play(ClosedLoop(ROOM, controller, **options), noise, 0, seconds)


def response(taps, hertz):
    return taps.ravel() @ np.exp(-2j * np.pi * hertz * np.arange(taps.size) / RATE)


@each_controller
def test_each_tone_is_found_listed_and_cancelled(controller):
    loop = played(hum(97.3), 6, controller)
    tones = loop.frames[-1].tones
    assert [tone.hertz for tone in tones] == pytest.approx([97.3, 194.6, 291.9], abs=0.1)
    assert min(tone.fall_db for tone in tones) > 30
    assert loop.removed_db() > 35


def test_a_hum_that_glides_is_followed():
    loop = played(hum(np.interp(TIME, [3, 15], [90, 102])), 12)
    assert loop.removed_db(3, 7) > 9  # it begins abruptly
    assert loop.removed_db(7) > 30
    assert loop.frames[-1].tones[0].hertz == pytest.approx(99, abs=0.2)


def test_a_hum_may_start_and_stop():
    loop = played(hum(100) * np.interp(TIME, [3, 3.3, 8, 8.3], [0, 1, 1, 0]), 13)
    assert loop.removed_db(5.5, 8) > 20
    assert loop.frames[-1].tones == []
    assert not loop.track("speaker", 12).any() or loop.track("speaker", 12).std() < HISS.std()


def test_two_tones_that_beat_are_told_apart(monkeypatch):
    fans = hum(118, [1]) + hum(120.6, [1])
    apart = played(fans, 10).removed_db(-3)
    monkeypatch.setattr("ancrt.controllers.tones.tracker.BEATING_HERTZ", np.inf)
    monkeypatch.setattr("ancrt.controllers.tones.tone_control.AMPLE", 1.0)
    assert apart > max(played(fans, 10).removed_db(-3) + 2, 20)


def test_a_voice_is_left_alone_and_mutes_nothing():
    pitch = 180 + 30 * np.sin(2 * np.pi * 1.3 * TIME) + 15 * np.sin(2 * np.pi * 0.31 * TIME)
    voice = 5 * hum(pitch, [1, 2, 3, 4]) * np.maximum(np.sin(2 * np.pi * 2.1 * TIME), 0)
    other, noise = HISS + voice * (TIME > 4), hum(60, [1, 2])
    loop = play(ClosedLoop(ROOM, "fxnewton"), noise, 0, 14, other)
    left = loop.track("residual", 4)[:, 0] - other[4 * RATE : 14 * RATE]
    assert fall_db(noise[4 * RATE : 14 * RATE], left) > 14
    assert [round(tone.hertz) for tone in loop.frames[-1].tones] == [60, 120]
    assert "listened" not in loop.kinds


def test_a_dither_measures_a_path_that_has_moved():
    noise, moved = hum(100, [1]), speaker_changed(ROOM, 1.2, late=4)  # by 72°
    noise *= np.interp(TIME, [4, 5], [1, 0.6])
    loop = play(played(noise, 4).move(moved), noise, 4, 14)
    ratio = response(loop.supervisor.model.secondary, 100) / response(moved.secondary, 100)
    assert abs(ratio - 1) < 0.5
    assert loop.removed_db() > 25
    assert not loop.trips


def test_a_loop_that_grows_is_doubted_and_a_hum_that_swells_is_not():
    growing, swelling = Caution(), Caution()
    for poll in range(15):
        power = 10 ** (poll / 10)
        growing.update(power, power / 4, 1e-9, 0.0, 0.1)
        swelling.update(power, power / 1000, 1e-9, 0.0, 0.1)
    assert growing.doubt > 0.5
    assert swelling.doubt == 0
    assert growing.calm < growing.left
    assert growing.dither > 100 * swelling.dither


def test_a_frozen_bank_keeps_its_tones():
    noise = hum(100, [1]) + hum(170, [1]) * (TIME > 5) / 4
    loop = play(played(noise, 4).command(Command.HOLD), noise, 4, 9)
    assert [round(tone.hertz) for tone in loop.frames[-1].tones] == [100]
    assert len(play(loop.command(Command.ADAPT), noise, 9, 13).frames[-1].tones) == 2


def test_the_predictor_plays_where_it_beats_the_tones():
    quick = replace(ROOM, secondary=np.eye(1, 8, 2)[None] / 2).without_reference()
    loop = ClosedLoop(quick, "fxnewton", {"weighting": "flat"}).play(band(8, 60, 200, rate=RATE))
    assert loop.removed_db() > 8
    assert loop.frames[-1].tones == []


def test_too_little_headroom_is_shared_out_and_named():
    loop = played(hum(100), 6, limit=0.05)
    assert "headroom" in loop.frames[-1].held_back
    assert not any(frame.clipped[-1] for frame in loop.frames[-20:])
    assert loop.removed_db() > 3


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(*[st.floats(0.01, 1)] * 2), min_size=2, max_size=6), st.floats(0.01, 1))
def test_no_other_shares_within_the_bound_leave_less(tones, share):
    amplitudes, powers = np.transpose(tones)
    shares = affordable_shares(amplitudes, powers, share * amplitudes.sum())
    assert shares @ amplitudes == pytest.approx(share * amplitudes.sum())
    assert powers @ (1 - shares) ** 2 <= powers.sum() * (1 - share) ** 2 + 1e-9


def test_the_model_follows_two_clocks_by_their_drift():
    drifting = DriftingModel(PathModel(RATE, PATH, references=0, timing=Timing(1e-4)), True)
    drifting.update(30_000)
    assert response(drifting.model.secondary, 100) == pytest.approx(
        response(np.pad(PATH.ravel(), (3, 0)), 100), abs=1e-3
    )


SPEED = np.interp(TIME, [3, 9], [25, 55])  # turns a second


@each_controller
@pytest.mark.parametrize("pulses", [1, 4])
def test_a_tachometers_orders_are_followed_through_a_run_up(controller, pulses):
    square = np.where(np.cumsum(pulses * SPEED) / RATE % 1 < 0.3, 1.0, 0.0)  # at full scale
    duct, noise = Duct("cabin", RATE, None, np.eye(1, 30, 12) / 2), hum(SPEED, [2, 3.5])
    loop = ClosedLoop(duct, controller, {"tachometer": pulses}, model=None, first_noise=square)
    loop.play_recorded(square[: 9 * RATE], (noise + HISS)[: 9 * RATE, None])
    assert [tone.order for tone in loop.frames[-1].tones] == pytest.approx([2, 3.5], abs=0.02)
    assert loop.removed_db(4) > 18


def test_a_column_of_turns_a_minute_serves_as_a_tachometer(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.column_stack([TIME, 60 * SPEED, hum(SPEED, [2, 4]) + HISS])[: 9 * RATE]
    np.savetxt("take.csv", rows, "%.7f", ",", header="time_s,rpm,microphone", comments="")
    np.savez("S.npz", S=np.eye(1, 30, 12)[0] / 2, fs=RATE)
    pair = "--disturbance take.csv:2 --secondary S.npz --rpm --out run"
    status, _, errors = command(f"replay take.csv:2 {pair}")
    assert (status, "no shaft's speed" in errors) == (2, True)
    assert command(f"replay take.csv:1 {pair}")[0] == 0
    assert ancrt.open_run("run").anr_db < -25
    assert "tachometer" in command("export run")[2]


@pytest.mark.parametrize(("references", "name"), [(0, "fxnewton"), (1, "nkp-fxnspn")])
def test_a_tachometer_that_cannot_be_used_is_refused(references, name):
    chosen = ancrt.controller(name).model_copy(update={"tachometer": 1})
    with pytest.raises(ancrt.InputError, match="tachometer"):
        ancrt.Canceller(RATE, references=references, controller=chosen)
