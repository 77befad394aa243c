"""From the samples of anyone's OFDM to corrected tones."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._arguments import count, numbers, stream, toml
from ._corrected import Corrected, corrected
from ._grid import Grid


class Demodulator:
    """`demodulate` for a stream. The results do not depend on how that is cut."""

    def __init__(
        self,
        fft_size: int,
        *,
        prefix: ArrayLike,
        modulation: ArrayLike,
        pilots: ArrayLike = (),
        pilot_values: ArrayLike | None = None,
        data: ArrayLike | None = None,
        reserved: ArrayLike = (),
        empty: ArrayLike = (),
        spread: bool = False,
        shifted: bool = False,
        **settings: object,
    ) -> None:
        for key in sorted({"channel", "delays", "noise", "priors"} & set(settings)):
            raise TypeError(
                f"'{key}' is only for compensate: demodulate works from the samples alone"
            )
        tones = {"pilots": pilots, "reserved": reserved, "empty": empty, "data": data}
        self._grid = grid = Grid(fft_size, modulation, tones, spread, shifted)
        lengths = numbers("prefix", prefix, "iuf").ravel().tolist()
        if any(length % 1 for length in lengths):
            raise ValueError(f"'prefix' must hold whole numbers of samples, not {prefix!r}")
        prefixes = [count("prefix", int(length), 0) for length in lengths]
        values = grid.pilot_values(pilot_values)
        self._core = _native.Demodulator(grid.core, prefixes, values, toml(settings))

    def process(self, samples: ArrayLike) -> Corrected:
        """Takes the next samples, and returns the symbols of each block that they complete."""
        self._core.process(stream(samples))
        return self._take()

    def gap(self, lost: int = 0) -> Corrected:
        """Says that `lost` samples are missing, and returns the whole symbols before them."""
        self._core.gap(count("lost", lost, 0))
        return self._take()

    def finish(self) -> Corrected:
        """Ends the stream, and returns its last whole symbols."""
        return self.gap()

    def _take(self) -> Corrected:
        return corrected(self._core.take(), self._grid, (-1, self._grid.size))


def demodulate(samples: ArrayLike, *, fft_size: int, prefix: ArrayLike, **grid: Any) -> Corrected:
    """Finds OFDM symbols in `samples`, equalizes them, and undoes their clipping.

    It syncs by the prefixes, and finds the carrier and the grid's first row from the pilots. It
    returns every whole symbol from that row on, and starts so again if the signal is lost.

    Args:
        samples: At the rate that gives a symbol `fft_size` of them, without its prefix.
        prefix: The cyclic prefix in samples, or a list that repeats from the grid's first row on.
        grid: `modulation`, `data`, `pilots`, `pilot_values`, `reserved`, `empty`, `spread`,
            `shifted` and the settings, as for `compensate`.
    """
    demodulator = Demodulator(fft_size, prefix=prefix, **grid)
    demodulator._core.process(stream(samples))
    result = demodulator.finish()
    if len(result.tones) == 0:
        warnings.warn(
            "no whole grid of symbols was found: check the samples' rate, 'fft_size', 'prefix', "
            "'pilots' and 'pilot_values'",
            stacklevel=2,
        )
    return result
