"""Everything of a run's signal path that a board needs, with nothing left that adapts."""

import math
from dataclasses import dataclass

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened
from ancrt.errors import InputError
from ancrt.runs.examine_run import speaker_limit, uses_past
from ancrt.runs.run_folder import Run

FADE_IN_SECONDS = 0.3  # no click, and time for the delay lines to fill
LIMITER_RELEASE_SECONDS = 0.02  # a cycle of the bass, so that the limiter does not distort it


@dataclass(frozen=True, eq=False)
class BoardFilter:
    """x = input - feedback * speaker, and then speaker = -weights * x.

    The inputs are the references, and then any error microphones that the filter listens to. Their
    feedback is the secondary path, so their x is the estimated disturbance.
    """

    rate: int
    weights: Array  # (speakers, inputs, taps)
    feedback: Array  # (inputs, speakers, taps); tap 0 is zero, as it cannot be heard in time
    limit: float = 1.0  # the speakers' peak, against full scale
    microphones: int = 0

    @property
    def speakers(self) -> int:
        return len(self.weights)

    @property
    def inputs(self) -> int:
        return len(self.feedback)

    @property
    def references(self) -> int:
        return self.inputs - self.microphones

    @property
    def multiplies(self) -> int:
        """In the filters, for each sample."""
        return self.weights.size + self.feedback[..., 1:].size


def filter_of(run: Run) -> BoardFilter:
    """The final filter, with the feedback model that it was learnt beside."""
    weights, model, speakers = run.weights, run.model, run.info.speakers
    if weights is None or model is None:
        raise InputError(
            f"{run.folder} holds no filter to export. Name a run that reached control and has "
            "ended."
        )
    if run.info.virtual or run.settings.get("tachometer"):
        raise InputError(
            f"{run.folder} used a tachometer or a virtual microphone, and an export has neither. "
            "Export a run with ordinary microphones."
        )
    if not weights.any():
        raise InputError(
            f"{run.folder} ended with a filter of zeros, which would play nothing. Export a run "
            "that ended with control working."
        )
    references, microphones = run.info.references, run.info.microphones * uses_past(run)
    shape = speakers, references + microphones, weights.shape[-1]
    if weights.size != math.prod(shape) or model.secondary.shape[:2] != (
        run.info.microphones,
        speakers,
    ):
        raise InputError(f"{run.folder} mixes the files of several runs. Copy one whole folder.")
    weights = weights.reshape(shape)
    if microphones:  # the engine gives the filter each estimate a sample late
        weights = lengthened(weights, shape[2] + 1)
        weights[:, references:] = np.roll(weights[:, references:], 1, axis=2)
    limit = speaker_limit(run)
    return BoardFilter(
        run.info.rate,
        weights.astype(np.float32).astype(np.float64),
        audible_feedback(model.feedback, references, model.secondary[:microphones]),
        1.0 if math.isinf(limit) else limit,
        microphones,
    )


def audible_feedback(feedback: Array | None, references: int, secondary: Array) -> Array:
    """To each reference and then each microphone of `secondary`, up to the last tap that sounds."""
    if feedback is None or not references:
        feedback = np.zeros((references, secondary.shape[1], 1))
    feedback = feedback.reshape(references, secondary.shape[1], feedback.shape[-1])
    taps = max(feedback.shape[2], secondary.shape[2])
    paths = np.concatenate([lengthened(feedback, taps), lengthened(secondary, taps)])
    paths[..., 0] = 0
    return paths[..., : np.flatnonzero(paths.any(axis=(0, 1))).max(initial=0) + 1]
