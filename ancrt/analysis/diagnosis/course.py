"""Findings on how a run went, as against what its rig allows."""

from collections.abc import Iterator

import numpy as np

from ancrt.analysis.diagnosis.achievable import Achievable
from ancrt.analysis.diagnosis.examination import (
    AMPLE_DB,
    FLAWLESS_DB,
    LARGE_GAP_DB,
    LOUDER_DB,
    REVERSED_SIGN,
    Course,
    Examination,
    Finding,
    Grade,
)
from ancrt.arrays import Array
from ancrt.controllers.restraints import RESTRAINTS, explain_restraint

WELL_SHORT_DB = 6.0  # of the limit: twice the sound pressure
NOTABLE_DB = 1.5  # of a restraint's mean cost
LEAST_SECONDS = 1.0  # for the speaker's fade-in, and the first 10 dB
LEARNING_SECONDS = 3.0  # for a filter that starts again to come near its result
OFTEN_LIMITED = 0.25  # of the last quarter's frames
WRONG_MODEL_DB = -10.0  # an error that turns the phase by up to 18 degrees
BINDS_THE_RUN = {"Length", "Speaker", "Distortion", "Level"}  # more than the best filter
SURE_TREND = 3.0  # standard errors of the slope
LEAST_GAIN_DB = 0.1  # over the second half: the least that a result shows


def falls_short(examination: Examination, achievable: Achievable | None) -> bool:
    if examination.anr_db is None or (removed_db := -examination.anr_db) >= FLAWLESS_DB:
        return False
    if examination.failure and -removed_db <= LOUDER_DB:  # control ended, and that says why
        return False
    gap_db = 0.0 if achievable is None else achievable.unbounded_db - removed_db
    if removed_db >= AMPLE_DB:
        return gap_db > LARGE_GAP_DB
    interrupted = any(judge_interruptions(examination.course))
    return examination.poor or gap_db > WELL_SHORT_DB or interrupted


def judge_band(examination: Examination) -> Iterator[Finding]:
    """Sound that is too high for the control rate can be most of what a live run leaves."""
    within_db, heard_db = examination.anr_db, examination.heard_anr_db
    if within_db is None or heard_db is None or heard_db - within_db < WELL_SHORT_DB:
        return
    text = (
        f"Most of what is left lies near or above {examination.rate / 2:g} Hz, half the control "
        f"rate, and is not cancelled. Below that the run removed {-within_db:.1f} dB. Raise "
        "control.rate, or line the duct."
    )
    yield Finding(Grade.NOTE, "Band", text, explains=True)


def judge_interruptions(course: Course | None) -> Iterator[Finding]:
    if course is None:
        return
    toggles, freezes, resets = (
        [event.time for event in course.events if event.kind == kind]
        for kind in ("toggle", "freeze", "reset")
    )
    trips = [event.time for event in course.events if event.guard]
    if toggles and (len(toggles) % 2 or toggles[-1] > course.last_quarter):
        yield _cause(
            "Control", "Control was off for some of the last quarter, which lowers the result."
        )
    for times, what in ((resets, "The filter was reset"), (trips, "A guard muted the speaker")):
        if times and times[-1] > course.last_quarter - LEARNING_SECONDS:
            text = f"{what} at {times[-1]:.1f} s, too late to recover before the last quarter."
            yield _cause("Control", text)
    if len(freezes) % 2:
        yield _cause("Control", f"Adaptation was frozen from {freezes[-1]:.1f} s on.")


