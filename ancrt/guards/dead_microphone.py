"""A live error microphone that has died would read as perfect control."""

import numpy as np

from ancrt.arrays import Array

DEAD_DB = -70.0  # no real duct gets this much quieter


class DeadMicrophoneDetector:
    """Watches the residual at each error microphone."""

    def __init__(self, microphones: int) -> None:
        self._varies = np.zeros(microphones, bool)  # since the last check
        self._warned: set[int] = set()

    def add(self, residual: Array) -> None:
        """After the DC blocker a constant only decays, while a sound both rises and falls."""
        steps = np.diff(residual, axis=0)
        self._varies |= (steps > 0).any(axis=0) & (steps < 0).any(axis=0)

    def check(self, microphone_anr_db: list[float]) -> tuple[set[int], list[str]]:
        """Those that are dead, and new warnings.

        Only a constant is proof, as a simulated duct can really get this quiet.
        """
        faint = {index for index, anr_db in enumerate(microphone_anr_db) if anr_db < DEAD_DB}
        dead = {index for index in faint if not self._varies[index]}
        self._varies[:] = False
        new = sorted(faint - dead - self._warned)
        self._warned |= faint
        return dead, [
            f"Error microphone {index + 1} hears almost nothing. On a real rig, check its cable."
            for index in new
        ]
