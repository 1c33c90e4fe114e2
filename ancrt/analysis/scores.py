"""The figures by which a run is judged. Energies are summed over the microphones."""

import numpy as np

from ancrt.analysis.spectra import FLOOR_POWER
from ancrt.arrays import Array
from ancrt.engine.telemetry import Event

WINDOWS_PER_SECOND = 10  # 100 ms, about the time over which the ear sums loudness
FINAL_SHARE = 0.25  # the final figures cover this much of a run's end
NEGLIGIBLE_SLACK_DB = 1.0  # half of the 2 dB to which a live figure is held
LEAST_LEFT = 0.01  # of the disturbance's size, for a model that could be wholly wrong


def energy(samples: Array) -> float:
    return float(np.sum(np.square(samples, dtype=np.float64)))


def ratio_db(numerator: float, denominator: float) -> float:
    """The ratio of two energies. Silence against silence is 0 dB."""
    return float(10 * np.log10((numerator + FLOOR_POWER) / (denominator + FLOOR_POWER)))


def attenuation_db(before: Array, after: Array) -> float:
    """The energy removed from a signal; positive is quieter."""
    return ratio_db(energy(before), energy(after))


def model_slack_db(disturbance: float, speakers: float, error_db: float | None) -> float:
    """The most by which the model's error can flatter a live figure; zero if that is negligible.

    The disturbance is estimated as `error - model * speaker`, so its size is out by up to the
    model's relative error times the size of the speakers' modelled sound. Both are energies here.
    """
    if error_db is None or not disturbance > 0:
        return 0.0
    left = 1 - 10 ** (error_db / 20) * np.sqrt(speakers / disturbance)
    slack_db = -20 * float(np.log10(max(left, LEAST_LEFT)))
    return slack_db if slack_db > NEGLIGIBLE_SLACK_DB else 0.0


def final_start(samples: int) -> int:
    """The first sample of a run's last quarter."""
    return round((1 - FINAL_SHARE) * samples)


def guard_trips(events: list[Event]) -> list[Event]:
    """The event that ends a failed run only repeats the last trip, so it is not one."""
    return [event for event in events if event.guard and event.kind != "failed"]


class WindowEnergies:
    """A signal's energy in each whole 100 ms, fed in blocks."""

    def __init__(self, rate: int) -> None:
        self._size = max(rate // WINDOWS_PER_SECOND, 1)
        self._whole = [np.zeros(0)]
        self._pending = np.zeros(0)

    def add(self, samples: Array) -> None:
        """Take the next (samples,) or (samples, channels)."""
        squares = np.square(samples, dtype=np.float64)
        squares = np.concatenate([self._pending, squares.sum(axis=tuple(range(1, squares.ndim)))])
        whole = len(squares) - len(squares) % self._size
        self._whole.append(squares[:whole].reshape(-1, self._size).sum(axis=1))
        self._pending = squares[whole:]

    @property
    def values(self) -> Array:
        return np.concatenate(self._whole)


def loudest_moment_db(before: Array, after: Array) -> float | None:
    """The worst window, in dB above the loudest uncontrolled one of the second up to it.

    Takes window energies. Looking back a second means that the ring after a bang is not held
    against the silence that would have followed. Windows with no noise in that second are left out.
    """
    if len(before) == 0:
        return None
    padded = np.pad(before, (WINDOWS_PER_SECOND - 1, 0))
    recent = np.lib.stride_tricks.sliding_window_view(padded, WINDOWS_PER_SECOND).max(axis=1)
    heard = recent > FLOOR_POWER
    return ratio_db(np.max(after[heard] / recent[heard]), 1.0) if heard.any() else None


def time_to_reach(before: Array, after: Array, target_db: float = 10.0) -> float | None:
    """Seconds to the end of the first window that is `target_db` quieter, from window energies.

    The second that starts with that window must be as much quieter, so that luck does not count.
    """
    if len(before) == 0:
        return None
    share = 10 ** (-target_db / 10)
    reached = (after < share * before) & (_next_second(after) < share * _next_second(before))
    return float(np.argmax(reached) + 1) / WINDOWS_PER_SECOND if reached.any() else None


def _next_second(energies: Array) -> Array:
    return np.convolve(energies, np.ones(WINDOWS_PER_SECOND))[WINDOWS_PER_SECOND - 1 :]
