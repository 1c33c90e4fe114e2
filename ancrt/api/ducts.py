"""A modelled duct, with no profile file."""

from pathlib import Path
from typing import Any

import numpy as np

from ancrt.profiles.profile import validate_profile
from ancrt.profiles.schema import DEFAULT_CONTROL_RATE
from ancrt.readers.checks import FORMAT
from ancrt.sim.duct import Duct
from ancrt.sim.load_duct import load_duct


def duct_from_dimensions(rate: int = DEFAULT_CONTROL_RATE, **dimensions: Any) -> Duct:
    """Model a straight duct with plane waves, at a control `rate` in Hz.

    The keywords are those of a profile's `[duct]` table. It needs `length`, `width` or `diameter`,
    and the positions `reference`, `speakers` and `microphones`, in metres from the noise's end.
    """
    table = {key: np.asarray(value).tolist() for key, value in dimensions.items()}
    for key in {"speakers", "microphones"} & table.keys():
        table[key] = np.ravel(table[key]).tolist()
    return load_duct(validate_profile({"format": FORMAT, "duct": table}, Path("duct")), rate=rate)
