"""The paths are followed live, while the virtual duct warms by 15 °C in 30 s."""

import numpy as np
import pytest

from ancrt.live.virtual.device import profile_duct
from ancrt.profiles.profile import load_profile
from ancrt.readers.shipped import shipped
from ancrt.runs.run_folder import open_run

START, SECONDS = 16, 30  # of the warming, from the probe's first sound; probing takes about 13 s
LEAST_DB = 18


def test_the_speaker_is_never_muted_and_every_second_is_18_db_quieter(bench, tmp_path):
    text = (shipped("hw_profiles") / "warming-duct.toml").read_text(encoding="utf-8")
    text = text.replace("start = 20", f"start = {START}")
    (file := tmp_path / "warming.toml").write_text(text, encoding="utf-8")
    duct = bench.serve(profile_duct(load_profile(file), 48000, print))
    program = bench.start("run", "--profile", file, "--out", "run")
    bench.control_for(program, 0.1)
    assert duct.changed_conditions() == ", temperature 20"
    bench.wait(program, lambda: duct.changed_conditions() != ", temperature 20")
    began, changes_db = duct.seconds, []
    for second in range(1, SECONDS + 2):
        bench.wait(program, lambda end=began + second: duct.seconds >= end)
        changes_db.append(duct.change_db(began + second - 1, began + second))
    assert duct.changed_conditions() == ", temperature 35"
    program.end()
    print(np.round(changes_db, 1), program.output)
    assert max(changes_db) < -LEAST_DB
    assert not [event for event in program.events if event["guard"] or event["kind"] == "listened"]
    summary = open_run(program.out).summary
    assert summary["moved"]["warming_celsius"] == pytest.approx(15, abs=1)
    assert summary["stream"]["buffers_ms"] < 100
