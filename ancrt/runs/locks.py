"""Mark a file as being written. The system lifts the mark when the writer ends, however it ends."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

    def hold(file: IO[bytes]) -> None:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)

    def is_held(path: Path) -> bool:
        try:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

else:
    import msvcrt

    FAR_BYTE = 2**31 - 2  # Windows locks keep readers out, so the lock is far past the data

    def _lock(file: IO[bytes]) -> None:
        file.seek(FAR_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(0)

    def hold(file: IO[bytes]) -> None:
        with suppress(OSError):
            _lock(file)

    def is_held(path: Path) -> bool:
        try:
            with path.open("rb", buffering=0) as file:
                _lock(file)
        except OSError as error:
            return isinstance(error, PermissionError)
        return False
