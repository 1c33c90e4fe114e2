"""How many channels a rig has, and which column is which."""

from dataclasses import dataclass

from ancrt.arrays import Array


@dataclass(frozen=True, kw_only=True)
class ChannelLayout:
    """A rig's inputs are its R references and then its C error microphones. It has V speakers."""

    references: int = 1
    microphones: int = 1
    speakers: int = 1
    virtual: int = 0  # so many of the last microphones are heard only until they are calibrated

    @property
    def targets(self) -> slice:
        """Of the microphones: those where it is to be quiet."""
        return slice(self.microphones - (self.virtual or self.microphones), self.microphones)

    @property
    def inputs(self) -> int:
        return self.references + self.microphones

    @property
    def reference_inputs(self) -> slice:
        return slice(0, self.references)

    @property
    def error_inputs(self) -> slice:
        return slice(self.references, self.inputs)

    def input_name(self, channel: int) -> str:
        if channel >= self.references:
            return f"error microphone {channel - self.references + 1}"
        if self.references == 1:
            return "the reference microphone"
        return f"reference microphone {channel + 1}"


def squeeze_references(values: Array, axis: int) -> Array:
    """Arrays that users see have an axis of references only if there are several."""
    return values.squeeze(axis) if values.shape[axis] == 1 else values
