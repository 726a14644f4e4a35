"""A strict stand-in for CuPy, so that the GPU path can run where there is no GPU.

It offers only the calls that the solvers use, each as CuPy documents it. Like CuPy it refuses to mix
with NumPy arrays or to become one unasked. Unlike CuPy it also refuses NumPy's own functions.
"""

import operator
import sys
import types

import numpy as np
import pytest


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, tuple):
        return tuple(map(unwrap, value))
    return value.data if isinstance(value, DeviceArray) else value


def on_device(function):
    def call(*arguments, **keywords):
        return DeviceArray(function(*map(unwrap, arguments), **{k: unwrap(v) for k, v in keywords.items()}))

    return call


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, data):
        self.data = np.asarray(data)

    def __array__(self, *arguments, **keywords):
        raise TypeError("implicit conversion to a host array")

    def __setitem__(self, index, value):
        self.data[unwrap(index)] = unwrap(value)

    def __iter__(self):
        return map(DeviceArray, self.data)

    def __len__(self):
        return len(self.data)

    def __float__(self):
        return float(self.data)

    shape = property(lambda self: self.data.shape)
    dtype = property(lambda self: self.data.dtype)
    T = property(on_device(np.transpose))
    real = property(on_device(np.real))
    imag = property(on_device(np.imag))


for name in (
    "reshape",
    "transpose",
    "copy",
    "astype",
    "sum",
    "max",
    "take",
    "__getitem__",
    "__abs__",
    "__neg__",
):
    setattr(DeviceArray, name, on_device(getattr(np.ndarray, name)))
for name in ("add", "sub", "mul", "truediv", "matmul"):
    forward = getattr(operator, name)
    setattr(DeviceArray, f"__{name}__", on_device(forward))
    setattr(DeviceArray, f"__r{name}__", on_device(lambda a, b, forward=forward: forward(b, a)))
    setattr(DeviceArray, f"__i{name}__", on_device(getattr(operator, f"i{name}")))


@pytest.fixture
def stand_in(monkeypatch):
    """Installs the stand-in as `cupy`. Its `downloads` lists the size of each array brought to the host."""
    cupy = types.ModuleType("cupy")
    cupy.downloads = []
    for name in ("empty", "zeros", "zeros_like", "ascontiguousarray", "minimum"):
        setattr(cupy, name, on_device(getattr(np, name)))
    cupy.linalg = types.SimpleNamespace(norm=on_device(np.linalg.norm))
    cupy.asarray = lambda array, dtype=None: DeviceArray(
        np.array(array.data if isinstance(array, DeviceArray) else array, dtype)
    )
    cupy.asnumpy = lambda array: cupy.downloads.append(array.data.size) or array.data.copy()
    cupy.cuda = types.SimpleNamespace(runtime=types.SimpleNamespace(getDeviceCount=lambda: 1))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    return cupy