def judge_shortfall(
    examination: Examination, found: list[Finding], achievable: Achievable | None
) -> list[Finding]:
    """What else explains a result that fell short. With `found`, there is always some reason."""
    course, error_db = examination.course, examination.model_error_db
    if course and course.adds_to_noise:
        return [_cause("Sign", REVERSED_SIGN)]
    causes = [*judge_interruptions(course), *_judge_change(course)]
    if course and course.seconds < LEAST_SECONDS:
        text = (
            f"Control lasted only {course.seconds:.2f} s, too short for the speaker to fade in "
            "and the filter to learn. Give it 5 s or more; a short clip can be repeated."
        )
        causes.append(_cause("Duration", text))
    said = {one.topic for one in found if one.explains}
    held = [one for one in _judge_restraints(course) if one.topic not in said]
    causes, said = causes + held, said | {one.topic for one in held}
    if course and course.limited_share > OFTEN_LIMITED and "Speaker" not in said:
        text = (
            f"The speaker was at its limit in {course.limited_share:.0%} of the last quarter. Turn "
            "the amplifier up. In a replay, scale the noise down."
        )
        causes.append(_cause("Speaker", text))
    if error_db is not None and error_db > WRONG_MODEL_DB:
        text = (
            f"The secondary path's model has an error of {error_db:+z.0f} dB. Identify it afresh."
        )
        causes.append(_cause("Model", text))
    # What bounds the best filter does not say why a run stayed well under that filter.
    gap_db = achievable.best.attenuation_db + (examination.anr_db or 0.0) if achievable else 0.0
    if causes or (said and (gap_db <= WELL_SHORT_DB or said & BINDS_THE_RUN)):
        return causes
    return [_cause("Learning", _unexplained(examination, achievable))]


def _judge_restraints(course: Course | None) -> Iterator[Finding]:
    """As the controller measured them itself."""
    costs = course.held_back if course else {}
    for name in sorted(costs.keys() & RESTRAINTS, key=lambda name: -costs[name]):
        if costs[name] >= NOTABLE_DB:
            yield _cause(RESTRAINTS[name].topic, explain_restraint(name, costs[name]))


def _judge_change(course: Course | None) -> Iterator[Finding]:
    if course is None or (change := course.change) is None:
        return
    if not change.followed:
        yield _cause(
            "Change",
            f"The duct changed until {change.until:.1f} s, and its paths were not followed. "
            "Identify them once it has settled. Auto tuning with the guards on follows warming.",
        )
    elif change.until > max(course.last_quarter - LEARNING_SECONDS, 0):
        figures = f" ({change.moved.describe()})" if change.moved else ""
        yield _cause(
            "Change",
            f"The duct was still changing at {change.until:.1f} s{figures}, "
            "and the filter lags a moving duct. Judge the rig once it has settled.",
        )


def _unexplained(examination: Examination, achievable: Achievable | None) -> str:
    """No cause was found in the rig, so this says only what the run's own course shows."""
    course, removed_db = examination.course, -(examination.anr_db or 0.0)
    if -removed_db > LOUDER_DB:
        return "The controller made the noise louder. Use a smaller step, or auto tuning."
    gap = ""
    if achievable and (best_db := achievable.best.attenuation_db) > removed_db + 1:
        gap = f" The best fixed filter would remove {best_db:.1f} dB."
    if course is None or not course.removed_db:
        return f"No cause was found.{gap}"
    stretches = np.array(course.removed_db)
    held = np.minimum(stretches[1:], stretches[:-1])  # so that one loud moment does not count
    if held.max() > removed_db + WELL_SHORT_DB:
        time = course.start + course.seconds * (held.argmax() + 1) / len(stretches)
        return (
            f"The run had removed {held.max():.1f} dB at about {time:.0f} s, and then fell back. "
            f"No cause was found in the rig.{gap} Try other controllers with ancrt compare."
        )
    if gain_db := _late_gain_db(stretches):
        return (
            f"The run was still improving, by {gain_db:.1f} dB over its second half.{gap} "
            "Give it longer."
        )
    late = stretches[len(stretches) // 2 :]
    swung = f"swung between {late.min():.0f} and {late.max():.0f} dB"
    return (
        f"The run {swung if np.ptp(late) > LARGE_GAP_DB else 'showed no steady gain'} in its "
        f"second half, and no cause was found in the rig.{gap}"
        " Try other controllers or settings with ancrt compare."
    )


def _late_gain_db(stretches: Array) -> float:
    """The rise of a line through the second half, if it is sure and kept up half its pace."""
    half = stretches[len(stretches) // 2 :]
    (slope, _), covariance = np.polyfit(np.arange(len(half)), half, 1, cov=True)
    earlier, last = half[len(half) // 2 :].reshape(2, -1).mean(axis=1)
    gain_db = float(slope * len(half))
    steady = slope > SURE_TREND * np.sqrt(covariance[0, 0]) and last - earlier > slope
    return gain_db if steady and gain_db >= LEAST_GAIN_DB else 0.0


def _cause(topic: str, text: str) -> Finding:
    return Finding(Grade.WARNING, topic, text, explains=True)
