"""What two microphones' recording can tell the doctor, with or without a speaker's path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ancrt.analysis.diagnosis.examination import Examination, NoiseRecord
from ancrt.analysis.diagnosis.microphones import is_dead
from ancrt.arrays import Array
from ancrt.dsp.resample import resampled_length
from ancrt.engine.core import CLIPPING
from ancrt.errors import InputError
from ancrt.paths.channels import squeeze_references
from ancrt.profiles.schema import LONGEST_LATENCY_SECONDS, Profile
from ancrt.readers.checks import MOST_REFERENCES
from ancrt.readers.formats.contents import Source
from ancrt.readers.sound import Sound, open_sound
from ancrt.runs.examine_run import EXAMINED_SECONDS, SHORTEST_SECONDS
from ancrt.sim.inputs import SoundSource
from ancrt.sim.load_duct import DuctSource, Tell
from ancrt.sim.replay import require_disturbance

CLIPPED_SAMPLES = 3  # at least; a file that was normalised has one there
SAME_CHANNEL = 0.9999  # of correlation: it differs only by a gain and an offset


def examine_pair(sounds: SoundSource, paths: DuctSource, tell: Tell) -> Examination:
    ((reference, disturbance),) = sounds.open_pairs()
    assert disturbance is not None
    for note in dict.fromkeys([*reference.notes, *disturbance.notes]):
        tell(note)
    references = reference.channels if sounds.has_reference else 0
    lowest, model = min(reference.rate, disturbance.rate), None
    if paths.has_speakers:
        duct = paths.load_speakers(lowest, tell)
        require_disturbance(disturbance, duct)
        model = duct.with_references(references).exact_model
    elif paths.feedback:
        raise InputError("--feedback is a speaker's path, so it needs --secondary. Give that too.")
    rate = model.rate if model else paths.control_rate(lowest, tell)
    latency = paths.latency_at(rate)
    if not 0 <= (latency or 0) <= LONGEST_LATENCY_SECONDS * rate:
        raise InputError(f"--latency {paths.latency} is out of range. Give 0 to {rate} samples.")
    profile = paths.profile or Profile(format=1)
    record = record_of([reference, disturbance] if references else [disturbance], references, rate)
    specs = *sounds.noises, *sounds.disturbances
    spare = _spare_channels(specs, sounds.file_rate, disturbance, record.channels, rate)
    return Examination(
        rate,
        replace(record, spare=spare),
        model,
        limit=profile.safety.limit,
        latency=latency,
        simulated=True,
        full_scale_db=profile.calibration.for_each(disturbance.channels, disturbance.gain),
    )


def record_of(sounds: list[Sound], references: int, rate: int) -> NoiseRecord:
    if (first := sounds[0]).frames < SHORTEST_SECONDS * first.rate:
        raise InputError(
            f"{first.name} lasts {first.frames / first.rate:.2g} s, too short to "
            "judge. Record 10 s or more."
        )
    both = [_ending(sound, rate) for sound in sounds]
    count = min(map(len, both))
    channels = np.hstack([sound[:count] for sound in both]).T
    at_full_scale = (
        np.abs(np.abs(_ending(sound, sound.rate)) - 1) <= 1 - CLIPPING for sound in sounds
    )
    peaks = np.concatenate([np.sum(one, axis=0) for one in at_full_scale])
    noise = squeeze_references(channels[:references].T, 1)
    return NoiseRecord(channels, noise, peaks >= CLIPPED_SAMPLES)


def _spare_channels(
    specs: Sequence[str], file_rate: int | None, like: Sound, used: Array, rate: int
) -> dict[str, Array]:
    """The other channels of the recording's files, any of which could be a reference."""
    spare, count = {}, used.shape[1]
    for path in dict.fromkeys(Source.parse(spec).path for spec in specs):
        try:
            whole = open_sound(path, file_rate=file_rate, all_channels=True)
        except InputError:  # it holds several variables, or a channel that is not sound
            continue
        whole = whole.first(resampled_length(like.frames, like.rate, whole.rate))
        if not 1 < whole.channels <= MOST_REFERENCES or len(heard := _ending(whole, rate)) < count:
            continue
        for number, sound in enumerate(heard[:count].T, 1):
            if not (is_dead(sound) or any(_same(sound, other) for other in used)):
                level = used[-1].std() / sound.std()  # the file may be in other units
                spare[f"{path.name}:{number}"] = level * (sound - sound.mean())
    return spare


def _same(sound: Array, other: Array) -> bool:
    return not is_dead(other) and abs(np.corrcoef(sound, other)[0, 1]) > SAME_CHANNEL


def _ending(sound: Sound, rate: int) -> Array:
    """The last seconds as (samples, channels). Both of a pair start at the same sample."""
    whole_seconds = sound.frames // sound.rate
    skipped, kept = max(whole_seconds - EXAMINED_SECONDS, 0) * rate, []
    for block in sound.blocks(rate):
        if skipped < len(block):
            kept.append(block.reshape(len(block), -1)[max(skipped, 0) :])
        skipped -= len(block)
    return np.concatenate(kept)
