"""Keeps NKP's long filter a sum of Kronecker products, with as few terms as the evidence allows."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened


class KroneckerTerms:
    """The paper's equations 4 to 11: cut each filter into segments, and truncate their SVD."""

    def __init__(self, segment: int) -> None:
        self._segment = self.rank = segment

    def choose(self, weights: Array, will_do: Callable[[Array], bool]) -> Array:
        """Take the lowest rank whose nearest filter `will_do`, and return that filter."""
        terms, taps = self._terms(weights), weights.shape[2]
        ranks = range(1, terms[0].shape[-1])
        self.rank = 1 + bisect_left(ranks, True, key=lambda n: will_do(_summed(terms, n, taps)))
        return _summed(terms, self.rank, taps)

    def nearest(self, weights: Array) -> Array:
        return _summed(self._terms(weights), self.rank, weights.shape[2])

    def _terms(self, weights: Array) -> tuple[Array, Array]:
        padded = lengthened(weights, weights.shape[2] + -weights.shape[2] % self._segment)
        blocks = padded.reshape(*weights.shape[:2], -1, self._segment)
        second, sizes, first = np.linalg.svd(blocks, full_matrices=False)
        return second, sizes[..., None] * first


def _summed(terms: tuple[Array, Array], rank: int, taps: int) -> Array:
    second, first = terms
    return (second[..., :rank] @ first[..., :rank, :]).reshape(*first.shape[:2], -1)[..., :taps]
