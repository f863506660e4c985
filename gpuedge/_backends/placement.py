"""Finding out where an array lives, without importing a GPU library for one that is on the host."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpuedge._backends.copying import download


def on_gpu(x: Any) -> bool:
    """Tell whether an array lives on a CUDA device."""
    return not isinstance(x, np.ndarray) and hasattr(x, "__cuda_array_interface__")


def namespace(x: Any) -> Any:
    """Return CuPy for an array on a GPU, and otherwise NumPy."""
    return importlib.import_module("cupy") if on_gpu(x) else np


def to_numpy(x: Any) -> np.ndarray:
    """Return any array on the host."""
    if not on_gpu(x):
        return np.asarray(x)
    with device_of(x):
        return download(namespace(x), x)


def gpu_number(*arrays: Any) -> int | None:
    """Return the number of the GPU that holds the first of these to be on one, if any is.

    They may be dense or sparse, and of any library that shares its arrays with CuPy.
    """
    for array in arrays:
        if hasattr(array, "tocoo"):
            array = getattr(array, "data", None)
        if not on_gpu(array):
            continue
        cupy = namespace(array)
        if isinstance(array, cupy.ndarray):
            return int(array.device.id)
        address, _ = array.__cuda_array_interface__["data"]
        if address:  # an empty array has none
            return int(cupy.cuda.runtime.pointerGetAttributes(address).device)
    return None


def device_of(*arrays: Any) -> AbstractContextManager[Any]:
    """Return a context in which the GPU of `gpu_number` is the current one.

    CuPy works on the current device, and would copy arrays there from any other.
    """
    number = gpu_number(*arrays)
    if number is None:
        return nullcontext()
    return importlib.import_module("cupy").cuda.Device(number)
