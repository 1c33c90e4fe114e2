"""Loads sounddevice, and is the one place that uses its private stream for a C callback."""

import atexit
import ctypes
import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from types import ModuleType

from ancrt.errors import DeviceError

ASIO_SWITCH, ASIO_OPT_OUT = "SD_ENABLE_ASIO", "ANCRT_NO_ASIO"

_never_closed: list[object] = []  # PortAudio may still call into these, so they are never freed
_this_thread = threading.local()


def load_portaudio() -> ModuleType:
    """Import sounddevice, which starts PortAudio and scans for devices."""
    try:
        if sys.platform == "win32":
            _prepare_windows()
        return import_module("sounddevice")
    except (OSError, ImportError) as error:
        raise DeviceError(
            f"PortAudio cannot be loaded ({error}). Install it: `apt install libportaudio2` on "
            "Debian or Ubuntu, `dnf install portaudio` on Fedora, `brew install portaudio` on "
            "macOS. Replay works without it."
        ) from error
    except Exception as error:
        if type(error).__name__ != "PortAudioError":  # its class is lost with the failed import
            raise
        raise DeviceError(
            f"PortAudio cannot start ({error}). One broken sound system stops all of them. On "
            "Linux, check ~/.asoundrc and /etc/asound.conf with `aplay -L`, and that PulseAudio "
            "or PipeWire is running for this user. Replay works without it."
        ) from error


def _prepare_windows() -> None:
    """ASIO and WASAPI need COM on each thread that uses them, and ASIO is in a DLL of its own."""
    if not hasattr(_this_thread, "com"):
        _this_thread.com = ctypes.windll.ole32.CoInitialize(None)  # type: ignore[attr-defined]
    if "sounddevice" not in sys.modules and not {ASIO_SWITCH, ASIO_OPT_OUT} & os.environ.keys():
        os.environ[ASIO_SWITCH] = "1"
        with suppress(Exception):  # not every build has that DLL, and an ASIO driver may not start
            import_module("sounddevice")
        del os.environ[ASIO_SWITCH]


class DuplexStream:
    """A float32 duplex stream whose callback is the C function at an address.

    `owner` holds the callback's memory. Pairs are (input, output).
    """

    def __init__(
        self,
        callback: int,
        userdata: int,
        owner: object,
        *,
        devices: tuple[int, int],
        channels: tuple[int, int],
        rate: int,
        frames: int,
        latency: str | float,
        extra_settings: object = None,
    ) -> None:
        self._library, self._owner = load_portaudio(), owner
        self._stream = self._library._StreamBase(
            "duplex",
            samplerate=rate,
            blocksize=frames,
            device=devices,
            channels=channels,
            dtype="float32",
            latency=latency,
            extra_settings=extra_settings,
            callback=callback,
            userdata=self._library._ffi.cast("void *", userdata),
            wrap_callback=None,
        )

    @property
    def seconds(self) -> float:
        """The input's and the output's latency together, as PortAudio reckons them."""
        # On JACK it takes a period from each port's figure, unsigned. A port that declares less,
        # as a client's may, then seems to hold nearly 2³² frames.
        wrapped = 2**31 / self._stream.samplerate
        return float(sum(seconds for seconds in self._stream.latency if seconds < wrapped))

    def ask_alsa_for_real_time(self) -> None:
        """Call it before `start`, and only on an ALSA stream. sounddevice does not wrap this."""
        pointer = int(self._library._ffi.cast("uintptr_t", self._stream._ptr))
        enable = ctypes.CDLL(self._library._libname).PaAlsa_EnableRealtimeScheduling
        enable(ctypes.c_void_p(pointer), 1)

    def start(self) -> None:
        self._stream.start()

    @property
    def active(self) -> bool:
        try:
            return bool(self._stream.active)
        except self._library.PortAudioError:
            return False

    def close(self, seconds: float) -> None:
        """Once a JACK server has gone, closing hangs for ever, and so would the exit handler."""
        if sys.platform == "win32":  # COM ties the driver to the thread that opened it
            self._stream.close()
            return
        closer = threading.Thread(target=self._stream.close, daemon=True)
        closer.start()
        closer.join(seconds)
        if closer.is_alive():
            _never_closed.append(self)
            atexit.unregister(self._library._exit_handler)
