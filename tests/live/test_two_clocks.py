"""A run through real PortAudio, on two made-up ALSA devices whose clocks differ by 100 ppm."""

import numpy as np
from alsa_card import AFTER, BEFORE, BUFFER

from ancrt.runs.run_folder import open_run

PROFILE = '[audio]\ninput_device = "Desk microphone"\noutput_device = "Shelf speaker"\n'
SETTLING_SECONDS, HELD_SECONDS, HELD_DB = 4, 60, 20
SLIP_SECONDS = 3  # a slip takes up to 1.5 s to put right, which may touch three of those scored


def test_a_hum_stays_20_db_down_for_a_minute_through_the_drift_and_a_slip(bench, card):
    card.set(ppm=100, hum=1)
    program = bench.run("--duration", SETTLING_SECONDS + HELD_SECONDS + 1, profile=PROFILE)
    assert bench.finish(program) == 0, program.output
    tenths = card.tenths[-10 * HELD_SECONDS - 16 : -16]  # it ends before the fade-out
    before, after = tenths[:, [BEFORE, AFTER]].reshape(HELD_SECONDS, 10, 2).sum(axis=1).T
    removed_db = 10 * np.log10(before / after)
    print("each second:", removed_db.round(), program.output)
    assert open_run(program.out).summary["xruns"] == 1  # the input's buffer has filled once
    assert len(set(tenths[:, BUFFER])) == 1
    assert np.count_nonzero(removed_db < HELD_DB) <= SLIP_SECONDS
    assert removed_db.min() > -3
