"""What a run folder can tell the doctor."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ancrt.analysis.diagnosis.examination import Course, Examination, NoiseRecord
from ancrt.analysis.filter_inputs import with_past
from ancrt.analysis.scores import FINAL_SHARE, attenuation_db, energy, guard_trips, ratio_db
from ancrt.arrays import Array
from ancrt.engine.telemetry import Frame
from ancrt.paths.model import PathModel
from ancrt.runs.duct_change import duct_change
from ancrt.runs.run_folder import Run

EXAMINED_SECONDS = 20  # at the run's end, where its last model holds
SHORTEST_SECONDS = 0.5  # less audio than this says nothing
STEADY_SECONDS = 4.0  # after a change, enough to fit a long filter and to score it
STRETCHES, STRETCH_SECONDS = 16, 10  # over which the run's progress is followed
IN_PHASE = 0.1  # of correlation between the speakers' sound and the noise; well beyond chance


def examine_run(run: Run) -> Examination:
    """A replay is judged by its true paths. A live run is judged by those that it believed, and
    so is a replay that followed them away from the true ones, which are those of its start."""
    weights, believed, (clipped, course) = run.weights, run.target_model, _read_telemetry(run)
    examination = Examination(
        run.info.rate,
        _noise_record(run, clipped, course.change.until if course.change else 0.0),
        believed,
        run.summary.get("failure"),
        taps=None if weights is None else weights.shape[-1],
        limit=speaker_limit(run),
        trips=[f"At {trip.time:.1f} s: {trip.message}" for trip in guard_trips(course.events)],
        anr_db=_in_band_db(run),
        heard_anr_db=run.anr_db,
        simulated=run.info.mode == "replay",
        course=course,
        model_error_db=believed.error_db if believed else None,
        latency_advice=run.summary.get("latency_advice"),
        full_scale_db=run.info.full_scale_db,
        hybrid=bool(run.settings.get("hybrid")),
    )
    if not (true_paths := run.true_paths) or (course.change and course.change.followed):
        return examination
    primary, secondary, feedback = true_paths
    return replace(
        examination,
        model=PathModel(
            run.info.rate,
            secondary,
            feedback,
            distortion=believed.distortion if believed else None,
            references=run.info.references,
        ),
        primary=primary if primary.any() else None,
        model_error_db=_error_db(believed.secondary, secondary) if believed else None,
    )


def _in_band_db(run: Run) -> float | None:
    """The run's result, less what the sound above the control band added to it."""
    if run.info.mode != "live" or (anr_db := run.anr_db) is None:
        return run.anr_db
    within_db, whole_db = run.measure_anr_db(in_band=True), run.measure_anr_db()
    return anr_db if within_db is None or whole_db is None else anr_db + within_db - whole_db


def speaker_limit(run: Run) -> float:
    settings = run.settings
    if run.info.mode == "live":
        return float(settings.get("profile", {}).get("safety", {}).get("limit", 1.0))
    return float(settings.get("speaker_limit", 1.0)) if settings.get("guards", True) else math.inf


def began_mid_sound(run: Run) -> bool:
    """Only a simulated primary path starts from rest."""
    return not ((paths := run.true_paths) and paths[0].any())


def read_uncontrolled(run: Run, track: str, start: int, stop: int) -> Array:
    return np.nan_to_num(run.read(track, start, stop), posinf=0, neginf=0)


def uses_past(run: Run) -> bool:
    """Whether the run's filter heard the estimated disturbance."""
    return not run.info.references or bool(run.settings.get("hybrid"))


def read_filter_inputs(run: Run, start: int, stop: int) -> Array:
    """What an exact model would have given the control filter to hear."""
    if not uses_past(run):
        return read_uncontrolled(run, "noise", start, stop)
    lead = min(start, 1)
    tracks = (read_uncontrolled(run, name, start - lead, stop) for name in ("noise", "disturbance"))
    return with_past(*tracks)[lead:]


def _noise_record(run: Run, clipped: Array, changed_until: float) -> NoiseRecord | None:
    stop, rate = run.samples, run.info.rate
    if stop < SHORTEST_SECONDS * rate:
        return None
    start = max(0, stop - EXAMINED_SECONDS * rate)
    still = round(changed_until * rate) - run.dropped
    if stop - still >= STEADY_SECONDS * rate:
        start = max(start, still)
    noise, disturbance = (
        read_uncontrolled(run, track, start, stop) for track in ("noise", "disturbance")
    )
    channels = np.vstack([read_uncontrolled(run, "reference", start, stop).T, disturbance.T])
    return NoiseRecord(channels, noise, clipped, start > 0 or began_mid_sound(run), still <= start)


def _read_telemetry(run: Run) -> tuple[Array, Course]:
    """Which microphones clipped at any time of control, and how the run went."""
    inputs, seconds = run.info.inputs, run.samples / run.info.rate
    start = run.dropped / run.info.rate
    clipped, final, limited = np.zeros(inputs, bool), 0, 0

    costs: defaultdict[str, float] = defaultdict(float)

    def counted() -> Iterator[Frame]:
        nonlocal final, limited
        for frame in run.frames():
            if frame.time > 0 and len(frame.clipped) >= inputs and any(frame.clipped):
                clipped[:] |= frame.clipped[:inputs]
            if frame.time > start + (1 - FINAL_SHARE) * seconds:
                final, limited = final + 1, limited + any(frame.clipped[inputs:])
                for name, cost_db in frame.held_back.items():
                    costs[name] += cost_db
            yield frame

    change = duct_change(run, counted())  # in one pass, as a long run has many frames
    course = Course(seconds, run.events, limited / max(final, 1), start, change)
    course.held_back.update({name: total / final for name, total in costs.items()})
    return clipped, replace(course, removed_db=_progress(run), adds_to_noise=adds_to_noise(run))


def _progress(run: Run) -> list[float]:
    """The attenuation in equal stretches of the run. Of long ones, only the end is read."""
    removed, longest = [], STRETCH_SECONDS * run.info.rate
    for start, stop in pairwise(np.linspace(0, run.samples, STRETCHES + 1).astype(int).tolist()):
        span = max(start, stop - longest), stop
        sounds = (read_uncontrolled(run, track, *span) for track in ("disturbance", "residual"))
        removed.append(attenuation_db(*sounds))
    return removed


def adds_to_noise(run: Run) -> bool:
    """Whether a user's algorithm began by playing the noise in phase, and not against it.

    One whose step is too large starts in the right direction, and then scatters.
    """
    if run.info.tuning != "own":
        return False
    stop = min(run.samples, EXAMINED_SECONDS * run.info.rate)
    before, after = (read_uncontrolled(run, name, 0, stop) for name in ("disturbance", "residual"))
    added = after - before
    loud = np.abs(added).max(axis=1) > np.abs(before).max(initial=0)
    until = int(loud.argmax()) if loud.any() else stop
    before, added = before[:until], added[:until]
    return bool(np.sum(before * added) > IN_PHASE * math.sqrt(energy(before) * energy(added)))


def _error_db(believed: Array, true: Array) -> float | None:
    shared = min(believed.shape[2], true.shape[2])
    overlap = float(np.sum(believed[..., :shared] * true[..., :shared]))
    sizes = energy(believed), energy(true)
    return ratio_db(max(sum(sizes) - 2 * overlap, 0.0), min(sizes)) if all(sizes) else None
