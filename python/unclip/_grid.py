"""What each tone carries, from numpy's order of tones to the library's, which is lowest first."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Complexes, count, numbers

# The library refuses a longer grid, so none is built.
MOST_TONES = 1 << 24


class Grid:
    """The arguments are those of `compensate`."""

    def __init__(
        self,
        fft_size: int,
        modulation: ArrayLike,
        tones: dict[str, ArrayLike | None],
        spread: bool,
        shifted: bool,
    ) -> None:
        self.size = size = count("fft_size", fft_size, 1)
        if size > MOST_TONES:
            raise ValueError(f"'fft_size' is too large: {size}")
        self.shift = 0 if shifted else size // 2
        given = {name: np.asarray(chosen) for name, chosen in tones.items() if chosen is not None}
        masks = {name: self._mask(name, chosen) for name, chosen in given.items()}
        names = np.asarray(modulation)
        if names.ndim:
            if names.shape[-1] != size or names.size == 0:
                raise ValueError(f"'modulation' needs rows of {size}, not the shape {names.shape}")
            names = names.reshape(-1, size)
        rows = self._common({**masks, "modulation": np.atleast_2d(names)})

        self._kinds = kinds = np.zeros((rows, size), np.uint8)
        for name, mask in masks.items():
            mask = np.tile(mask, (rows // len(mask), 1))
            for row, column in np.argwhere(mask & (kinds != 0))[:1]:
                other = next(other for other in masks if ord(other[0]) == kinds[row, column])
                place = f" of row {row}" if rows > 1 else ""
                raise ValueError(f"tone {column}{place} is listed twice: in '{other}' and '{name}'")
            kinds[mask] = ord(name[0])
        kinds[kinds == 0] = ord("e" if "data" in masks else "d")
        self._pilots = self._columns(given.get("pilots"), masks.get("pilots"))
        self._places: tuple[tuple[int, ...], NDArray[np.intp]] | None = None

        choices = np.zeros(1, np.uint8)
        if names.ndim:
            # Only the data tones need a name.
            is_data, choices = kinds == ord("d"), np.zeros(kinds.shape, np.uint8)
            used = np.tile(names, (rows // len(names), 1))[is_data].astype(str)
            names, choices[is_data] = np.unique(used, return_inverse=True)
            choices = np.roll(choices, self.shift, axis=1)
        order = self._columns(given.get("data"), None)
        self.core = _native.Grid(
            size,
            np.roll(kinds, self.shift, axis=1).tobytes(),
            [str(name) for name in names.ravel()],
            choices.tobytes(),
            ((order + self.shift) % size).tolist() if spread else None,
        )

    def pilot_values(self, given: ArrayLike | None) -> Complexes:
        """The pilots' values in the library's order, until they and the grid both repeat."""
        values = numbers("pilot_values", () if given is None else given)
        if self._places is None or self._places[0] != values.shape:
            self._places = values.shape, self._find_pilots(values.shape)
        return values.ravel()[self._places[1]].astype(np.complex64)

    def _find_pilots(self, shape: tuple[int, ...]) -> NDArray[np.intp]:
        """Where those lie among values of this `shape`."""
        is_pilot, values, width = self._kinds == ord("p"), math.prod(shape), (1, *shape)[-1]
        if not is_pilot.any() and values == 0:
            return np.empty(0, np.intp)
        is_steady = bool((is_pilot == is_pilot[0]).all())
        wanted = int(is_pilot[0].sum()) if is_steady else self.size
        if not is_pilot.any() or values == 0 or width not in (1, wanted, self.size):
            raise ValueError(
                f"'pilot_values' needs rows of {wanted} for the 'pilots', not the shape {shape}"
            )
        given = values // width
        if not is_steady and given > 1 and given % len(is_pilot):
            raise ValueError(
                f"'pilot_values' has {given} rows, but the 'pilots' repeat in {len(is_pilot)}"
            )
        rows = np.arange(math.lcm(given, len(is_pilot)))
        row, place = np.nonzero(np.roll(is_pilot, self.shift, axis=1)[rows % len(is_pilot)])
        column = (place - self.shift) % self.size
        if is_steady and width == wanted:
            order = np.argsort(self._pilots)
            column = order[np.searchsorted(self._pilots, column, sorter=order)]
        places: NDArray[np.intp] = row % given * width + column % width
        return places

    def inward(self, rows: NDArray[Any], dtype: type[Any]) -> NDArray[Any]:
        """Rows of the user's, end to end in the library's order."""
        return np.roll(rows.astype(dtype, copy=False), self.shift, axis=1).ravel()

    def outward(self, values: NDArray[Any]) -> NDArray[Any]:
        """The reverse."""
        return np.roll(values.reshape(-1, self.size), -self.shift, axis=1)

    def _mask(self, name: str, chosen: NDArray[Any]) -> NDArray[np.bool_]:
        if chosen.size and chosen.dtype.kind not in "biu":
            raise TypeError(f"'{name}' must hold indices or be a boolean mask, not {chosen.dtype}")
        if chosen.dtype == bool and chosen.shape[-1:] == (self.size,) and chosen.size:
            return chosen.reshape(-1, self.size)
        try:
            columns = np.arange(self.size)[chosen.ravel()] if chosen.size else np.empty(0, np.intp)
        except IndexError as error:
            raise ValueError(
                f"'{name}' does not fit symbols of {self.size} tones: {error}"
            ) from None
        times = np.bincount(columns, minlength=self.size)
        if times.max() > 1:
            raise ValueError(f"tone {times.argmax()} is listed twice in '{name}'")
        return times[None] > 0

    def _columns(self, chosen: NDArray[Any] | None, mask: NDArray[np.bool_] | None) -> NDArray[Any]:
        """Indices in the order given. Otherwise those of a `mask`, or all, in rising order."""
        if chosen is not None and chosen.dtype.kind in "iu":
            return np.take(np.arange(self.size), chosen.ravel())
        return np.arange(self.size) if mask is None else np.flatnonzero(mask[0])

    def _common(self, arrays: dict[str, NDArray[Any]]) -> int:
        """The rows in which all repeat. The longest must be a multiple of the others."""
        longest = max(arrays, key=lambda name: len(arrays[name]))
        for name, array in arrays.items():
            if len(arrays[longest]) % len(array):
                raise ValueError(
                    f"the {len(array)} rows of '{name}' do not go into "
                    f"the {len(arrays[longest])} of '{longest}'"
                )
        return len(arrays[longest])
