"""The predictors of several signals, by the multichannel Levinson recursion, in O(n²).

Order by order it keeps a forward and a backward predictor. The backward ones are orthogonal in the
matrix's metric, so each says what its tap is worth to a least-squares solution.
"""

import numpy as np

from ancrt.arrays import Array, Doubles, Doubles2
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals, span
from ancrt.compiled.kernel import entry, kernel
from ancrt.compiled.state import State, aligned, zeros
from ancrt.compiled.vectors import add_scaled, dot


class Levinson(State):
    """Unknowns are ordered tap by tap: index = tap * inputs + input."""

    lags: Doubles2  # the matrix's last block row
    right_side: Doubles
    forward: Doubles2  # a predictor for each input
    backward: Doubles2  # each ends at its row's end, so that delaying it moves nothing
    forward_energy: Doubles2  # (inputs, inputs), as are the next five
    backward_energy: Doubles2
    mismatch: Doubles2
    cross: Doubles2
    reflection: Doubles2
    scratch: Doubles2
    gains: Doubles

    def __init__(self, lags: Array, right_side: Array) -> None:
        inputs, taps = right_side.shape
        self.lags = aligned(lags[..., ::-1].transpose(0, 2, 1).reshape(inputs, -1), np.float64)
        self.right_side = aligned(right_side.T.ravel(), np.float64)
        self.forward, self.backward = (zeros(self.lags.shape, np.float64) for _ in range(2))
        self.forward[:, :inputs] = self.backward[:, -inputs:] = np.eye(inputs)
        self.forward_energy, self.backward_energy = (np.array(lags[..., 0]) for _ in range(2))
        self.mismatch, self.cross, self.reflection, self.scratch = np.zeros((4, inputs, inputs))
        self.gains = np.zeros(taps)


def predictors(lags: Array, right_side: Array) -> tuple[Array, Array, Array]:
    """The forward and backward predictors, their energies, and what each tap gains.

    The predictors are (2, predictors, inputs, taps), and end before any breakdown by rounding.
    """
    inputs, taps = right_side.shape
    state = Levinson(lags, right_side)
    if (order := _recurse(state, taps)) < taps:
        _recurse(state := Levinson(lags, right_side), order)
    both = np.array(
        [state.forward[:, : order * inputs], state.backward[:, (taps - order) * inputs :]]
    )
    energies = np.array([state.forward_energy, state.backward_energy])
    return both.reshape(2, inputs, order, inputs).swapaxes(2, 3), energies, state.gains


@entry
def _recurse(state: Levinson, taps: int) -> int:
    mode, order = flush_denormals(), 0
    while order < taps and (order == 0 or _raise_order(state, order)) and _add_tap(state, order):
        order += 1
    restore_denormals(mode)
    return order


@kernel
def _raise_order(state: Levinson, order: int) -> bool:
    """Make the forward predictors orthogonal to the delayed backward ones, and then the reverse."""
    inputs, size = state.lags.shape
    count, reflection, cross = (order + 1) * inputs, state.reflection, state.cross
    for row in range(inputs):
        lags = span(state.lags, (row + 1) * size - count, count)
        for column in range(inputs):
            state.mismatch[row, column] = dot(lags, span(state.forward, column * size, count))
    for row in range(inputs):
        last = span(state.backward, (row + 1) * size - inputs, inputs)
        for column in range(inputs):
            total = 0.0
            for index in range(inputs):
                total += last[index] * state.mismatch[index, column]
            reflection[row, column] = cross[row, column] = total
    if not _divide(state.backward_energy, reflection, state.scratch):
        return False
    for row in range(inputs):
        backward = span(state.backward, (row + 1) * size - count, count)
        for column in range(inputs):
            add_scaled(
                span(state.forward, column * size, count), -reflection[row, column], backward
            )
            for index in range(inputs):
                state.forward_energy[index, column] -= cross[row, index] * reflection[row, column]
    for row in range(inputs):
        for column in range(inputs):
            reflection[row, column] = cross[column, row]
    if not _divide(state.forward_energy, reflection, state.scratch):
        return False
    for row in range(inputs):
        forward = span(state.forward, row * size, count)
        for column in range(inputs):
            backward = span(state.backward, (column + 1) * size - count, count)
            add_scaled(backward, -reflection[row, column], forward)
            for index in range(inputs):
                state.backward_energy[index, column] += cross[index, row] * reflection[row, column]
    return True


@kernel
def _add_tap(state: Levinson, order: int) -> bool:
    inputs, size = state.lags.shape
    count, shares = (order + 1) * inputs, state.reflection
    for row in range(inputs):
        backward = span(state.backward, (row + 1) * size - count, count)
        shares[row, 0] = state.cross[row, 0] = dot(backward, state.right_side)
    if not _divide(state.backward_energy, shares, state.scratch):
        return False
    for row in range(inputs):
        state.gains[order] += shares[row, 0] * state.cross[row, 0]
    return True


@kernel
def _divide(matrix: Doubles2, columns: Doubles2, scratch: Doubles2) -> bool:
    """`columns` becomes matrix⁻¹·columns, by Gauss-Jordan. False unless it is positive definite."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            scratch[row, column] = matrix[row, column]
    for pivot in range(size):
        if not scratch[pivot, pivot] > 0:
            return False
        for row in range(size):
            share = scratch[row, pivot] / scratch[pivot, pivot]
            for column in range(size if row != pivot else 0):
                scratch[row, column] -= share * scratch[pivot, column]
                columns[row, column] -= share * columns[pivot, column]
    for row in range(size):
        for column in range(size):
            columns[row, column] /= scratch[row, row]
    return True
