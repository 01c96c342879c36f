"""Type aliases."""

from __future__ import annotations

from typing import Any, TypeAlias

from numpy.typing import NDArray

Name: TypeAlias = str | int
# The names are for the reader: NumPy's stubs infer element types too differently from one release to the next.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
