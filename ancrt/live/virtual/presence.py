"""Lets other programs see which virtual ducts are running, with no call to JACK."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ancrt.runs.locks import hold, is_held

DEVICE_NAME = "duct"
FOLDER = Path("/dev/shm" if os.path.isdir("/dev/shm") else tempfile.gettempdir())  # as JACK's
PREFIX = f"ancrt-duct-{os.getuid() if hasattr(os, 'getuid') else 0}-"


@contextmanager
def announced(server_name: str) -> Iterator[None]:
    """Hold a lock on a file named for the server. A duct that is killed lets go of it too."""
    marker = FOLDER / f"{PREFIX}{server_name}"
    with ExitStack() as stack:
        with suppress(OSError):
            marker.unlink(missing_ok=True)
            hold(stack.enter_context(marker.open("xb")))
            stack.callback(marker.unlink, missing_ok=True)
        yield


def unseen_duct_hint() -> str | None:
    """How to reach a running duct, if JACK_DEFAULT_SERVER names none of them."""
    held = [marker for marker in sorted(FOLDER.glob(f"{PREFIX}*")) if is_held(marker)]
    names = [marker.name.removeprefix(PREFIX) for marker in held]
    if not names or os.environ.get("JACK_DEFAULT_SERVER") in names:
        return None
    settings = " or ".join(f"JACK_DEFAULT_SERVER={name}" for name in names)
    return f"A virtual duct is running, on its own JACK server. Put {settings} before the command."
