"""What a profile may say: its tables, their keys, and the values that make sense together."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ancrt.errors import InputError
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.profiles.dimensions import Dimensions
from ancrt.profiles.quantities import latency_samples
from ancrt.profiles.room_table import RoomTable
from ancrt.profiles.table_base import Latency, Table
from ancrt.readers.checks import FORMAT, HIGHEST_RATE, LOWEST_RATE, MOST_CHANNELS, MOST_REFERENCES

DEFAULT_CONTROL_RATE = 16_000  # Hz: far above the plane waves of any duct, and cheap to run
LOWEST_CONTROL_RATE = 1000  # Hz
LONGEST_LATENCY_SECONDS = 1.0

Text = Annotated[str, Field(min_length=1)]
Rate = Annotated[int, Field(ge=LOWEST_CONTROL_RATE, le=HIGHEST_RATE)]
Channel = Annotated[int, Field(ge=1, le=256)]
Channels = Annotated[list[Channel], Field(min_length=1, max_length=MOST_CHANNELS)]


class AudioTable(Table):
    """The interface and its wiring. Channels count from 1."""

    device: Text | None = None
    input_device: Text | None = None
    output_device: Text | None = None
    host_api: Text | None = None
    sample_rate: Rate = 48_000
    reference_input: Channel = 1
    # In its place, for several or none.
    reference_inputs: Annotated[list[Channel], Field(max_length=MOST_REFERENCES)] | None = None
    error_inputs: Channels = [2]
    virtual_inputs: Annotated[list[Channel], Field(max_length=MOST_CHANNELS // 2)] = []
    speaker_outputs: Channels = [1]
    primary_output: Channel | None = None  # for --play
    play_level_db: Annotated[float, Field(ge=-80, le=0)] = -20.0  # RMS, against full scale
    buffer_frames: Annotated[int, Field(ge=0, le=8192)] = 0  # 0 leaves it to the driver
    latency: Literal["auto", "low", "high"] | float = "auto"

    @property
    def references(self) -> list[int]:
        """The reference microphones' inputs, from whichever key gives them."""
        return [self.reference_input] if self.reference_inputs is None else self.reference_inputs

    @property
    def microphones(self) -> list[int]:
        """The error microphones' inputs, with the virtual ones last."""
        return self.error_inputs + self.virtual_inputs

    @property
    def layout(self) -> ChannelLayout:
        return ChannelLayout(
            references=len(self.references),
            microphones=len(self.microphones),
            virtual=len(self.virtual_inputs),
            speakers=len(self.speaker_outputs),
        )

    @property
    def input_name(self) -> str:
        return self.input_device or self.device or ""

    @property
    def output_name(self) -> str:
        return self.output_device or self.device or ""

    @field_validator("latency", mode="before")
    @classmethod
    def _check_latency(cls, value: Any) -> Any:
        seconds = type(value) in (int, float) and 0 < value <= LONGEST_LATENCY_SECONDS
        if not seconds and value not in ("auto", "low", "high"):
            raise ValueError('must be "low", "high" or seconds, such as 0.005, or else "auto"')
        return value

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        if not (self.input_name.strip() and self.output_name.strip()):
            raise ValueError(
                "needs device, or both input_device and output_device. "
                "`ancrt devices` lists their names"
            )
        return self

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        if self.reference_inputs is not None and "reference_input" in self.model_fields_set:
            raise ValueError("has both reference_input and reference_inputs. Keep one of them")
        for key in ("reference_inputs", "error_inputs", "virtual_inputs", "speaker_outputs"):
            channels = getattr(self, key) or []
            if len(set(channels)) < len(channels):
                raise ValueError(f"{key} = {channels} names a channel twice. List each once")
        if shared := set(self.references) & set(self.error_inputs):
            role = "in reference_inputs" if self.reference_inputs else "reference_input"
            raise ValueError(
                f"input {min(shared)} is both {role} and in error_inputs. "
                "Give each microphone its own input"
            )
        if shared := set(self.references + self.error_inputs) & set(self.virtual_inputs):
            raise ValueError(
                f"input {min(shared)} is in virtual_inputs, and has another use too. "
                "Give each microphone its own input"
            )
        if self.primary_output in self.speaker_outputs:
            raise ValueError(
                f"output {self.primary_output} is both primary_output and in speaker_outputs. "
                "Give each speaker its own output"
            )
        return self


