"""The doctor's findings, in the order in which their causes should be cured."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.analysis.delays import (
    CENTIMETRES_PER_MS,
    causality_margin_ms,
    describe_margin,
    path_delay,
)
from ancrt.analysis.diagnosis.achievable import TOO_SHORT, Achievable, judge_without_speaker
from ancrt.analysis.diagnosis.clocks import judge_drift, what_is_possible
from ancrt.analysis.diagnosis.course import falls_short, judge_band, judge_shortfall
from ancrt.analysis.diagnosis.examination import AMPLE_DB, Examination, Finding, Grade, NoiseRecord
from ancrt.analysis.diagnosis.microphones import is_dead, judge_microphones
from ancrt.analysis.diagnosis.structures import judge_structure
from ancrt.analysis.diagnosis.transfer import AMPLY_EXPLAINED, Transfer, joint_transfer
from ancrt.dsp.spectral import peak_gain
from ancrt.paths.model import PathModel

SHOWN_TRIPS = 3  # the latest
AUDIBLE_DISTORTION = 0.03  # of the amplitude; it lies 30 dB down
SAME_SIGNAL = 1e-6  # unexplained power with no delay: two microphones never agree so well
GOOD_COHERENCE, POOR_COHERENCE = 0.97, 0.5  # they allow 15 dB and 3 dB
UNSTEADY = Finding(
    Grade.NOTE, "Attenuation", "The duct was changing, so no fixed filter can predict it."
)


def diagnose(examination: Examination) -> list[Finding]:
    """Every finding that the examination supports."""
    return [*_diagnose(examination, Achievable.of(examination)), *judge_structure(examination)]


def explain_shortfall(examination: Examination) -> list[str]:
    """Those findings that say why a run's result fell well short. None if it did not."""
    achievable = Achievable.of(examination)
    short = falls_short(examination, achievable)
    findings = _diagnose(examination, achievable) if short else judge_band(examination)
    return [f"{one.topic}: {one.text}" for one in findings if one.explains]


def _diagnose(examination: Examination, achievable: Achievable | None) -> list[Finding]:
    record, model = examination.record, examination.model
    findings, transfers = [], []
    if record is None:
        findings.append(Finding(Grade.NOTE, "Level", "No noise was recorded to judge."))
    else:
        findings += judge_microphones(examination.rate, record, examination.full_scale_db)
        live = [not is_dead(sound) for sound in record.channels[record.layout.reference_inputs]]
        if any(live) and not any(map(is_dead, record.errors)):
            noises = record.references.T[live]
            transfers = [joint_transfer(examination.rate, noises, one) for one in record.errors]
    for number, transfer in enumerate(transfers, 1):
        if transfer.broadband and examination.primary is None:
            findings.append(_order(number, transfer))
        findings.append(
            _coherence(number, transfer, record is None or record.steady, examination.hybrid)
        )
    findings += _troubles(examination)
    if (timing := examination.model and examination.model.timing) and timing.doubt is not None:
        findings.append(judge_drift(1e6 * timing.drift, 1e6 * timing.doubt))
    margin = None if model is None else _margin_ms(examination, model, transfers)
    if model is not None:
        findings.append(_latency(model, examination.latency_advice, margin))
        if examination.has_reference:
            findings += [_feedback(examination, model), *_distortion(examination, model)]
            findings.append(_causality(margin, achievable))
        else:
            findings += _distortion(examination, model)
    obstacle = ""
    if record and (
        transfers or not (examination.has_reference or any(map(is_dead, record.errors)))
    ):
        if not record.steady:
            findings.append(UNSTEADY)
        elif achievable is not None:
            judged, obstacle = achievable.judge(_coherent_db(record, transfers), margin)
            findings += judged
        else:
            findings.append(TOO_SHORT if model else judge_without_speaker(examination, record))
    findings = [replace(one, explains=True) if _blamed(one, obstacle) else one for one in findings]
    if falls_short(examination, achievable):
        findings += judge_shortfall(examination, findings, achievable)
    return [*findings, *judge_band(examination)]


def _coherent_db(record: NoiseRecord, transfers: list[Transfer]) -> float:
    if not transfers:
        return 0.0
    left = [one.unexplained for one in transfers]
    return -10 * float(np.log10(np.average(left, weights=record.errors.var(axis=1))))


def _blamed(finding: Finding, obstacle: str) -> bool:
    if finding.topic in ("Level", "Channels"):
        return finding.grade == Grade.FAULT
    return finding.topic == obstacle and finding.grade != Grade.OK


def _order(number: int, transfer: Transfer) -> Finding:
    delay_ms = 1000 * transfer.delay / transfer.rate
    figures = f"{abs(delay_ms):.2f} ms ({abs(delay_ms) * CENTIMETRES_PER_MS:.0f} cm)"
    if transfer.delay == 0 and transfer.unexplained < SAME_SIGNAL:
        return Finding(
            Grade.FAULT,
            "Channels",
            f"The reference and error microphone {number} carry the same signal. Switch off the "
            "interface's mono mix or loopback, and check the inputs' numbers.",
        )
    if transfer.delay < 0:
        return Finding(
            Grade.FAULT,
            "Channels",
            f"The microphones are swapped: error microphone {number} hears the noise {figures} "
            "before the reference does. Exchange reference_input and error_inputs in the profile, "
            "the two plugs, or a recording's two channels.",
        )
    text = f"The noise passes the reference {figures} before error microphone {number}."
    return Finding(Grade.OK, "Channels", text)


