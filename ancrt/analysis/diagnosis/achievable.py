"""The findings on what can be cancelled here, and on what stands in the way of more."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.adaptive.rule_settings import MAX_TAPS
from ancrt.analysis.delays import CENTIMETRES_PER_MS, path_delay
from ancrt.analysis.diagnosis.examination import (
    AMPLE_DB,
    GOOD_DB,
    LARGE_GAP_DB,
    USELESS_DB,
    Examination,
    Finding,
    Grade,
    NoiseRecord,
)
from ancrt.analysis.filter_inputs import with_past
from ancrt.analysis.long_limit import FixedFilter, HeldOutFit, SplitRecording
from ancrt.analysis.scores import final_start
from ancrt.arrays import Array
from ancrt.controllers.long_filter.length import most_taps

SPARE_DB = 3  # of headroom, as the controller keeps its peaks under the limit
NEAR_DB = 4.0  # two figures this close are taken to have one cause
LONGER = 4, 2  # times the long filter's length, tried where that one falls short
MOST_WEIGHTS = 1 << 16  # filters x taps of those, which bounds the time and the memory
TRIED_ROUND_TRIPS_MS = 1, 3, 10  # a DSP board, a good audio interface, and an ordinary one
TOO_SHORT = Finding(
    Grade.NOTE, "Attenuation", "The noise is too short or too uneven to predict it."
)


def as_recording(record: NoiseRecord, secondary: Array, rate: int, past: bool) -> SplitRecording:
    """With `past`, the filter also hears the disturbance so far."""
    noise, before = record.noise, record.errors.T
    if record.mid_sound:  # a microphone's offset is no sound
        noise, before = noise - noise.mean(axis=0), before - before.mean(axis=0)
    noise = with_past(noise, before) if past else noise
    return SplitRecording(noise, before, secondary, rate, final_start(len(noise)), record.mid_sound)


class Achievable:
    """The limit for one examination, and the findings that follow from it."""

    def __init__(
        self, examination: Examination, recording: SplitRecording, fit: HeldOutFit
    ) -> None:
        self._examination, self._recording, self._fit = examination, recording, fit
        self.unbounded_db = fit.unbounded.attenuation_db  # if the speaker had no limit
        removed_db = -(examination.anr_db or 0.0)
        far_short = examination.anr_db is not None and self.unbounded_db > removed_db + LARGE_GAP_DB
        # A bound that allows this much is not worth a finding.
        self._enough_db = max(AMPLE_DB, (removed_db + NEAR_DB) * far_short)
        self.best = fit.within(examination.limit)

    @classmethod
    def of(cls, examination: Examination) -> "Achievable | None":
        record, model = examination.record, examination.model
        if record is None or model is None:
            return None
        recording = as_recording(record, model.secondary, examination.rate, examination.uses_past)
        fit = recording.long_fit(examination.taps or 0)
        return cls(examination, recording, fit) if fit else None

    def judge(self, coherent_db: float, margin_ms: float | None) -> tuple[list[Finding], str]:
        """The findings, and the topic of any other finding that says what limits the rig."""
        examination, best = self._examination, self.best
        best_db = max(best.attenuation_db, 0.0)
        text = f"The best fixed filter of {self._length(best)} would remove {best_db:.1f} dB"
        text += " of this noise"
        if examination.uses_past:
            text += f", from {'the reference and ' * examination.has_reference}its own past"
        text += "."
        if examination.anr_db is not None:
            text += f" The run removed {-examination.anr_db:z.1f} dB."
        speaker, longer = self._speaker(best_db), self._longer(coherent_db)
        others = [*speaker, *self._filter_length(best, longer or self._fit.unbounded)]
        best_db = max(best_db, -(examination.anr_db or 0.0))  # a changing noise can favour a run
        if best_db >= GOOD_DB and not (examination.poor and self._reached(best_db)):
            return [Finding(Grade.OK, "Attenuation", text), *others], ""
        if speaker or longer:
            topic, cause = "", f"The {'speaker' if speaker else 'length'} is what limits it."
        elif not examination.has_reference:
            topic, cause = "", _unpredictable(self._recording)
        else:
            topic, cause = _obstacle(best_db, coherent_db, margin_ms, self._recording.secondary)
        grade = Grade.WARNING if best_db >= USELESS_DB else Grade.FAULT
        return [
            Finding(grade, "Attenuation", f"{text} {cause}", not (speaker or longer)),
            *others,
        ], topic

    def _length(self, fixed: FixedFilter) -> str:
        return f"{fixed.taps} taps ({1000 * fixed.taps / self._examination.rate:.0f} ms)"

    def _speaker(self, best_db: float) -> list[Finding]:
        limit = self._examination.limit
        if best_db >= self._enough_db or self.unbounded_db < best_db + NEAR_DB:
            return []
        wanted_db = min(self.unbounded_db - 1, self._enough_db + NEAR_DB)
        needed = self._fit.gentlest(wanted_db)
        more_db = max(math.ceil(20 * math.log10(needed.peak / limit)), 1) + SPARE_DB
        text = (
            f"The speaker is at its limit. Removing {wanted_db:.0f} dB takes peaks of "
            f"{needed.peak:.2f}, and it is limited to {limit:g}. Turn the amplifier up by "
            f"{more_db} dB, or use a speaker with more bass. In a replay, scale the noise down by "
            "as much."
        )
        return [Finding(Grade.WARNING, "Speaker", text, self._reached(best_db))]

    def _reached(self, bound_db: float) -> bool:
        """Whether a bound is what a run came up against, or would alone make its result poor."""
        return bound_db < max(GOOD_DB, NEAR_DB - (self._examination.anr_db or 0.0))

    def _longer(self, coherent_db: float) -> FixedFilter | None:
        """A filter past the long one, if the duct rings for so long that it does much better."""
        long = self._fit.unbounded
        filters = long.weights.size // long.taps
        most, chosen = min(self._recording.most_taps, MAX_TAPS, MOST_WEIGHTS // filters), None
        if most <= long.taps or long.attenuation_db >= min(AMPLE_DB, coherent_db - NEAR_DB):
            return None
        for taps in dict.fromkeys(min(times * long.taps, most) for times in LONGER):
            tried = HeldOutFit(self._recording, taps).unbounded
            needed_db = chosen.attenuation_db - NEAR_DB if chosen else long.attenuation_db + NEAR_DB
            if tried.attenuation_db < needed_db:
                break
            chosen = tried
        return chosen

    def _filter_length(self, best: FixedFilter, longest: FixedFilter) -> Iterator[Finding]:
        taps, own = self._examination.taps, self._fit.unbounded
        if taps and taps < self._fit.taps:
            own = HeldOutFit(self._recording, taps).unbounded
        own_db = max(own.attenuation_db, 0.0)
        if own_db < min(
            self._enough_db, longest.attenuation_db - NEAR_DB, best.attenuation_db + NEAR_DB
        ):
            yield Finding(
                Grade.WARNING,
                "Length",
                f"The filter is too short for this duct: {self._length(own)} can remove "
                f"{own_db:.1f} dB, and {self._length(longest)} can remove "
                f"{longest.attenuation_db:.1f} dB. {self._lengthening(own, longest)}",
                self._reached(own_db),
            )

    def _lengthening(self, own: FixedFilter, longest: FixedFilter) -> str:
        several = self._recording.references > 1
        most = most_taps(longest.weights.size // longest.taps) if several else MAX_TAPS
        if several and most <= own.taps:
            return "So many channels allow no more taps. Use fewer."
        damp = ", or damp the duct's ends" * self._examination.has_reference
        return f"Use --set taps={min(longest.taps, most)}{damp}."


def _unpredictable(recording: SplitRecording) -> str:
    delay_ms = 1000 * path_delay(recording.secondary) / recording.rate
    return (
        f"The rest cannot be predicted across the round trip of {delay_ms:.1f} ms, and with no "
        "reference nothing else can be cancelled. Add a reference microphone, at least "
        f"{math.ceil(delay_ms * CENTIMETRES_PER_MS)} cm nearer the noise than the error microphone."
    )


def _obstacle(
    best_db: float, coherent_db: float, margin_ms: float | None, secondary: Array
) -> tuple[str, str]:
    if best_db > coherent_db - NEAR_DB:
        return "Coherence", "The coherence is what limits it: the reference does not hear the rest."
    if margin_ms is not None and margin_ms < 0:
        return "Causality", "The causality margin is what limits it: the latency is too long."
    if len(secondary) > secondary.shape[1]:
        return "", "The speakers' number may limit it: each can silence only one microphone."
    return "", (
        "The speaker's path is what limits it: its latency, weak bass or a notch. Use a larger "
        "speaker, or move the reference further from it."
    )


def judge_without_speaker(examination: Examination, record: NoiseRecord) -> Finding:
    """What an ideal speaker at each error microphone would remove, by its delay."""
    rate, figures = examination.rate, []
    delays = [round(rate * ms / 1000) for ms in TRIED_ROUND_TRIPS_MS]
    for delay in delays if examination.latency is None else [examination.latency]:
        whole = as_recording(record, np.eye(1, delay + 1, delay)[None], rate, examination.uses_past)
        fits = [replace(whole, disturbance=one).long_fit() for one in whole.disturbance.T]
        left = [10 ** (-fit.unbounded.attenuation_db / 10) for fit in fits if fit]
        if not left:
            return TOO_SHORT
        share = np.average(left, weights=whole.disturbance.var(axis=0))
        figures.append((max(-10 * math.log10(share), 0.0), 1000 * delay / rate))
    most_db = figures[0][0]
    grade = (
        Grade.OK if most_db >= GOOD_DB else Grade.WARNING if most_db >= USELESS_DB else Grade.FAULT
    )
    listed = ", ".join(f"{removed:.1f} dB with {ms:.3g} ms" for removed, ms in figures)
    return Finding(
        grade,
        "Attenuation",
        f"An ideal speaker could remove this much, by its round trip to the error microphone: "
        f"{listed}. A real one removes less.",
    )
