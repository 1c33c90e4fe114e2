"""The predictor of one long signal, by Schur's recursion in blocks.

With a the forward predictor and b its mirror image, one more order is a, b = a - k·z·b, z·b - k·a.
The same lattice carries their correlations with any sequence, and the next k comes from those with
the lags. So a block of orders works on short correlations alone, and FFTs do the rest.
"""

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals, span
from ancrt.compiled.kernel import entry
from ancrt.compiled.vectors import rotate
from ancrt.dsp.spectral import fast_size

BLOCK = 1024  # orders: their correlations then stay in the processor's nearest cache


def predictor(lags: Array, right_side: Array | None) -> tuple[Array, float, Array]:
    """The forward predictor, its error's energy, and what each tap gains, as in `levinson`."""
    taps, size = len(lags), fast_size(len(lags))
    sequences = np.array([lags] if right_side is None else [lags, right_side])
    spectra, gains = rfft(sequences, size), np.zeros(taps)
    forward, energy = np.ones(1), lags[0]
    if not energy > 0:
        return forward[:0], energy, gains
    gains[0] = np.sum(sequences[1:, 0] ** 2) / energy
    for order in range(0, taps - 1, BLOCK):
        count = min(BLOCK, taps - 1 - order) + 1
        both, lattice = rfft([forward, forward[::-1]], size), np.zeros((len(spectra) + 1, 2, count))
        lattice[:-1], lattice[-1, 0, 0] = irfft(spectra[:, None] * both.conj())[..., :count], 1
        done = _run_lattice(lattice, gains[order:]) + 1
        mixing = rfft([lattice[-1, 0, :done], lattice[-1, 1, ::-1][:done]], size)
        forward, energy = irfft(np.sum(mixing * both, axis=0))[: order + done], lattice[0, 0, 0]
        if done < count:
            break
    return forward, energy, gains


@entry
def _run_lattice(lattice: Array, gains: Array) -> int:
    """Returns the orders that it added, which are fewer if rounding made the recursion break down.

    Each row is a pair for a and b: their correlations with the lags, those with the right side
    if there is one, and the polynomials by which the block's first a enters them.
    """
    mode, count, done = flush_denormals(), lattice.shape[2], 0
    last = lattice.size - 2 * count  # where the polynomials begin
    for order in range(1, count):
        share, left = -lattice[0, 1, order] / lattice[0, 0, 0], count - order
        if not abs(share) < 1:
            break
        matrix = 1.0, share, share, 1.0
        for first in range(0, last, 2 * count):
            rotate(span(lattice, first, left), span(lattice, first + count + order, left), matrix)
        rotate(span(lattice, last, order), span(lattice, last + count + left - 1, order), matrix)
        if len(lattice) > 2:
            gains[order] = lattice[1, 1, order] ** 2 / lattice[0, 0, 0]
        done = order
    restore_denormals(mode)
    return done
