"""Notices that the audio device has gone. PortAudio itself often does not say."""

from ancrt.errors import DeviceError
from ancrt.live.callback import Host

STALL_SECONDS = 2.0  # far past any xrun, and leaves time to save and exit within 5 s
LONGEST_STEP_SECONDS = 1.0  # a longer gap between checks may be this program's own suspension
DEAD_SECONDS = 2.0


class DeadInputsError(DeviceError):
    """The stream runs on, but hears nothing."""


class Watchdog:
    def __init__(self, host: Host, rate: int, device: str, now: float) -> None:
        self._host, self._rate, self._device = host, rate, device
        self._frames, self._checked, self._stalled = host.frames, now, 0.0

    def check(self, active: bool, now: float) -> DeviceError | None:
        """What has gone wrong, if anything. `active` is PortAudio's word; `now` is in seconds."""
        frames = self._host.frames
        step = min(now - self._checked, LONGEST_STEP_SECONDS)
        self._stalled = self._stalled + step if frames == self._frames else 0.0
        self._frames, self._checked = frames, now
        if not active:
            return self._lost("ended the stream")
        if self._stalled > STALL_SECONDS:
            return self._lost(f"stopped calling back for {STALL_SECONDS:g} s")
        if self._inputs_were_cut():
            return self._lost(f"has delivered only zeros for {DEAD_SECONDS:g} s", DeadInputsError)
        return None

    def _inputs_were_cut(self) -> bool:
        """A simulated duct may fall to exact zero too, but reaches each microphone in its turn."""
        layout = self._host.engine.layout
        heard_at = self._host.heard_at[: layout.inputs - layout.virtual].copy()
        references = layout.reference_inputs
        # One of several may always have been dead.
        heard_at[references] = heard_at[references].max(initial=0)
        first, last = heard_at.min(), heard_at.max()
        return bool(0 < first == last < self._frames - DEAD_SECONDS * self._rate)

    def _lost(self, how: str, kind: type[DeviceError] = DeviceError) -> DeviceError:
        return kind(
            f"The audio device {self._device} {how}. Check its cable and power, or its audio "
            "server, and start again."
        )
