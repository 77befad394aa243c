"""The result of `compensate` and `demodulate`."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arguments import Complexes
from ._grid import Grid


class _Pair(NamedTuple):
    tones: Complexes
    variances: NDArray[np.float32]


class Corrected(_Pair):
    """Estimates of the tones that were sent. It unpacks as `(tones, variances)`.

    Attributes:
        tones: Equalized and unbiased: never sliced or pulled towards the constellation.
        variances: The complex variance of each one's error.
        channel: The gain that each was received with, as it was refitted.
        method: What undid the transmitter's distortion, or `None` if nothing helped. Of a long
            call, this and the next three tell of the last block that needed anything.
        adc: The same for the converter's saturation.
        clip_ratio: The saturation level over the rms: the transmitter's, or else the converter's.
        curve: The amplifier's, if one was learnt: magnitudes over the rms, and the complex outputs.
        passes: The most that any block took.
        off_constellation: Whether some tones were returned as they came, because they do not lie
            on the constellation or are too distorted to show it. There is a warning too.
        rows: From `demodulate`: each symbol's row of the grid.
        starts: From `demodulate`: the sample at which each symbol's FFT window starts.
    """

    channel: Complexes = np.empty(0, np.complex64)
    method: str | None = None
    adc: str | None = None
    clip_ratio: float | None = None
    curve: tuple[NDArray[np.float32], Complexes] | None = None
    passes: int = 0
    off_constellation: bool = False
    rows: NDArray[np.int64] = np.empty(0, np.int64)
    starts: NDArray[np.int64] = np.empty(0, np.int64)


def corrected(fields: dict[str, Any], grid: Grid, shape: tuple[int, ...]) -> Corrected:
    """From the compiled module's `fields`."""
    for key in "tones", "variances", "channel":
        fields[key] = grid.outward(fields[key]).reshape(shape)
    result = Corrected(fields.pop("tones"), fields.pop("variances"))
    vars(result).update(fields)
    if result.off_constellation:
        warnings.warn(
            "tones that are not on the constellation, or too distorted to show it, were returned "
            "as they came: check 'modulation', 'spread', 'channel' and which tones hold 'data'",
            stacklevel=3,
        )
    return result
