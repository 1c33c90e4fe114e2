"""Finds the xruns that a driver does not report, by holding its frames against the clock."""

CLOCK_TOLERANCE = 0.002  # seconds a second: twice the worst card's, against the computer's clock
LASTING_SECONDS = 0.2  # a callback that was only late has caught up by then
LEAST_LOSS_SECONDS = 0.002  # about the jitter of a desktop's scheduler


class LostFrames:
    """The lag is the clock's time less the stream's. Frames were lost if it rises and stays up."""

    def __init__(self, period_seconds: float, buffer_seconds: float) -> None:
        # Frames come in bursts, so the lag swings by a period, or by one of the two buffers.
        self._allowance = max(2 * period_seconds, buffer_seconds / 2, LEAST_LOSS_SECONDS)
        self._usual: float | None = None
        self._late_since: float | None = None
        self._checked = 0.0

    def found(self, stream_seconds: float, clock_seconds: float) -> bool:
        """Whether frames have been lost since it last said so."""
        lag, elapsed = clock_seconds - stream_seconds, clock_seconds - self._checked
        self._checked = clock_seconds
        self._usual = (
            lag if self._usual is None else min(self._usual + CLOCK_TOLERANCE * elapsed, lag)
        )
        if lag <= self._usual + self._allowance:
            self._late_since = None
            return False
        if self._late_since is None:
            self._late_since = clock_seconds
        if clock_seconds - self._late_since < LASTING_SECONDS:
            return False
        self._usual, self._late_since = lag, None
        return True
