"""What a rig's reference and error microphones heard at the same time, with the speaker off."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.resample import resampled_length
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_REFERENCES
from ancrt.readers.sound import Sound, open_sound, picks


def open_reference(spec: str | Path, channel: int | None, file_rate: int | None) -> Sound:
    """FILE:1,2 picks several, of which some may be silent."""
    if len(picks(spec)) == 1:
        return open_sound(spec, channel=channel, file_rate=file_rate)
    if channel is not None:
        raise InputError(f"{spec} picks its own channels. Leave --channel out.")
    sound = open_sound(spec, file_rate=file_rate, all_channels=True)
    if sound.channels > MOST_REFERENCES:
        raise InputError(f"{spec} holds {sound.channels} references. Pick up to {MOST_REFERENCES}.")
    if not any(block.any() for block in sound.stream()):
        raise InputError(f"{spec} is silent: its samples are all zero. Pick other channels.")
    return sound


def open_disturbance(spec: str | Path, file_rate: int | None) -> Sound:
    """Each channel that `spec` picks, or each of the file's, is an error microphone."""
    return open_sound(spec, file_rate=file_rate, all_channels=True, may_be_silent=False)


def silence_like(disturbance: Sound) -> Sound:
    """The noise of a recording with no reference: it gives a replay only its name and length."""

    def stream() -> Iterator[Array]:
        return (np.zeros(len(block)) for block in disturbance.stream())

    return replace(disturbance, channels=1, stream=stream)


def matched_pair(reference: Sound, disturbance: Sound) -> tuple[Sound, Sound]:
    """The two, taken to start together, and cut to the time that both cover."""
    if reference.path and reference.path == disturbance.path:
        _refuse_overlap(reference, disturbance)
    if abs(late := disturbance.start - reference.start) > 0.5 / reference.rate:
        note = (
            f"By their files' times, {disturbance.name} starts {1000 * abs(late):.4g} ms "
            f"{'after' if late > 0 else 'before'} {reference.name}. They are taken to start "
            "together. If they share a clock, cut both to the same start."
        )
        reference = replace(reference, notes=[*reference.notes, note])
    return _no_longer(reference, disturbance), _no_longer(disturbance, reference)


def _refuse_overlap(reference: Sound, disturbance: Sound) -> None:
    ours, theirs = next(reference.stream()), next(disturbance.stream())
    count = min(len(ours), len(theirs))
    ours, theirs = (block[:count].reshape(count, -1).T for block in (ours, theirs))
    if any(one.any() and (one == theirs).all(axis=1).any() for one in ours):
        raise InputError(
            f"--disturbance {disturbance.name} holds the very signal of the reference, "
            f"{reference.name}. Pick each microphone's own channel, as in FILE:1 --disturbance "
            "FILE:2. If you did, switch off the recorder's mono mix."
        )


def _no_longer(sound: Sound, other: Sound) -> Sound:
    frames = resampled_length(other.frames, other.rate, sound.rate)
    if sound.frames <= frames:
        return sound
    note = (
        f"{sound.name} is {(sound.frames - frames) / sound.rate:.3g} s longer than {other.name}, "
        "so its end is left out. The two must start at the same moment, on one clock."
    )
    return replace(sound.first(frames), notes=[*sound.notes, note])
