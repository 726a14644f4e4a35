"""Where fields live: in NumPy arrays on the CPU, or in CuPy arrays on a GPU.

The solvers are written once, on whichever array module they are given. On the CPU their inner loops are
compiled by numba, which caches them on disk, and release the GIL so that each core can solve a sector.
"""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import overload

from levitate.arrays import RealArray
from levitate.compiling import compiled
from levitate.errors import InputError, require_choice

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums is allowed, but NaN must survive so that a breakdown is noticed.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def array_module(device: str) -> ModuleType:
    """NumPy for "cpu", and CuPy for "cuda" if it finds a GPU."""
    require_choice("device", device, ("cpu", "cuda"))
    if device == "cpu":
        return np
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        raise InputError(
            f'device = "cuda" needs CuPy, which did not load ({error}); '
            'install the extra with pip install ".[cuda]", or use "cpu"'
        ) from None
    try:
        if cupy.cuda.runtime.getDeviceCount() < 1:
            raise RuntimeError("CUDA lists no device")
    except RuntimeError as error:
        raise InputError(f'device = "cuda" found no usable GPU ({error}); use "cpu"') from None
    return cupy


def module_of(array: RealArray) -> ModuleType:
    """The module that `array` belongs to."""
    return np if isinstance(array, np.ndarray) else import_module("cupy")


def to_host(array: RealArray) -> RealArray:
    """`array` as a NumPy array."""
    return array if isinstance(array, np.ndarray) else module_of(array).asnumpy(array)


def on_cpu_as(loop: Callable[..., Any]) -> Callable[[Function], Function]:
    """Run the compiled `loop` in place of a function whose first argument is a NumPy array.

    Compiled code may call the function too, and gets the loop.
    """
    fast = compiled(nogil=True, **_OPTIONS)(loop)

    def decorate(portable: Function) -> Function:
        @wraps(portable)
        def dispatch(*arguments: Any) -> Any:
            return (fast if isinstance(arguments[0], np.ndarray) else portable)(*arguments)

        # Inlined, as a shared symbol would round differently once it comes from the cache.
        overload(dispatch, jit_options=_OPTIONS | {"forceinline": True})(wraps(loop)(lambda *_: loop))
        return cast(Function, dispatch)

    return decorate


def compiled_on_cpu(function: Function) -> Function:
    """Compile a function made of kernels when its arrays are NumPy's; on a GPU it runs as it stands."""
    return on_cpu_as(function)(function)
