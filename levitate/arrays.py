"""Names for the array types used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

RealArray: TypeAlias = NDArray[Any]
ComplexArray: TypeAlias = NDArray[Any]
Vector: TypeAlias = tuple[float, float, float]
Flags: TypeAlias = tuple[bool, bool, bool]
