"""Array types. NumPy's and OpenCV's stubs disagree on dtypes, so docstrings state those."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
