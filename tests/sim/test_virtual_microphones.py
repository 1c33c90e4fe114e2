"""A microphone that is taken away, in a `Canceller`, in a replay and in a modelled room."""

import html
from pathlib import Path

import numpy as np
import pytest
from closed_loop import band, fall_db, white

import ancrt
from ancrt.sim.quiet_zone import quiet_zone

RATE, BLOCK = 2000, 20
TIME = np.arange(30 * RATE) / RATE
HUM = sum(0.02 / order * np.sin(2 * np.pi * 70 * order * TIME) for order in (1, 2))


def taps(*echoes):
    path = np.zeros(90)
    for place, size in echoes:
        path[place] = size
    return path


# Silence at the first microphone leaves much at the second, which is the virtual one.
PRIMARY = np.array([taps((50, 0.8)), taps((56, 0.7), (70, 0.2))])
SECONDARY = np.array([[taps((34, 0.3))], [taps((24, 0.5), (33, -0.1))]])
DUCT = ancrt.Duct("two places", RATE, PRIMARY, SECONDARY)


def removed_db(run):
    """At the second microphone, from the speaker's file."""
    before = run.read("disturbance")[:, -1]
    after = before + np.convolve(run.read("speaker")[:, 0], SECONDARY[1, 0])[: len(before)]
    return fall_db(before[-2 * RATE :], after[-2 * RATE :])


@pytest.mark.parametrize("left", [0.0, 1.0, np.nan])
def test_once_control_begins_its_column_may_hold_anything_also_through_a_recovery(left):
    canceller = ancrt.Canceller(RATE, references=0, virtual_microphones=1)
    before = np.column_stack([np.convolve(HUM, path)[: len(HUM)] for path in PRIMARY])
    after, gone = np.pad(before, ((0, 200), (0, 0))), False
    hiss = np.column_stack([white(30, seed, RATE) for seed in (1, 2)]) / 500
    for start in range(0, len(HUM), BLOCK):
        gone |= canceller.stage == "controlling"
        errors = after[start : start + BLOCK] + hiss[start : start + BLOCK]
        errors[:, 1] = left if gone else errors[:, 1]
        drive = canceller.process(np.zeros((BLOCK, 0)), errors)[:, 0]
        for microphone, (path,) in enumerate(SECONDARY * (-1 if start > 19 * RATE else 1)):
            after[start : start + BLOCK + 89, microphone] += np.convolve(drive, path)
    for span in (slice(17 * RATE, 19 * RATE), slice(29 * RATE, 30 * RATE)):
        assert fall_db(before[span, 1], after[span, 1]) > 15
    kinds = [event.kind for event in canceller.events]
    assert (kinds.count("identified"), kinds.count("calibrated")) == (2, 1)


def test_with_a_reference_broadband_noise_is_cancelled_there(tmp_path):
    noise = band(8, 60, 600, rate=RATE)
    run = ancrt.replay(noise, DUCT, virtual_microphones=1, out=tmp_path / "virtual")
    assert (run.info.microphones, run.info.virtual) == (1, True)
    assert removed_db(run) == pytest.approx(-run.anr_db, abs=0.5)
    assert removed_db(run) > 25
    with pytest.raises(ancrt.InputError, match="at least one has to stay"):
        ancrt.replay(noise, DUCT, virtual_microphones=2)


def test_a_saved_model_needs_no_second_visit(tmp_path, monkeypatch):
    options = {"virtual_microphones": 1, "no_reference": True}
    first = ancrt.replay(HUM[: 8 * RATE], DUCT, out=tmp_path / "first", **options)
    monkeypatch.delattr("ancrt.paths.identification.calibration._listen")
    options["secondary_model"] = first.folder
    assert removed_db(ancrt.replay(HUM[: 8 * RATE], DUCT, out=tmp_path / "again", **options)) > 25


def test_a_place_that_the_others_cannot_predict_is_refused_with_the_cure(tmp_path):
    unrelated = np.column_stack([white(25, seed, RATE) for seed in (1, 2)])
    speakers = ancrt.Duct("speakers", RATE, None, SECONDARY)
    run = ancrt.replay(None, speakers, disturbance=unrelated, virtual_microphones=1, out=tmp_path)
    assert "closer to it" in run.summary["failure"]
    assert not run.read("speaker").any()


def test_the_bedroom_gets_quiet_at_the_pillow_and_the_report_maps_how_far(
    command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    status, output, _ = command("replay substation --profile bedroom --out run")
    assert status == 0
    assert "may be taken away" in output
    assert "100.0 Hz" in output
    run = ancrt.open_run("run")
    assert run.anr_db < -10
    zone = quiet_zone(run)
    column, row = (
        np.abs(one - at).argmin() for one, at in zip(zone[2:4], zone.centre[:2], strict=True)
    )
    assert zone.change_db[row, column] < -10
    assert np.mean(zone.change_db < -10) < 0.05
    assert zone.change_db.max() > 3
    assert command("report run")[0] == command("doctor run")[0] == 0
    page = html.unescape(Path("run/report.html").read_text(encoding="utf-8"))
    assert all(words in page for words in ("The quiet zone", "Fall (dB)", "virtual microphone"))
    assert command("export run")[0] == 2


@pytest.mark.parametrize(
    ("room", "words"),
    [
        ("noise = [5, 1, 1]", "outside a room"),
        ("noise = [2, 2, 1]", "Move them apart"),
        ("noise = [1, 1]", "room.noise"),
    ],
)
def test_a_room_that_cannot_be_is_refused(command, tmp_path, room, words):
    (file := tmp_path / "room.toml").write_text(
        f"format = 1\n[room]\nsize = [4, 3, 2.5]\n{room}\n"
        "speakers = [[1, 2, 1]]\nmicrophones = [[2, 2, 1]]\n"
    )
    status, _, errors = command(f"replay substation --profile {file}")
    assert (status, words in " ".join(errors.split())) == (2, True)
