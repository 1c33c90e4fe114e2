"""What a report shows of a run's course, cut down to a size that does not grow with the run."""

import io
from dataclasses import astuple, dataclass

import numpy as np
import soundfile

from ancrt.arrays import Array
from ancrt.comparisons.assessment import finite_blocks
from ancrt.dsp.resample import resample
from ancrt.engine.telemetry import Event, PathChange
from ancrt.runs.run_folder import Run

POINTS = 1000  # across a figure
PLAYBACK_PEAK = 0.9  # of full scale
HEADROOM = 10.0  # times the peak of the noise before control
PLAYBACK_RATES = 8000, 48000  # Hz; every browser plays these and all between


@dataclass(frozen=True, eq=False)
class AnrCurve:
    """The running ANR. In a long run each point stands for several frames."""

    times: Array
    mean_db: Array
    loudest_db: Array
    events: list[Event]


def anr_curve(run: Run) -> AnrCurve:
    seconds = max(run.seconds, 1 / run.info.rate)
    counts, times, totals = np.zeros((3, POINTS))
    loudest = np.full(POINTS, -np.inf)
    for frame in run.frames():
        if frame.anr_db is not None:
            point = min(int(frame.time / seconds * POINTS), POINTS - 1)
            counts[point] += 1
            times[point] += frame.time
            totals[point] += frame.anr_db
            loudest[point] = max(loudest[point], frame.anr_db)
    kept = counts > 0
    return AnrCurve(
        times[kept] / counts[kept], totals[kept] / counts[kept], loudest[kept], run.events
    )


def movement_curves(run: Run) -> tuple[Array, Array]:
    """Times, and a row of `PathChange`'s fields at each. Empty if the paths never moved."""
    seconds = max(run.seconds, 1 / run.info.rate)
    points = {
        int(frame.time / seconds * POINTS): (frame.time, frame.moved) for frame in run.frames()
    }
    if not any(moved for _, moved in points.values()):
        points = {}
    rows = [astuple(moved or PathChange()) for _, moved in points.values()]
    return np.array([time for time, _ in points.values()]), np.array(rows)


def envelope(run: Run, track: str) -> tuple[Array, Array, Array]:
    """Times, and the lowest and highest sample around each, over all of a track's channels."""
    samples = run.samples
    size = max(-(-samples // POINTS), 1)
    points = -(-samples // size)
    low, high, start = np.full(points, np.inf), np.full(points, -np.inf), 0
    for block in finite_blocks(run, track, samples):
        places = np.arange(start, start + len(block)) // size
        np.minimum.at(low, places, block.min(axis=1))
        np.maximum.at(high, places, block.max(axis=1))
        start += len(block)
    return (run.dropped + (np.arange(points) + 0.5) * size) / run.info.rate, low, high


def excerpt(run: Run, track: str, seconds: float) -> Array:
    """The last `seconds` at the first microphone, without its offset."""
    stop = run.samples
    sound = run.read(track, stop - round(seconds * run.info.rate), stop)[:, 0]
    sound = np.nan_to_num(sound, posinf=0, neginf=0)
    return sound - sound.mean()


def at_one_gain(sounds: list[Array], rate: int) -> list[bytes]:
    """16-bit WAV files, all scaled alike so that the loudest nearly reaches full scale.

    A burst far above the first sound is clipped, or a diverged run would silence all the others.
    """
    playback_rate = int(np.clip(rate, *PLAYBACK_RATES))
    sounds = [resample(sound, rate, playback_rate) for sound in sounds]
    peaks = [np.abs(sound).max() for sound in sounds]
    peak = min(max(peaks), HEADROOM * peaks[0]) or max(peaks) or 1.0
    sounds = [PLAYBACK_PEAK * np.clip(sound / peak, -1, 1) for sound in sounds]
    files = [io.BytesIO() for _ in sounds]
    for file, sound in zip(files, sounds, strict=True):
        soundfile.write(file, sound, playback_rate, "PCM_16", format="WAV")
    return [file.getvalue() for file in files]
