"""A profile's [duct] table when it gives dimensions in place of path files."""

import math
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from ancrt.profiles.table_base import Latency, Table
from ancrt.readers.checks import MOST_CHANNELS

LONGEST_SECONDS = 7 * 24 * 3600
MOST_CHANGES = 1000
QUICKEST_CHANGE_SECONDS = 0.1  # a quicker one would be heard as a click

Metres = Annotated[float, Field(ge=0)]
Positions = Annotated[list[Metres], Field(max_length=MOST_CHANNELS)]
Side = Annotated[float, Field(ge=0.02, le=3)]
Reflection = Annotated[float, Field(ge=-1, le=1)]


class Quantity(NamedTuple):
    usual: float
    least: float
    most: float


QUANTITIES = {
    "temperature": Quantity(20, -40, 400),  # °C, of the air
    "flow": Quantity(0, -50, 50),  # m/s, towards the outlet
    "damper": Quantity(0, 0, 0.99),  # the share of a wave's pressure that it reflects
    "wind": Quantity(0, 0, 0.3),  # RMS at each microphone, as a share of full scale
    "distortion": Quantity(0, 0, 100),  # a full-scale bass drive, in units of the cone's travel
    "coil_heating": Quantity(0, 0, 300),  # °C, of the voice coil above its cold state
    "fan_speed": Quantity(1, 0.5, 2),  # how fast the noise is played
    "level_db": Quantity(0, -60, 20),  # of the noise
    "fan": Quantity(1, 0, 1),  # 0 is stopped; it scales the noise, the flow and the wind
    "volume_db": Quantity(0, -60, 20),  # the knob of the speakers' amplifier
    "slip_ms": Quantity(0, -100, 100),  # added to the round trip, in whole samples
}
SUDDEN = {"slip_ms"}  # these jump at a change's start


class Conditions(Table):
    """What may change while a duct runs. `QUANTITIES` has the units."""

    temperature: float | None = None
    flow: float | None = None
    damper: float | None = None
    wind: float | None = None
    distortion: float | None = None
    coil_heating: float | None = None
    fan_speed: float | None = None
    level_db: float | None = None
    fan: float | None = None
    volume_db: float | None = None
    slip_ms: float | None = None

    @property
    def given(self) -> dict[str, float]:
        return {name: value for name in QUANTITIES if (value := getattr(self, name)) is not None}

    @field_validator(*QUANTITIES)
    @classmethod
    def _check_range(cls, value: float | None, info: Any) -> float | None:
        least, most = cls._range(QUANTITIES[info.field_name])
        if value is not None and not least <= value <= most:
            raise ValueError(f"must be from {least:g} to {most:g}")
        return value

    @classmethod
    def _range(cls, quantity: Quantity) -> tuple[float, float]:
        return quantity.least, quantity.most


