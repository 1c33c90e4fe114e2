"""A profile's [room] table: a box-shaped room, and where things stand in it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ancrt.profiles.table_base import Table
from ancrt.readers.checks import MOST_CHANNELS

NEAREST_METRES = 0.05  # from a source to a microphone
Metres = Annotated[float, Field(gt=0, le=30)]
Place = Annotated[list[Metres], Field(min_length=3, max_length=3)]
Places = Annotated[list[Place], Field(max_length=MOST_CHANNELS // 2)]


class RoomTable(Table):
    """Places are in metres from one corner: along, across and up."""

    size: Place
    reverberation: Annotated[float, Field(ge=0.1, le=0.8)] = 0.35  # seconds to fall by 60 dB
    noise: Place
    speakers: Annotated[Places, Field(min_length=1)]
    microphones: Annotated[Places, Field(min_length=1)]
    virtual_microphones: Places = Field(default_factory=list)
    speaker_resonance: Annotated[float, Field(ge=10, le=400)] = 45.0  # Hz
    latency_ms: Annotated[float, Field(ge=0, le=80)] = 20.0  # of the electronics, in and out

    @property
    def listeners(self) -> list[list[float]]:
        return [*self.microphones, *self.virtual_microphones]

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        sources = [self.noise, *self.speakers]
        if min(self.size) < 1.5:
            raise ValueError(f"size = {self.size} is no room. Give each side as 1.5 m or more")
        for place in sources + self.listeners:
            if any(at >= side for at, side in zip(place, self.size, strict=True)):
                raise ValueError(f"{place} is outside a room of size {self.size}. Move it inside")
        for source in sources:
            for place in self.listeners:
                if (
                    sum((a - b) ** 2 for a, b in zip(source, place, strict=True))
                    < NEAREST_METRES**2
                ):
                    raise ValueError(f"a microphone and a source share {place}. Move them apart")
        return self
