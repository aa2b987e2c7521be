"""The eigenbasis of the roughness on a support, in which smoothing only rescales coordinates."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import Array, Mask

REMEMBERED = 12


@dataclass(frozen=True, eq=False)
class Basis:
    """An orthonormal basis on a support: a block for each stretch that the roughness couples."""

    roughness: Array
    blocks: list[tuple[Mask, Array]]

    def analyse(self, rows: Array) -> Array:
        result = np.empty_like(rows)
        for at, modes in self.blocks:
            result[:, at] = rows[:, at] @ modes
        return result

    def synthesize(self, rows: Array) -> Array:
        result = np.empty_like(rows)
        for at, modes in self.blocks:
            result[:, at] = rows[:, at] @ modes.T
        return result

    def variances(self, covariance: Array) -> Array:
        """Of the coordinates of a vector that has this covariance."""
        result = np.empty(len(covariance))
        for at, modes in self.blocks:
            result[at] = np.sum(modes * (covariance[at][:, at] @ modes), axis=0)
        return result


class Modes:
    """Finds the `Basis` of any support. Equal stretches, such as whole variates, share the work."""

    def __init__(self, roughness: sparse.sparray) -> None:
        self._D = sparse.csr_array(roughness)
        self._known: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def everywhere(self) -> Basis:
        return self._basis(np.ones(self._D.shape[0], dtype=bool))

    def on(self, support: Mask) -> Basis:
        return self.everywhere if support.all() else self._basis(support)

    def _basis(self, support: Mask) -> Basis:
        D = self._D[support][:, support]
        count, labels = connected_components(D != 0)
        dense, roughness, blocks = D.toarray(), np.empty(len(labels)), []
        for piece in range(count):
            at = labels == piece
            block = dense[at][:, at]
            if (key := hashlib.sha256(block.tobytes()).digest()) not in self._known:
                self._known[key] = np.linalg.eigh(block)
            values, modes = self._known[key] = self._known.pop(key)  # Now the most recent.
            if len(self._known) > REMEMBERED:
                del self._known[next(iter(self._known))]
            roughness[at] = np.maximum(values, 0)
            blocks.append((at, modes))
        return Basis(roughness, blocks)
