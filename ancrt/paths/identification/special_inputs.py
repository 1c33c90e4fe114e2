"""Identification on a rig with inputs that no probe can measure.

A tachometer is no microphone, and a virtual microphone is gone once it has been calibrated.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.paths.channels import ChannelLayout, squeeze_references
from ancrt.paths.identification.calibration import calibrate
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Capture, Procedure
from ancrt.paths.tracking.carry_over import with_virtual_paths

Identification = Callable[[ChannelLayout, PathModel | None], Procedure]


def on_microphones(
    identification: Identification,
    layout: ChannelLayout,
    known: PathModel | None,
    tachometer: bool,
    limit: float,
) -> Procedure:
    """Run it on the microphones that are there. `known` is an earlier model of the whole rig."""
    gone, first = known.virtual if known else 0, int(tachometer)
    heard = ChannelLayout(
        references=layout.references - first,
        microphones=layout.microphones - gone,
        speakers=layout.speakers,
    )
    procedure = identification(heard, known and _with_references(known.measured, heard.references))
    try:
        probe = next(procedure)
        while True:
            probe = procedure.send(_only((yield probe), first, heard))
    except StopIteration as finished:
        model = _with_references(finished.value, layout.references)
    if known and gone:
        return with_virtual_paths(model, known)
    return (yield from calibrate(model, layout.virtual, limit)) if layout.virtual else model


def _only(capture: Capture, first: int, heard: ChannelLayout) -> Capture:
    references = capture.reference if capture.reference.ndim == 2 else capture.reference[:, None]
    return replace(
        capture,
        reference=squeeze_references(references[:, first:], 1),
        errors=capture.errors[:, : heard.microphones],
        clipped=capture.clipped[:, first : first + heard.inputs],
    )


def _with_references(model: PathModel, count: int) -> PathModel:
    """Drop the first reference, or put one before it that hears no speaker."""

    def changed(paths: Array | None) -> Array | None:
        if paths is None or not count:
            return None
        rows = paths.reshape(model.references, *paths.shape[-2:])
        return squeeze_references(np.concatenate([0 * rows[:1], rows])[-count:], 0)

    if count == model.references:
        return model
    feedback, error = changed(model.feedback), changed(model.feedback_error)
    return replace(model, references=count, feedback=feedback, feedback_error=error)
