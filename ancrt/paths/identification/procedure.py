"""Identification from start to end. The speakers are probed one at a time."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import decibels, lengthened
from ancrt.paths.channels import ChannelLayout, squeeze_references
from ancrt.paths.identification import faults
from ancrt.paths.identification.alignment import shifted
from ancrt.paths.identification.background import SILENT_POWER
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.paths.identification.probe_recording import Stretch
from ancrt.paths.identification.prober import CLIPPED_SHARE, Prober
from ancrt.paths.identification.schedule import CHECK, PLAIN, QUIET, ProbeSchedule
from ancrt.paths.identification.speaker_fit import SpeakerFit
from ancrt.paths.identification.speaker_probe import SpeakerProbe
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Capture, Probe, Procedure
from ancrt.paths.timing import Timing

AUDIBLE_POWER = 1e-6  # -60 dB of full scale; beside this, a channel of digital silence is dead
CHECK_SECONDS = 3.0  # for each speaker, at most
AFTER_CHECK = replace(PLAIN, note="The saved model no longer fits, so probing afresh")


def identify(
    rate: int,
    layout: ChannelLayout,
    options: ProbeOptions,
    limit: float,
    *,
    quiet: bool = False,
    previous: PathModel | None = None,
) -> Procedure:
    """Measure every secondary path and the feedback paths, with no sample beyond `limit`.

    A `quiet` probe hides under the noise and takes longer. Paths that are those of `previous`
    but for a delay and a gain are recognised as such, which takes far less time.
    """
    prober = Prober(rate, layout, options, limit, previous.timing.drift if previous else 0.0)
    return _identify(prober, QUIET if quiet else PLAIN, previous)


def check(model: PathModel, options: ProbeOptions, limit: float) -> Procedure:
    """Confirm a saved model, correcting its delay and gain. If it fails, identify afresh."""
    brief = options.model_copy(update={"max_seconds": CHECK_SECONDS})
    prober = Prober(model.rate, model.layout, brief, limit, model.timing.drift)
    listening = yield from _listen(prober, CHECK)
    fits = []
    for speaker in range(model.layout.speakers):
        probe = SpeakerProbe(prober, speaker, CHECK, listening, _paths_from(model, speaker))
        fits.append((yield from probe.run()))
        if not (probe.acceptable and probe.fit.unchanged):
            return (yield from _identify(replace(prober, options=options), AFTER_CHECK, None))
    return _model(prober, fits, model)


def _identify(
    prober: Prober, schedule: ProbeSchedule, previous: PathModel | None, again: bool = False
) -> Procedure:
    listening = yield from _listen(prober, schedule)
    fits = []
    for speaker in range(prober.layout.speakers):
        probe = SpeakerProbe(prober, speaker, schedule, listening, _paths_from(previous, speaker))
        fits.append((yield from probe.run()))
        if probe.outgrown and not again:
            return (yield from _identify(prober, schedule, previous, again=True))
        yield from probe.require_model()
    return _model(prober, fits, previous)


def _listen(prober: Prober, schedule: ProbeSchedule) -> Generator[Probe, Capture, Stretch]:
    """Hear the noise alone, and stop here if a microphone is clearly at fault."""
    listening = yield from prober.listen(schedule.listen_seconds)
    shares = listening.clipped.mean(axis=1)
    if shares.max() > CLIPPED_SHARE:
        raise faults.clipping(prober.layout.input_name(int(np.argmax(shares))), shares.max())
    powers, references = listening.heard.var(axis=1), prober.layout.reference_inputs
    powers[references] = powers[references].max(initial=0.0)  # one live reference is enough
    # In a recovery the noise may simply have stopped, leaving other sound at one microphone.
    if not schedule.quiet and powers.min() < SILENT_POWER and powers.max() > AUDIBLE_POWER:
        raise faults.dead_microphone(prober.layout.input_name(int(np.argmin(powers))))
    return listening


def _paths_from(model: PathModel | None, speaker: int) -> list[Array] | None:
    """A speaker's taps to each channel."""
    if model is None:
        return None
    feedback = np.zeros((model.references, 1))
    if model.feedback is not None:
        feedback = np.atleast_2d(model.feedback[..., speaker, :])
    return [*feedback, *model.secondary[:, speaker]]


def _model(prober: Prober, fits: Sequence[SpeakerFit], earlier: PathModel | None) -> PathModel:
    microphones = range(prober.layout.references, prober.layout.inputs)
    timing, shifts = _at_the_end(fits)

    def paths_to(channels: range) -> Array:
        pairs = list(zip(fits, shifts, strict=True))
        return _stacked([shifted(fit.taps(one), by) for one in channels for fit, by in pairs])

    secondary = paths_to(microphones)
    secondary = secondary.reshape(prober.layout.microphones, prober.layout.speakers, -1)
    for channel, paths in zip(microphones, secondary, strict=True):
        if not paths.any():
            raise faults.deaf_microphone(prober.layout.input_name(channel))
    references = prober.layout.references
    feedback = paths_to(range(references))
    feedback = squeeze_references(feedback.reshape(references, len(fits), feedback.shape[1]), 0)
    error_db = decibels(max(fit.error for fit in fits))
    errors = np.array(
        [[fit.error_density(channel) for channel in range(prober.layout.inputs)] for fit in fits]
    )
    feedback_error = squeeze_references(errors[:, :references].swapaxes(0, 1), 0)
    model = PathModel(
        prober.rate,
        secondary,
        feedback if feedback.any() else None,
        error_db,
        secondary_error=errors[:, prober.layout.error_inputs].sum(axis=1),
        feedback_error=feedback_error if feedback.any() else None,
        distortion=max(fit.distortion for fit in fits),
        references=references,
        timing=timing,
    )
    if earlier is None or not all(fit.unchanged for fit in fits):
        return model
    # Taps that were kept are as good as they were, whatever this brief probe could show.
    known = {name: getattr(earlier, name) for name in ("secondary_error", "feedback_error")}
    distortion = model.distortion if earlier.distortion is None else earlier.distortion
    return replace(model, **known, distortion=distortion)


def _at_the_end(fits: Sequence[SpeakerFit]) -> tuple[Timing, list[float]]:
    """The timing from the probe's end on, and by how much each speaker's taps are early then.

    The speakers share one stream, so what was seen while one was probed holds for those before.
    """
    ends = [fit.recording.frames[-1, fit.recording.lengths[-1]] for fit in fits]
    shifts: list[float] = []
    for fit, start, end in zip(fits, [0, *ends], ends, strict=False):
        change = float(fit.timing.at(end) - fit.timing.at(start))
        shifts = [*(shift + change for shift in shifts), float(fit.timing.at(end))]
    return fits[-1].timing.since(ends[-1]), shifts


def _stacked(paths: Sequence[Array]) -> Array:
    length = max(map(len, paths), default=1)
    return np.reshape([lengthened(taps, length) for taps in paths], (-1, length))