class Change(Conditions):
    """Takes each condition that it names to that value, in a straight line or in one jump."""

    start: Annotated[float, Field(ge=0, le=LONGEST_SECONDS)]
    seconds: Annotated[float, Field(ge=QUICKEST_CHANGE_SECONDS, le=LONGEST_SECONDS)]

    @property
    def end(self) -> float:
        return round(self.start + self.seconds, 9)  # so that 0.1 + 0.2 ends at 0.3

    def end_of(self, name: str) -> float:
        return self.start if name in SUDDEN else self.end

    @model_validator(mode="before")
    @classmethod
    def _jump_needs_no_length(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.keys() - {"start"} == SUDDEN:
            return table | {"seconds": QUICKEST_CHANGE_SECONDS}
        return table


class Wander(Conditions):
    """The most by which each condition strays, to either side, for as long as the duct runs."""

    seconds: Annotated[float, Field(ge=1, le=LONGEST_SECONDS)] = 300.0  # about one swing

    @classmethod
    def _range(cls, quantity: Quantity) -> tuple[float, float]:
        return 0, quantity.most - quantity.least


class Dimensions(Conditions):
    """A straight duct, as it is at first. Positions count from the noise's end."""

    length: Annotated[float, Field(ge=0.1, le=50)]
    width: Side | None = None
    height: Side | None = None
    diameter: Side | None = None
    reference: Metres
    speakers: Positions
    microphones: Positions
    damper_position: Metres | None = None
    source_reflection: Reflection = 0.5
    outlet_reflection: Reflection = -0.8
    lining: Annotated[float, Field(ge=0, le=100)] = 3.0  # wall loss, as a multiple of a hard wall's
    speaker_resonance: Annotated[float, Field(ge=10, le=1000)] = 90.0  # Hz
    speaker_q: Annotated[float, Field(ge=0.05, le=10)] = 0.5
    speaker_gain_db: Annotated[float, Field(ge=-40, le=40)] = 10.0  # at resonance
    latency: Latency = 0
    replay_seconds: Annotated[float, Field(ge=1, le=LONGEST_SECONDS)] | None = None
    changes: list[Change] = []
    wander: Wander = Wander()

    @property
    def sides(self) -> tuple[float, float]:
        """A round duct is modelled as the square one of the same area."""
        width = self.width or (self.diameter or 0) * math.sqrt(math.pi) / 2
        return width, self.height or width

    def knots(self, name: str) -> tuple[list[float], list[float]]:
        """The times and values between which a condition moves in straight lines."""
        times, values = [0.0], [self.given.get(name, QUANTITIES[name].usual)]
        for change in self._changes_of(name):
            times += [change.start, change.end_of(name)]
            values += [values[-1], change.given[name]]
        return times, values

    def varies(self, name: str) -> bool:
        return bool(self.wander.given.get(name)) or len(set(self.knots(name)[1])) > 1

    def uses(self, name: str) -> bool:
        return self.varies(name) or self.knots(name)[1][0] != QUANTITIES[name].usual

    def _changes_of(self, name: str) -> list[Change]:
        changes = (change for change in self.changes if name in change.given)
        return sorted(changes, key=lambda change: change.start)

    @model_validator(mode="before")
    @classmethod
    def _check_form(cls, table: Any) -> Any:
        changes = table.get("changes", []) if isinstance(table, dict) else []
        if not isinstance(changes, list):
            raise ValueError("changes is a list of tables. Begin each with [[duct.changes]]")
        if len(changes) > MOST_CHANGES:
            raise ValueError(f"has over {MOST_CHANGES} changes. Use fewer, or [duct.wander]")
        return table

    @model_validator(mode="after")
    def _check_cross_section(self) -> Self:
        if self.diameter and (self.width or self.height):
            raise ValueError("has a diameter, and also a width or a height. Keep one shape")
        if not (self.diameter or self.width):
            raise ValueError("has no width. Add it, or a diameter for a round duct")
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        places = {
            "reference": [self.reference],
            "speakers": self.speakers,
            "microphones": self.microphones,
            "damper_position": [self.damper_position or 0],
        }
        for key, positions in places.items():
            if not positions:
                raise ValueError(f"{key} is empty. Give a position in metres, such as [1.5]")
            if max(positions) > self.length:
                raise ValueError(
                    f"{key} has {max(positions):g} m, past the duct's length of {self.length:g} m. "
                    "Give metres from the noise's end"
                )
        if min(self.microphones) <= self.reference:
            raise ValueError(
                f"microphones has {min(self.microphones):g} m, which is not past the reference at "
                f"{self.reference:g} m. Give metres from the noise's end"
            )
        if self.damper_position is None and self.uses("damper"):
            raise ValueError("has a damper but no damper_position. Give it, in metres")
        return self

    @model_validator(mode="after")
    def _check_losses(self) -> Self:
        if self.lining < 1 and abs(self.source_reflection * self.outlet_reflection) == 1:
            raise ValueError("would ring for ever. Lower a reflection, or raise lining to 1")
        return self

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        for change in self.changes:
            if not change.given:
                raise ValueError(
                    f"the change at {change.start:g} s changes nothing. "
                    f"Give one of: {', '.join(QUANTITIES)}"
                )
        for name in QUANTITIES:
            for first, second in pairwise(self._changes_of(name)):
                if second.start < first.end_of(name):
                    raise ValueError(
                        f"a change of {name} starts at {second.start:g} s, while another lasts "
                        f"until {first.end:g} s. Start it later"
                    )
        return self
