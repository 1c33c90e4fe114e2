"""Paths that were measured from the noise's source, to the references as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.analysis.delays import path_delay
from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_REFERENCES, MOST_TAPS, first_unusable, real_array
from ancrt.readers.sound import Sound
from ancrt.sim.duct import Duct


def checked_reference_path(given: object) -> Array:
    """A caller's array, as (references, taps)."""
    paths = np.atleast_2d(real_array("reference_path", given)).astype(np.float64)
    paths = paths.T if paths.shape[1:] == (1,) else paths
    fits = paths.ndim == 2 and len(paths) <= MOST_REFERENCES and paths.shape[1] <= MOST_TAPS
    if not (fits and paths.any() and first_unusable(paths) is None):
        raise InputError(
            f"reference_path has shape {paths.shape}. Give finite taps, not all zero, as "
            f"(references, taps) with up to {MOST_REFERENCES} references."
        )
    return paths


def without_same_lead_in(to_references: Array, whole: Duct, cut: Duct) -> Array:
    """The paths less the silence that the duct has lost, if they begin with it too."""
    count = whole.primary.shape[1] - cut.primary.shape[1]
    return to_references[:, count:] if path_delay(to_references) >= count else to_references


def as_recorded(noise: Sound, duct: Duct, to_references: Array) -> tuple[Sound, Sound, Duct]:
    """What the references and the error microphones hear of the source, and the speakers' paths.

    The duct's primary path starts at the source too. No path is inverted, so echoes and notches
    on the way to a reference do to the controller what they would on the rig.
    """
    if noise.channels > 1:
        raise InputError(
            f"{noise.name} has {noise.channels} channels, and the paths start from one source. "
            "Pick one channel."
        )
    if duct.feedback is not None and duct.references != len(to_references):
        raise InputError(
            f"The feedback path reaches {duct.references} reference(s), but the reference path "
            f"reaches {len(to_references)}. Give the feedback as (references, speakers, taps)."
        )
    references, disturbance = (
        _heard(noise, duct.rate, one) for one in (to_references, duct.primary)
    )
    return references, disturbance, duct.with_references(len(to_references))


def _heard(noise: Sound, rate: int, paths: Array) -> Sound:
    from scipy.signal import oaconvolve

    def stream() -> Iterator[Array]:
        ringing = np.zeros((paths.shape[1] - 1, len(paths)))
        for block in filter(len, noise.blocks(rate)):
            sound = oaconvolve(block.reshape(-1, 1), paths.T, axes=0)
            sound[: len(ringing)] += ringing
            sound, ringing = np.split(sound, [len(block)])
            yield sound if len(paths) > 1 else sound[:, 0]

    return replace(noise, rate=rate, channels=len(paths), frames=noise.length(rate), stream=stream)
