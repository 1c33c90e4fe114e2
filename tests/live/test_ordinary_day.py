"""Live on the virtual duct, the stream slips, the knob turns, and the fan stops and starts."""

import os

import numpy as np
import pytest

from ancrt.live.virtual.device import profile_duct
from ancrt.profiles.profile import load_profile
from ancrt.readers.shipped import shipped

SLIP, KNOB, STOP, RESTART, END = 15, 21, 27, 30, 39  # seconds from the probe's first sound
CHANGES = f"""
changes = [
    {{start = {SLIP}, slip_ms = 0.5}},
    {{start = {KNOB}, seconds = 0.3, volume_db = -4}},
    {{start = {STOP}, seconds = 1, fan = 0}},
    {{start = {RESTART}, seconds = 1, fan = 1}},
]
"""
SCORED_SECONDS = 2
LEAST_DB, ALLOWED_LOSS_DB = 15, 3


def on_half_a_core(bench, *arguments):
    """Every thread of the program shares one core with a busy loop of the same priority."""
    pinned = f"import os; os.sched_setaffinity(0, [{max(os.sched_getaffinity(0))}])\n"
    bench.python(pinned + "while True: pass")
    return bench.python(pinned + "from ancrt.cli.main import main; main()", *arguments)


@pytest.mark.parametrize("half_core", [False, True], ids=["unhindered", "half-core"])
def test_a_slip_a_knob_and_a_fan_stop_each_end_near_the_level_before(bench, tmp_path, half_core):
    text = (shipped("hw_profiles") / "warming-duct.toml").read_text(encoding="utf-8")
    text = text[: text.index("[[duct.changes]]")].replace("flow = 0", "flow = 4") + CHANGES
    (file := tmp_path / "day.toml").write_text(text, encoding="utf-8")
    duct = bench.serve(profile_duct(load_profile(file), 48000, print))
    arguments = "run", "--profile", file, "--out", "run"
    program = on_half_a_core(bench, *arguments) if half_core else bench.start(*arguments)
    bench.wait(program, lambda: "slip_ms 0.5" in duct.changed_conditions())
    began = duct.seconds - SLIP - 0.2  # a little early, so that no span reaches the next change
    bench.wait(program, lambda: duct.seconds >= began + END)
    assert duct.changed_conditions() == ", fan 1, volume_db -4, slip_ms 0.5"
    program.end()
    ends = began + np.array([SLIP, KNOB, STOP, END])
    removed_db = np.array([-duct.change_db(end - SCORED_SECONDS, end) for end in ends])
    print("before, and after the slip, the knob and the stop:", removed_db.round(1), program.output)
    assert removed_db.min() > LEAST_DB
    assert (np.maximum.accumulate(removed_db) - removed_db).max() < ALLOWED_LOSS_DB
