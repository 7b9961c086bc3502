"""SciPy's LAPACK routines for banded matrices, called so that other threads can run meanwhile.

Its usual wrappers hold the interpreter lock. A band here has a row for each column of the matrix,
from the diagonal down. Several matrices that lie end to end are solved as one.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    from scipy.linalg import cython_lapack

    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(name: str, *arguments: bytes | int | np.ndarray) -> None:
    def by_reference(value: bytes | int | np.ndarray) -> Any:
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            assert value.dtype == np.float64
            return value.ctypes.data
        return value if isinstance(value, bytes) else ctypes.byref(ctypes.c_int(value))

    fault = ctypes.c_int()
    _routine(name, len(arguments) + 1)(*map(by_reference, arguments), ctypes.byref(fault))
    if fault.value:
        raise np.linalg.LinAlgError(f"{name} failed at row {fault.value}")


def factorise(band: np.ndarray) -> None:
    """Turn matrices by rows by diagonals into their Cholesky factors."""
    count, size, width = band.shape
    _call("dpbtrf", b"L", count * size, width - 1, band, width)


def solved(band: np.ndarray, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """Solve each factor for its own `values`, which are matrices by right sides by rows."""
    count, size, width = band.shape
    if values.shape[::2] != (count, size):
        raise ValueError(f"values of the shape {values.shape} do not suit a band of {band.shape}")
    sides = np.array(values.transpose(1, 0, 2), dtype=float, order="C")
    form, rows = b"T" if transposed else b"N", count * size
    _call("dtbtrs", b"L", form, b"N", rows, width - 1, len(sides), band, width, sides, rows)
    return sides.transpose(1, 0, 2)
