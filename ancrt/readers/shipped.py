"""Where the profiles and recordings that come with ancrt are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["recordings", "hw_profiles"]) -> Path:
    """The folder inside an installed wheel, or else the one at the top of the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
