"""The ways in which identification fails, each with its cause and its cure."""

from ancrt.dsp.spectral import decibels
from ancrt.errors import ControlError


class PoorFitError(ControlError):
    """The speaker was heard, but a passing sound may have spoilt the fit."""


def _failure(text: str, kind: type[ControlError] = ControlError) -> ControlError:
    return kind(f"Identification failed: {text}")


def _decibels(ratio: float) -> str:
    return f"{decibels(ratio):.0f} dB"


def clipping(microphone: str, share: float) -> ControlError:
    return _failure(
        f"{microphone} is clipping ({100 * share:.1f} % of its samples). "
        "Turn its input gain down until the loudest noise stays 10 dB under full scale."
    )


def not_finite(microphone: str) -> ControlError:
    return _failure(
        f"{microphone} delivers samples that are not numbers. "
        "Check the driver, and any software between it and ancrt."
    )


def dead_microphone(microphone: str) -> ControlError:
    return _failure(
        f"{microphone} is dead: it is silent while another microphone hears sound. "
        "Check its cable, its phantom power and its input number in the profile."
    )


def dead_inputs(speaker: int, every_one: bool) -> ControlError:
    which = "the inputs are" if every_one else "the error microphones' inputs are"
    return _failure(
        f"{which} dead: they deliver only silence, so no microphone hears speaker {speaker + 1} "
        "and its probe was kept quiet. Give this terminal or program microphone permission (in "
        "the privacy settings of macOS or Windows), unmute the inputs in the system's mixer, and "
        "check their cables, their phantom power and their numbers in the profile. If the duct is "
        "simulated, that speaker's path is zero."
    )


def deaf_microphone(microphone: str) -> ControlError:
    return _failure(
        f"{microphone} hears none of the speakers, so it is dead or outside the "
        "duct. Check its cable, its place and its input number in the profile."
    )


def silent_speaker(speaker: int, drive: float) -> ControlError:
    return _failure(
        f"no microphone hears speaker {speaker + 1}, even with the probe at "
        f"{_decibels(drive**2)} of full scale. The speaker is unplugged, its amplifier is off, or "
        "the probe is too weak for this noise. Check the wiring and speaker_outputs in the "
        "profile, then turn the amplifier up."
    )


def reference_only(speaker: int) -> ControlError:
    return _failure(
        f"only the reference microphone hears speaker {speaker + 1}, so the error microphone is "
        "dead or on another input. Check its cable and error_inputs in the profile."
    )


def long_delay(speaker: int, delay_ms: float, allowed_ms: float) -> ControlError:
    return _failure(
        f"the delay from speaker {speaker + 1} is too long: {delay_ms:.0f} ms, and the model "
        f"allows {allowed_ms:.0f} ms. Shorten the audio buffers and avoid wireless links, or "
        "raise max_delay_ms under [identification] in the profile."
    )


def long_decay(speaker: int, length_ms: float) -> ControlError:
    return _failure(
        f"the sound of speaker {speaker + 1} rings for longer than the model's "
        f"{length_ms:.0f} ms. Damp the duct's ends, or raise max_decay_ms under "
        "[identification] in the profile."
    )


def weak_probe(speaker: int, over_noise: float, error: float, needed: float) -> ControlError:
    return _failure(
        f"the probe from speaker {speaker + 1} is too weak for this noise: it arrives at "
        f"{_decibels(over_noise)} against it, and leaves a model error of {_decibels(error)} "
        f"where {_decibels(needed)} is needed. Turn the amplifier up or the noise down, or raise "
        "level_db or max_seconds under [identification] in the profile.",
        PoorFitError,
    )


def unsteady(speaker: int, error: float, needed: float) -> ControlError:
    return _failure(
        f"speaker {speaker + 1} is heard clearly, but no fixed path explains its sound: the "
        f"model error is {_decibels(error)} where {_decibels(needed)} is needed. Look for "
        "lost samples and a rattling or overdriven speaker, and switch off automatic gain, "
        "echo cancellation and noise suppression in the audio system.",
        PoorFitError,
    )
