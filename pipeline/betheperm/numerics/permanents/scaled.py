"""Numbers beyond the range of doubles, as a mantissa and a power of two."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arrays import Floats, Indices


@dataclass(frozen=True)
class Scaled:
    """The numbers mantissa · 2^exponent, which neither overflow nor underflow."""

    mantissa: NDArray[np.complex128]
    exponent: Indices

    def log_modulus(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(self.mantissa)) + math.log(2) * self.exponent)

    def value(self) -> NDArray[np.complex128]:
        """As doubles: infinite or zero beyond their range."""
        if not self.exponent.any():
            return self.mantissa
        with np.errstate(over="ignore", under="ignore"):
            parts = np.ldexp(self.mantissa[:, None].view(float), self.exponent[:, None])
        return np.asarray(parts.view(complex)[:, 0])


def multiply_into(products: Scaled, owners: Indices, factors: Scaled) -> None:
    # One by one, so that a matrix of thousands of blocks stays in range.
    for owner, factor, exponent in zip(
        owners.tolist(), factors.mantissa.tolist(), factors.exponent.tolist(), strict=True
    ):
        product = complex(products.mantissa[owner]) * factor
        shift = math.frexp(abs(product))[1]
        products.mantissa[owner] = product * 2.0**-shift
        products.exponent[owner] += exponent + shift
