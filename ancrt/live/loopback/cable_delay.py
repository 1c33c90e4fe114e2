"""The delay of a broadband signal that was played and heard.

Each block of the signal is correlated with what was heard, whitened by both spectra (the smoothed
coherence transform). That gives a rough impulse response for each moment, which drift cannot blur.
"""

import numpy as np
from scipy import fft

from ancrt.arrays import Array

BLOCK_SECONDS = 0.125  # 1000 ppm smears a block by half a cycle at the top of the band
BAND = 100.0, 4000.0  # Hz: what any speaker and converter pass
LONGEST_DELAY_SECONDS = 0.5
HEARD_SCORE = 20.0  # the peak's excess over the median, times √blocks; noise alone stays under 14


def measure_delay(played: Array, heard: Array, rate: int) -> int | None:
    """Samples to the strongest arrival in the first block. None if the signal was not heard.

    Only what was played at least LONGEST_DELAY_SECONDS before the end of `heard` is used.
    """
    responses = _responses(played, heard, rate)
    if len(responses := responses[responses.any(axis=1)]) < 2:
        return None
    envelope = np.sum(responses**2 / np.sum(responses**2, axis=1, keepdims=True), axis=0)
    needed = 1 + HEARD_SCORE / np.sqrt(len(responses))
    stands_out = envelope.max() > needed * np.median(envelope)
    return int(np.argmax(np.abs(responses[0]))) if stands_out else None


def _responses(played: Array, heard: Array, rate: int) -> Array:
    """As (blocks, lags). A silent block's is zero."""
    block, lags = round(BLOCK_SECONDS * rate), round(LONGEST_DELAY_SECONDS * rate)
    starts = range(0, min(len(played), len(heard) - lags) - block + 1, block)
    if not starts:
        return np.zeros((0, lags))
    size = fft.next_fast_len(block + lags, real=True)
    heard = heard - heard.mean()
    sent = fft.rfft([played[start : start + block] for start in starts], size)
    received = fft.rfft([heard[start : start + block + lags] for start in starts], size)
    powers = np.mean(np.abs(sent) ** 2, axis=0) * np.mean(np.abs(received) ** 2, axis=0)
    hertz = fft.rfftfreq(size, 1 / rate)
    usable = (hertz >= BAND[0]) & (hertz <= min(BAND[1], rate / 4)) & (powers > 0)
    weights = np.divide(1, np.sqrt(powers), out=np.zeros(len(hertz)), where=usable)
    return fft.irfft(sent.conj() * received * weights, size)[:, :lags]
