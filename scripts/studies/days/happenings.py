"""The things that happen to a duct. Each gives keys of a profile's [duct] table."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

DAY_SECONDS = 60
LONGEST_SLIP_MS = 1.0

Keys = dict[str, Any]


def slip(random: Generator, start: float) -> Keys:
    return {"changes": [{"start": start, "slip_ms": _either_way(random, 0.25, LONGEST_SLIP_MS)}]}


def knob(random: Generator, start: float) -> Keys:
    return _changes((start, random.uniform(0.1, 1), {"volume_db": _either_way(random, 2, 6)}))


def late_fan(random: Generator, _: float) -> Keys:
    return {"fan": 0} | _changes((random.uniform(3, 22), random.uniform(0.5, 3), {"fan": 1}))


def fan_stop(random: Generator, start: float) -> Keys:
    down, still, up = random.uniform((0.5, 2, 0.5), (2, 8, 2))
    return _changes((start, down, {"fan": 0}), (start + down + still, up, {"fan": 1}))


def warming(random: Generator, _: float) -> Keys:
    """From the first second, so that no probe meets a still duct."""
    return _changes((0, DAY_SECONDS, {"temperature": 20 + random.uniform(5, 20)}))


def thermostat(random: Generator, start: float) -> Keys:
    """A heater or a cooler runs for a while, and then the air goes back."""
    there, held = random.uniform((5, 1), (10, 4))
    reached = {"temperature": 20 + _either_way(random, 2, 6)}
    return _changes((start, there, reached), (start + there + held, there, {"temperature": 20}))


def damper(random: Generator, start: float) -> Keys:
    return _changes((start, random.uniform(0.5, 4), {"damper": random.uniform(0.1, 0.4)}))


def fan_steps(random: Generator, start: float) -> Keys:
    """Two other speeds in turn. By the fan laws the sound power goes as the fifth power of it."""
    steps = []
    for delay in (0, random.uniform(5, 10)):
        level_db = _either_way(random, 2, 5)
        speed = {"fan_speed": 10 ** (level_db / 50), "level_db": level_db}
        steps.append((start + delay, random.uniform(0.5, 2), speed))
    return _changes(*steps)


def draught(random: Generator, start: float) -> Keys:
    """A door opens somewhere, and the air moves faster."""
    return _changes((start, random.uniform(1, 5), {"flow": random.uniform(7, 11)}))


def hot_coil(random: Generator, start: float) -> Keys:
    return _changes((start, random.uniform(8, 15), {"coil_heating": random.uniform(30, 90)}))


KINDS: dict[str, Callable[[Generator, float], Keys]] = {
    kind.__name__: kind
    for kind in (
        *(slip, knob, late_fan, fan_stop, warming),
        *(thermostat, damper, fan_steps, draught, hot_coil),
    )
}
CLASHING = {"warming", "thermostat"}  # both set the temperature


def _changes(*changes: tuple[float, float, Keys]) -> Keys:
    return {"changes": [{"start": at, "seconds": span, **keys} for at, span, keys in changes]}


def _either_way(random: Generator, least: float, most: float) -> float:
    return float(random.choice((-1, 1)) * random.uniform(least, most))
