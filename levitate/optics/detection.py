"""The lenses that collect the scattered light."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from levitate.errors import InputError, require_choice, require_positive
from levitate.optics.multipoles import MultipoleBasis, gauss_rule


@dataclass(frozen=True, kw_only=True)
class Detection:
    """Collecting lenses on the trap's axis.

    Attributes:
        na: numerical aperture of each, up to 1 for a whole half-space; None takes the trap's.
        lenses: "forward" (towards +z), "backward" or "both".
    """

    na: float | None = None
    lenses: str = "both"

    def __post_init__(self) -> None:
        require_choice("lenses", self.lenses, ("both", "forward", "backward"))
        if self.na is not None:
            require_positive("na", self.na)
            if self.na > 1:
                raise InputError(f"na cannot exceed 1 in vacuum, not {self.na:g}")


@lru_cache(maxsize=8)
def collection_operator(basis: MultipoleBasis, na: float, lenses: str) -> sparse.csr_array:
    """The matrix C for which d†C d = ∫ |A_d|² dΩ over the lenses.

    Each cap has its own Gauss rule, which is exact, since a rule on the whole sphere would blur its edge.
    """
    cosine, weights = gauss_rule(math.sqrt(1 - na**2), 1, basis.degree + 2)
    sides = {"both": (1, -1), "forward": (1,), "backward": (-1,)}[lenses]
    return basis.zonal_operator(np.arccos(np.outer(sides, cosine).ravel()), np.tile(weights, len(sides)))
