"""Findings on each microphone by itself: its level, its offset and mains hum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.analysis.bands import measure_levels
from ancrt.analysis.diagnosis.examination import Finding, Grade, NoiseRecord
from ancrt.analysis.spectra import power_db, power_spectrum, segment_size
from ancrt.arrays import Array

DEAD_DB = -110.0  # of full scale: under the noise of any input with a microphone on it
FAINT_DB = -65.0  # an interface's own noise is then within about 30 dB
HOT_DB = -3.0  # peak; while it adapts, the controller can add this much
LARGE_OFFSET = 0.05  # of full scale
MAINS_HERTZ = (50, 60)
HUM_HARMONICS = (1, 3, 5)  # the even ones are mostly real sound, from transformers and motors
LINE_HERTZ, AROUND_HERTZ = 2.5, 9.0  # to either side: a line, and the floor that it stands on
HUM_PROMINENCE = 10.0  # of power, of the mains line over that floor
HUM_SHARE = 0.003  # of a channel's power; less would still allow 25 dB


def is_dead(sound: Array) -> bool:
    return bool(power_db(sound.var()) < DEAD_DB)


def judge_microphones(
    rate: int, record: NoiseRecord, full_scale_db: list[float] | None
) -> Iterator[Finding]:
    if all(is_dead(sound) for sound in record.channels):
        text = "Every microphone is silent. Switch the noise on, and check the inputs' numbers."
        yield Finding(Grade.FAULT, "Level", text)
        return
    first = record.layout.references
    names = [record.layout.input_name(one).capitalize() for one in range(len(record.channels))]
    some_reference = not all(map(is_dead, record.channels[:first]))
    for channel, (name, sound) in enumerate(zip(names, record.channels, strict=True)):
        level = _level(name, sound, record.clipped[channel])
        spare = channel < first and some_reference and is_dead(sound)
        yield replace(level, grade=Grade.WARNING) if spare else level
        if full_scale_db and channel >= first and not is_dead(sound):
            levels = measure_levels(sound, rate, [full_scale_db[channel - first]])
            heard = f"{levels.total_db:.1f} dB SPL, or {levels.a_weighted_db:.1f} dB(A)"
            yield Finding(Grade.OK, "Level", f"{name} hears {heard}.")
        if abs(sound.mean()) > LARGE_OFFSET:
            text = f"{name} has a DC offset of {sound.mean():+.2f}. It only costs headroom."
            yield Finding(Grade.NOTE, "Level", text)
    hums = [_hum(rate, name, sound) for name, sound in zip(names, record.channels, strict=True)]
    none = Finding(Grade.OK, "Hum", "None at 50 or 60 Hz.")
    if rate / segment_size(rate, record.channels.shape[1], resolution_hz=1) > LINE_HERTZ:
        none = Finding(Grade.NOTE, "Hum", "It was not measured, as the recording is too short.")
    yield from [hum for hum in hums if hum] or [none]


def _level(name: str, sound: Array, clipped: bool) -> Finding:
    level, peak = power_db(sound.var()), power_db(np.max(sound**2))
    figures = f"{level:.1f} dB of full scale, with peaks at {peak:.0f} dB"
    if is_dead(sound):
        cure = "Check its cable, its phantom power and its input number in the profile."
        return Finding(Grade.FAULT, "Level", f"{name} is dead: it delivers silence. {cure}")
    if clipped:
        text = f"{name} is clipping: {figures}. Turn its input gain down by 10 dB or more."
        return Finding(Grade.FAULT, "Level", text)
    if peak > HOT_DB:
        text = f"{name} has no headroom: {figures}. Turn its input gain down by {peak + 10:.0f} dB."
        return Finding(Grade.WARNING, "Level", text)
    if level < FAINT_DB:
        cure = "If the noise is on, turn its input gain up, or check that it is not dead."
        return Finding(Grade.WARNING, "Level", f"{name} is faint: {figures}. {cure}")
    return Finding(Grade.OK, "Level", f"{name} is at {figures}.")


def _hum(rate: int, name: str, sound: Array) -> Finding | None:
    hertz, density = power_spectrum(sound, rate, segment_size(rate, len(sound), resolution_hz=1))
    for mains in MAINS_HERTZ:
        lines = [_line(hertz, density, mains * harmonic) for harmonic in HUM_HARMONICS]
        share = sum(lines) / density.sum() if lines[0] and not is_dead(sound) else 0.0
        if share > HUM_SHARE:
            return Finding(
                Grade.WARNING,
                "Hum",
                f"{name} carries {mains} Hz hum, "
                f"{-10 * np.log10(share):.0f} dB under its whole signal. If it stays when the "
                "noise is off, it is electrical: use balanced cables, away from mains leads, and "
                "one socket for the whole rig.",
            )
    return None


def _line(hertz: Array, density: Array, centre: float) -> float:
    """The summed density of a spectral line at `centre`; zero if there is none."""
    distance = np.abs(hertz - centre)
    line = density[distance <= LINE_HERTZ]
    around = density[(distance > LINE_HERTZ) & (distance <= AROUND_HERTZ)]
    stands_out = len(line) and len(around) and line.max() > HUM_PROMINENCE * np.median(around)
    is_peak = stands_out and line.max() > around.max()  # not the skirt of a tone nearby
    return float(line.sum()) if is_peak else 0.0
