"""What is still valid of a control filter after the paths have been identified again."""

from collections.abc import Iterator

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fast_size, lengthened
from ancrt.paths.identification.alignment import Alignment, align
from ancrt.paths.model import PathModel
from ancrt.paths.tracking.movement import MovableTaps

ALIKE = 0.8  # of a new path's energy, that the old one must explain once shifted and scaled


def carried_over(weights: Array | None, old: PathModel, new: PathModel) -> Array | None:
    """The filter that undoes each speaker's new delay and gain. None if more than those changed."""
    if weights is None or not np.isfinite(weights).all():
        return None
    rows = []
    for taps, (found, alike) in zip(weights, _changes(old.measured, new.measured), strict=True):
        if not alike:
            return None
        moved = MovableTaps(taps, taps.shape[-1]).moved(0.0, -found.shift) / found.gain
        rows.append(lengthened(moved, taps.shape[-1]))
    return np.array(rows)


def with_virtual_paths(new: PathModel, old: PathModel) -> PathModel:
    """`new`, with the paths to the old virtual microphones after each speaker's delay and gain."""
    paths, rows = old.at_targets.secondary, []
    for speaker, (found, _) in enumerate(_changes(old.measured, new)):
        moved = found.gain * MovableTaps(paths[:, speaker], old.room).moved(0.0, found.shift)
        rows.append(lengthened(moved, old.room))
    return new.with_virtual(np.stack(rows, axis=1)[..., : max(old.taps, new.taps)], old)


def _changes(old: PathModel, new: PathModel) -> Iterator[tuple[Alignment, bool]]:
    """Each speaker's delay and gain, and whether those are all that has changed."""
    size = fast_size(2 * max(old.taps, new.taps) + 64)
    for speaker in range(old.layout.speakers):
        microphone = np.sum(old.secondary[:, speaker] ** 2, axis=1).argmax()
        paths = (model.secondary[microphone, speaker] for model in (old, new))
        before, after = (lengthened(path, size) for path in paths)
        found = align(before, after, 1.0)
        yield found, bool(found.gain**2 * (before @ before) > ALIKE * (after @ after) + TINY)
