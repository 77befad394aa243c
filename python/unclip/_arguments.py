"""From what users pass to what the compiled module takes."""

import json
import operator
import os
from collections.abc import Mapping
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[np.complex64]


def numbers(name: str, values: ArrayLike, kinds: str = "iufc") -> NDArray[Any]:
    """`values` as an array, if their `dtype.kind` is one of `kinds`."""
    array = np.asarray(values)
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise TypeError(f"'{name}' must hold {wanted}, not {array.dtype}")
    return array


def stream(samples: ArrayLike) -> Complexes:
    """One contiguous row of complex64. It is a copy only if `samples` is not that already."""
    array = numbers("samples", samples)
    if array.ndim == 0 or array.size not in array.shape:
        raise ValueError(
            f"'samples' must be one row of values, not of shape {array.shape}; "
            "join I and Q as i + 1j * q"
        )
    return np.require(array.reshape(-1), np.complex64, ["C", "A"])


def count(name: str, value: SupportsIndex, least: int) -> int:
    """`value`, if it is a whole number from `least` up that the compiled module can hold."""
    whole = operator.index(value)
    if not least <= whole < 1 << 63:
        raise ValueError(f"'{name}' must be {least} or more and not too large, not {whole}")
    return whole


def toml(settings: Mapping[str, object]) -> str:
    """A line for each setting. One that is `None` is left at its default."""
    return "\n".join(_pairs(settings))


def _pairs(table: Mapping[str, object]) -> list[str]:
    given = ((key, value) for key, value in table.items() if value is not None)
    return [f"{_value(key, key)} = {_value(key, value)}" for key, value in given]


def _value(key: str, value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fsdecode(value)
    if key in ("taps", "band") and isinstance(value, str) and "," in value:
        value = value.split(",")
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, complex):
        return f'"{value.real}{value.imag:+}j"'
    if isinstance(value, Mapping):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(_value(key, item) for item in value) + "]"
    raise TypeError(f"'{key}' cannot be a {type(value).__name__}")
