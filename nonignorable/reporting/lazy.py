"""Arrays for xarray that take no time or memory until they are read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Read = Callable[[tuple[Any, ...]], np.ndarray]
"""Given a slice or a position for each axis, those values."""


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Read) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Lazy":
        return self


def lazy(dims: tuple[str, ...], shape: tuple[int, ...], dtype: Any, read: Read) -> xr.Variable:
    """A variable whose values come from `read`."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Lazy(shape, dtype, read)))
