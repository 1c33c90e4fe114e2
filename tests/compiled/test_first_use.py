"""Compiling takes seconds, so a run does all of it before any speaker plays."""

import subprocess
import sys

# In a process of its own, where nothing has been compiled or loaded yet.
RUNS = """
import numpy as np
import ancrt
from ancrt.compiled.code_store import CodeStore

RATE, BLOCK, LEAD = 4000, 16, 40
time = np.arange(12 * RATE + LEAD) / RATE
noise = 0.004 * np.random.default_rng(0).standard_normal((2, len(time))).T
noise += 0.02 * np.sin(2 * np.pi * 100 * time)[:, None]
cancellers = [ancrt.Canceller(RATE, references=count) for count in range(3)]

load = CodeStore.load_overload  # asked once for each signature, whether or not it is stored
CodeStore.load_overload = lambda store, *given: print(store._name) or load(store, *given)
for count, canceller in enumerate(cancellers):
    drive = np.zeros((BLOCK, 1))
    for now in np.arange(12 * RATE).reshape(-1, BLOCK):
        drive = canceller.process(noise[now + LEAD, :count], noise[now, :1] + 0.5 * drive)
    print(canceller.stage, canceller.anr_db < -6)
"""


def test_nothing_is_compiled_once_a_canceller_has_been_made():
    printed = subprocess.check_output([sys.executable, "-c", RUNS], text=True)
    assert printed.splitlines() == ["controlling True"] * 3
