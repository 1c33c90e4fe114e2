"""A virtual microphone in the modelled bedroom, through real PortAudio."""

import numpy as np

from ancrt.live.virtual.device import profile_duct
from ancrt.profiles.profile import load_profile
from ancrt.readers.sound import Sound

RATE = 16000


def test_it_is_calibrated_and_lost_and_the_hum_stays_15_db_down_there(bench):
    time = np.arange(120 * RATE) / RATE
    hum = sum(0.1 / order * np.sin(2 * np.pi * 100 * order * time + order) for order in (1, 2, 3))
    room = profile_duct(load_profile("bedroom"), RATE, print)
    duct = bench.serve(room, Sound.from_array(hum, RATE))
    program = bench.start("run", "--profile", "bedroom", "--out", "run")
    bench.wait(program, lambda: any(event["kind"] == "calibrated" for event in program.events))
    duct.remove_virtual_microphones()
    bench.control_for(program, 10)
    seconds = duct.seconds - np.arange(1, 6)
    assert max(duct.change_db(start, start + 1) for start in seconds) < -15, program.output
    assert "may be taken away" in program.output
    assert len(program.frames[-1]["tones"]) == 3
