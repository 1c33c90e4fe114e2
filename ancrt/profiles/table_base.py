"""What every table of a profile has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Latency = Annotated[int, Field(ge=0, le=100_000)]  # samples at the control rate


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