class ControlTable(Table):
    """The controller. `settings` holds what `--set` would."""

    rate: Rate = DEFAULT_CONTROL_RATE
    controller: Text | None = None
    tuning: Text | None = None
    settings: dict[str, Any] = {}


class SafetyTable(Table):
    limit: Annotated[float, Field(gt=0, le=1)] = 1.0  # the speakers' peak, against full scale
    max_recoveries: Annotated[int, Field(ge=0, le=1000)] | Literal["unlimited"] = 3


class CalibrationTable(Table):
    """The sound pressure level that gives an RMS of full scale, at each error microphone or all."""

    full_scale_db: float | list[float] | None = None

    @field_validator("full_scale_db", mode="before")
    @classmethod
    def _check_levels(cls, value: Any) -> Any:
        levels = value if isinstance(value, list) and value else [value]
        if value is not None and not all(
            type(one) in (int, float) and 0 < one < 250 for one in levels
        ):
            raise ValueError("must be dB SPL from 0 to 250, such as 120.5, or a list of them")
        return value

    def for_each(self, microphones: int, gain: float = 1.0) -> list[float] | None:
        """Each microphone's level, for samples that have since been multiplied by `gain`."""
        if (levels := self.full_scale_db) is None:
            return None
        levels = levels if isinstance(levels, list) else [levels] * microphones
        if len(levels) != microphones:
            raise InputError(
                f"calibration.full_scale_db lists {len(levels)} level(s) for {microphones} error "
                "microphone(s). Give one number for all, or a list with one for each."
            )
        return [level - 20 * math.log10(gain) for level in levels]


class DuctTable(Table):
    """The paths that a replay or the virtual duct simulates."""

    primary: Text
    secondary: Text
    feedback: Text | None = None
    rate: Annotated[int, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)] | None = None  # if they carry none
    latency: Latency = 0
    modelled: bool = False


class Profile(Table):
    """A rig, a simulated duct, or both."""

    format: int = FORMAT
    name: Text = "profile"
    description: str = ""
    audio: AudioTable | None = None
    control: ControlTable = ControlTable()
    identification: ProbeOptions = Field(default_factory=ProbeOptions, strict=False)
    safety: SafetyTable = SafetyTable()
    calibration: CalibrationTable = CalibrationTable()
    duct: DuctTable | Dimensions | None = None
    room: RoomTable | None = None

    @property
    def has_reference(self) -> bool:
        return self.room is None and (self.audio is None or bool(self.audio.references))

    @property
    def latency_seconds(self) -> float:
        """Of the simulated electronics."""
        if self.room:
            return self.room.latency_ms / 1000
        return self.duct.latency / self.control.rate if self.duct else 0.0

    def rig(self) -> AudioTable:
        """The [audio] table, which a live command cannot do without."""
        if self.audio is None:
            raise InputError(
                f"Profile {self.name} has no [audio] table, so it can only be replayed. "
                "`ancrt init` writes a profile for a rig."
            )
        return self.audio

    @field_validator("duct", mode="before")
    @classmethod
    def _choose_kind_of_duct(cls, table: Any, info: Any) -> Any:
        """Its keys say which it is, so that a fault is reported against that kind alone."""
        if table is None or isinstance(table, Table):
            return table
        files, sizes = (
            [key for key in table if key in own.model_fields and key not in other.model_fields]
            if isinstance(table, dict)
            else []
            for own, other in ((DuctTable, Dimensions), (Dimensions, DuctTable))
        )
        if files and sizes:
            raise ValueError(
                f"has {files[0]}, which is for path files, and {sizes[0]}, which is for a duct "
                "given by its dimensions. Keep one kind"
            )
        match table, info.data.get("control"):
            case {"latency": str(time)}, ControlTable(rate=rate):
                table = table | {"latency": latency_samples(time, rate)}
        return (Dimensions if sizes else DuctTable).model_validate(table)

    @model_validator(mode="before")
    @classmethod
    def _follow_a_slow_device(cls, tables: Any) -> Any:
        match tables:
            case {"audio": {"sample_rate": int(rate)}} if rate < DEFAULT_CONTROL_RATE:
                control = tables.get("control", {})
                if isinstance(control, dict):
                    return tables | {"control": {"rate": rate} | control}
        return tables

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.duct and self.room:
            raise ValueError("has both a [duct] and a [room]. Keep one of them")
        if self.audio and self.control.rate > self.audio.sample_rate:
            raise ValueError(
                f"control.rate = {self.control.rate} is above audio.sample_rate = "
                f"{self.audio.sample_rate}. Lower control.rate"
            )
        return self
