"""Pairs of signals that others recorded, and the two figures of the CCF 2026 challenge."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import io

from ancrt.analysis.limit import best_fixed_filter
from ancrt.dsp.spectral import power
from ancrt.errors import InputError
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound
from ancrt.sim.duct import speakers_only
from ancrt.sim.duct_model import peak_gain
from studies.results.cases import Case, Outcome
from studies.results.tables import decibels, table

SESSIONS = {"experiment50": 16000, "experiment100": 8000}  # and their rates
SESSION_SECONDS = 8
# The files give no units and their latency was cut off, so these four are our choice.
LATENCY_SECONDS, PATH_SECONDS, SPEAKER_GAIN, LEVEL = 0.002, 0.064, 4.0, 0.02

SCENE_RATE = 48000
START_SECONDS, WINDOW_SECONDS, WINDOWS = 0.5, 0.5, 6  # the challenge's timeline
REDUCTION_BANDS, REBOUND_BANDS = slice(17, 38), slice(30, 40)  # 50 Hz to 5 kHz, and 1 to 8 kHz


def recorded_cases(data: Path) -> Iterator[Case]:
    yield from (_session(data, name, rate) for name, rate in SESSIONS.items())
    yield scene(data)


def scene(data: Path) -> Case:
    folder = data / "pairs" / "ccf2026"
    reference, disturbance = (
        np.concatenate(list(open_sound(folder / f"{name}.wav").blocks(SCENE_RATE)))
        for name in ("reference", "disturbance")
    )
    secondary = read_paths(folder / "secondary_path.npy", "secondary", SCENE_RATE).taps
    duct = speakers_only("ccf2026", SCENE_RATE, secondary, None)
    return Case("CCF 2026 scene", duct, reference, disturbance[:, None])


def challenge_figures(outcome: Outcome, start: float) -> tuple[float, float]:
    """The mean reduction of the third octaves and the worst one's rise, averaged over windows.

    `BandMeter` will not do: in so short a window it leaves out the lowest bands.
    """
    figures = []
    length = round(WINDOW_SECONDS * outcome.case.duct.rate)
    hertz = np.fft.rfftfreq(length, 1 / outcome.case.duct.rate)
    bands = np.round(10 * np.log10(np.maximum(hertz, 1))).astype(int)  # band n is at 10^(n/10) Hz
    for first in round(start * outcome.case.duct.rate) + length * np.arange(WINDOWS):
        before, after = (
            np.bincount(bands, power(np.fft.rfft(np.hanning(length) * x[first:][:length, 0])))
            for x in (outcome.case.disturbance, outcome.residual)
        )
        fall = [10 * np.log10(before[n] / after[n]) for n in (REDUCTION_BANDS, REBOUND_BANDS)]
        figures.append((fall[0].mean(), max(-fall[1].min(), 0)))
    reduction, rebound = np.mean(figures, axis=0)
    return float(reduction), float(rebound)


def challenge_table(data: Path, controllers: Sequence[str]) -> str:
    case = scene(data)
    late = len(case.noise) / SCENE_RATE - WINDOWS * WINDOW_SECONDS

    def cells(outcome: Outcome, start: float) -> list[str]:
        reduction, rebound = challenge_figures(outcome, start)
        return [decibels(reduction), f"{rebound:z.1f}"]

    outcomes = {f"`{name}`": case.run(name) for name in controllers}
    rows = [[name, *cells(one, START_SECONDS), *cells(one, late)] for name, one in outcomes.items()]
    rows.append(["The limit's filter", "", "", *cells(case.limit, late)])
    head = ["", "Reduction, 0.5 to 3.5 s", "Rebound", "Reduction, last 3 s", "Rebound"]
    return table(head, rows)


def _session(data: Path, name: str, rate: int) -> Case:
    """The secondary path is fitted to the session's own probe."""
    file = data / "pairs" / "headphone_room" / f"{name}.mat"
    if not file.exists():
        raise InputError(f"There is no file {file}. Run scripts/fetch-data.")
    session = io.loadmat(file)
    probe, answer, reference, disturbance = (
        session[key].ravel()[: SESSION_SECONDS * rate]
        for key in ("noise", "errorMic", "referenceMicPrime", "errorMicPrime")
    )
    late = np.pad(answer, (round(LATENCY_SECONDS * rate), 0))[: len(answer)]
    path = best_fixed_filter(probe, late, np.ones((1, 1, 1)), round(PATH_SECONDS * rate))[None]
    duct = speakers_only(name, rate, SPEAKER_GAIN * path / peak_gain(path), None)
    reference, disturbance = (LEVEL * sound / sound.std() for sound in (reference, disturbance))
    return Case(f"Real rig, `{name}`", duct, reference, disturbance[:, None])