def _coherence(number: int, transfer: Transfer, steady: bool, hybrid: bool) -> Finding:
    coherence = 1 - transfer.unexplained
    explained_db = -10 * np.log10(max(transfer.unexplained, AMPLY_EXPLAINED))
    bound = "over" if transfer.unexplained < AMPLY_EXPLAINED else "up to"
    text = (
        f"{coherence:.3f} at error microphone {number}: what the reference hears accounts for "
        f"{bound} {explained_db:z.0f} dB of its noise."
    )
    if coherence >= GOOD_COHERENCE:
        return Finding(Grade.OK, "Coherence", text)
    if not steady:
        return Finding(Grade.NOTE, "Coherence", f"{text} The duct was changing, which lowers it.")
    if hybrid:
        return Finding(Grade.NOTE, "Coherence", f"{text} Hybrid control removes tones in the rest.")
    if transfer.still_ringing:
        cure = (
            " Longer filters account for more, so the rest is reverberation that outlasts them. "
            "Damp the duct's ends, or line it."
        )
        return Finding(Grade.WARNING, "Coherence", text + cure)
    cure = (
        " The rest is other sound or wind. Shield both microphones from the air flow, and move "
        "the reference towards the source. A second source needs a second reference: record one "
        "there, and the doctor says what it gains."
    )
    grade = Grade.WARNING if coherence >= POOR_COHERENCE else Grade.FAULT
    return Finding(grade, "Coherence", text + cure)


def _troubles(examination: Examination) -> Iterator[Finding]:
    for trip in examination.trips[-SHOWN_TRIPS:]:
        if examination.failure is None or examination.failure not in trip:
            yield Finding(Grade.WARNING, "Guards", trip)
    if examination.failure:
        yield Finding(Grade.FAULT, "Control", examination.failure)


def _latency(model: PathModel, advice: str | None, margin_ms: float | None) -> Finding:
    delay = path_delay(model.secondary)
    text = (
        f"The round trip from speaker to error microphone takes {1000 * delay / model.rate:.2f} ms "
        f"({delay} samples at {model.rate} Hz), the sound's own flight included. "
        f"{what_is_possible(1000 * delay / model.rate)}"
    )
    if advice and margin_ms is not None and margin_ms < 0:
        return Finding(Grade.WARNING, "Latency", f"{text} {advice}", explains=True)
    return Finding(Grade.NOTE if margin_ms is None or margin_ms < 0 else Grade.OK, "Latency", text)


def _feedback(examination: Examination, model: PathModel) -> Finding:
    if model.feedback is None and examination.simulated:
        text = (
            "It was not measured: no path from the speaker to the reference was given, so these "
            "figures assume that there is none. Give one with --feedback."
        )
        return Finding(Grade.NOTE, "Feedback", text)
    if model.feedback is None:
        return Finding(Grade.OK, "Feedback", "The reference does not hear the speaker.")
    gain = peak_gain(model.feedback)
    which = "The reference" if model.references == 1 else "A reference"
    text = f"{which} hears the speaker with a gain of up to {gain:.2f}, which is subtracted."
    return Finding(Grade.OK, "Feedback", text)


def _distortion(examination: Examination, model: PathModel) -> Iterator[Finding]:
    if model.distortion is None:
        return
    share = np.sqrt(max(model.distortion, 0.0))
    if share < AUDIBLE_DISTORTION and examination.simulated:  # that says nothing of a real speaker
        return
    if share < AUDIBLE_DISTORTION:
        text = f"The speaker played the probe with under {AUDIBLE_DISTORTION:.0%} of distortion."
        yield Finding(Grade.OK, "Distortion", text)
        return
    text = (
        f"The speaker played the probe with {share:.0%} of distortion, so the controller spares it "
        "the deepest bass, and cancels less. Use a larger speaker, or one in a larger box."
    )
    yield Finding(Grade.WARNING, "Distortion", text, explains=True)


def _margin_ms(
    examination: Examination, model: PathModel, transfers: list[Transfer]
) -> float | None:
    if examination.primary is not None and examination.has_reference:
        return causality_margin_ms(model.rate, examination.primary, model.secondary)
    margins = [
        transfer.delay - min(transfer.delay_of(path) for path in paths if path.any())
        for transfer, paths in zip(transfers, model.secondary, strict=False)
        if transfer.broadband and paths.any()
    ]
    return 1000 * min(margins) / model.rate if margins else None


def _causality(margin_ms: float | None, achievable: Achievable | None) -> Finding:
    if margin_ms is None:
        return Finding(
            Grade.NOTE,
            "Causality",
            "The margin cannot be measured without broadband noise at both microphones. Tones "
            "can be cancelled whatever it is.",
        )
    if margin_ms < 0 and achievable and achievable.best.attenuation_db >= AMPLE_DB:
        text = (
            f"The margin is {margin_ms:+.2f} ms, but the best filter still removes "
            f"{achievable.best.attenuation_db:.0f} dB of this noise. Other noise may fare worse."
        )
        return Finding(Grade.NOTE, "Causality", text)
    grade = Grade.OK if margin_ms >= 0 else Grade.WARNING
    return Finding(grade, "Causality", f"The margin is {describe_margin(margin_ms)}.")
