import gc

import made_up_run
import numpy as np
import pytest
from made_up_run import TRIP, open_writer, record, run_info

from ancrt.engine.telemetry import Event
from ancrt.runs import run_writer
from ancrt.runs.run_folder import open_run
from ancrt.ui.monitor import monitor, updates
from ancrt.ui.outcome import print_outcome


@pytest.fixture(autouse=True)
def _flush_at_once(monkeypatch):
    monkeypatch.setattr(run_writer, "FLUSH_SECONDS", 0)


def test_it_follows_a_run_as_it_is_recorded_and_ends_with_it(tmp_path):
    info = run_info("live", seconds=1.2)
    writer, coming = open_writer(tmp_path, info), list(made_up_run.updates(info))
    watched = updates(open_run(tmp_path))
    for update in coming[:3]:
        writer.add(update)
        assert next(watched).frame == update.frame
        np.testing.assert_allclose(next(watched).residual, update.residual, atol=1e-7)
    for update in coming[3:]:
        writer.add(update)
    writer.finish(None)
    rest = [update.frame for update in watched]
    assert [event for frame in rest for event in frame.events] == [TRIP]
    assert rest[-1].time == 1.2


def test_a_finished_run_ends_with_its_result_and_failure(tmp_path, capsys):
    monitor(record(tmp_path, run_info("live"), measured_db=-19.0, failure="It howled."), True)
    text = capsys.readouterr().out
    assert "20.0 dB quieter (estimate)" in text
    assert "19.0 dB quieter with control on" in text
    assert str(tmp_path / "residual.wav") in text
    assert "It howled." in text


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_killed_run_is_named_as_such(tmp_path, capsys):
    writer = open_writer(tmp_path, run_info())
    for update in made_up_run.updates(run_info()):
        writer.add(update)
    del writer
    gc.collect()
    monitor(open_run(tmp_path), True)
    text = capsys.readouterr().out
    assert "20.0 dB quieter" in text
    assert "ended without saving" in text


@pytest.mark.parametrize(("toggles", "noted"), [([1, 2], False), ([1], True), ([1, 3.5], True)])
def test_the_result_says_when_control_was_off_for_part_of_it(tmp_path, capsys, toggles, noted):
    writer = open_writer(tmp_path, run_info())
    for update in made_up_run.updates(run_info(), gain=0.2):
        update.frame.events = [
            Event(time, "toggle", "") for time in toggles if time == update.frame.time
        ]
        writer.add(update)
    print_outcome(writer.finish(None))
    assert ("Control was off" in capsys.readouterr().out) == noted
