"""Compensation for OFDM of one's own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Complexes, count, numbers, toml

# The distortion is learnt from about this many tones at a time: as many as a long frame has, and
# few enough for Ctrl-C to get through the slowest method.
BATCH = 1 << 15


class Corrected(NamedTuple):
    """Estimates of the tones that were sent. Both have the shape and order of the received ones."""

    tones: Complexes
    """Equalized and unbiased: never sliced or pulled towards the constellation."""
    variances: NDArray[np.float32]
    """The complex variance of each one's error."""


class Compensator:
    """`compensate` for call after call, on symbols of `fft_size` tones. It is set up only once."""

    def __init__(
        self,
        fft_size: int,
        *,
        modulation: str,
        data: ArrayLike | None = None,
        pilots: ArrayLike = (),
        reserved: ArrayLike = (),
        empty: ArrayLike = (),
        shifted: bool = False,
        **settings: object,
    ) -> None:
        size = count("fft_size", fft_size, 1)
        named = {"pilots": pilots, "reserved": reserved, "empty": empty}
        if data is not None:
            named["data"] = data
        columns = {name: _columns(name, tones, size) for name, tones in named.items()}
        listed, times = np.unique(np.concatenate(list(columns.values())), return_counts=True)
        if (times > 1).any():
            raise ValueError(f"tone {listed[times > 1][0]} is listed twice")
        kinds = np.full(size, "d" if data is None else "e")
        for name, chosen in columns.items():
            kinds[chosen] = name[0]
        # The library has the lowest frequency first.
        self._size, self._shift = size, 0 if shifted else size // 2
        self._pilot_order = np.argsort((columns["pilots"] + self._shift) % size)
        letters = "".join(np.roll(kinds, self._shift))
        self._core = _native.Compensator(letters, modulation, toml(settings))

    def process(
        self,
        tones: ArrayLike,
        *,
        noise: ArrayLike,
        channel: ArrayLike = 1,
        pilot_values: ArrayLike | None = None,
    ) -> Corrected:
        """Corrects `tones`. The arguments are those of `compensate`."""
        received = numbers("tones", tones)
        if received.shape[-1:] != (self._size,):
            raise ValueError(f"'tones' needs rows of {self._size}, not the shape {received.shape}")
        rows = received.reshape(-1, self._size)
        gains = _rows("channel", numbers("channel", channel), received.shape)
        noises = _rows("noise", numbers("noise", noise, "iuf"), received.shape)
        cycle = self._pilot_cycle(pilot_values)

        corrected = np.empty(rows.shape, np.complex64)
        variances = np.empty(rows.shape, np.float32)
        batches = min(len(rows), -(-rows.size // BATCH))
        for batch in range(batches):
            part = np.arange(len(rows) * batch // batches, len(rows) * (batch + 1) // batches)
            results = self._core.process(
                self._batch(rows, part, np.complex64),
                self._batch(gains, part, np.complex64),
                self._batch(noises, part, np.float32),
                np.require(cycle[part % len(cycle)].ravel(), np.complex64, ["C", "A"]),
            )
            for whole, result in zip((corrected, variances), results, strict=True):
                whole[part] = np.roll(result.reshape(-1, self._size), -self._shift, axis=1)
        return Corrected(corrected.reshape(received.shape), variances.reshape(received.shape))

    def _batch(self, rows: NDArray[Any], part: NDArray[Any], dtype: type[Any]) -> NDArray[Any]:
        chosen = rows if len(rows) == 1 else rows[part]
        return np.require(np.roll(chosen, self._shift, axis=1).ravel(), dtype, ["C", "A"])

    def _pilot_cycle(self, values: ArrayLike | None) -> NDArray[Any]:
        pilots = len(self._pilot_order)
        cycle = numbers("pilot_values", () if values is None else values)
        if pilots == 0 and cycle.size == 0:
            return np.empty((1, 0))
        if pilots == 0 or cycle.size == 0 or cycle.shape[-1:] not in ((), (1,), (pilots,)):
            raise ValueError(
                f"'pilot_values' needs rows of {pilots} for the 'pilots', not the shape {cycle.shape}"
            )
        cycle = np.broadcast_to(cycle, (*cycle.shape[:-1], pilots))
        return cycle.reshape(-1, pilots)[:, self._pilot_order]


def compensate(
    tones: ArrayLike,
    *,
    modulation: str,
    noise: ArrayLike,
    channel: ArrayLike = 1,
    data: ArrayLike | None = None,
    pilots: ArrayLike = (),
    pilot_values: ArrayLike | None = None,
    reserved: ArrayLike = (),
    empty: ArrayLike = (),
    shifted: bool = False,
    **settings: object,
) -> Corrected:
    """Undoes the transmitter's clipping in the symbols of any OFDM receiver.

    The model is `tones = channel * sent + noise`, where `sent` is on the scale of a unit-power
    constellation. Tones are chosen by their columns in `tones`: indices, or a boolean mask.

    Args:
        tones: A row for each symbol, in the order of `numpy.fft.fft`. Column -3 is then tone -3.
        modulation: bpsk, qpsk, qam16, qam32, qam64, qam256 or qam1024.
        noise: The complex variance on a received tone. It is broadcast against `tones`.
        channel: The gain of each tone, broadcast too. 0 says that a tone was not observed.
        data: The data tones. By default, all that are not listed as something else.
        pilots: The tones whose values are known.
        pilot_values: A value for each of `pilots`, or rows of them, which repeat.
        reserved: Tones left free inside the band, on which the distortion can be measured.
        empty: Guard tones. If `data` is given, so is every tone that is not listed.
        shifted: Whether the rows are in the order of `numpy.fft.fftshift` instead.
        settings: `method`, `sparse`, `distortion` and `clip_ratio`, as for `unclip rx`.
    """
    received = numbers("tones", tones)
    compensator = Compensator(
        received.shape[-1] if received.ndim else 1,
        modulation=modulation,
        data=data,
        pilots=pilots,
        reserved=reserved,
        empty=empty,
        shifted=shifted,
        **settings,
    )
    return compensator.process(received, noise=noise, channel=channel, pilot_values=pilot_values)


def _columns(name: str, tones: ArrayLike, size: int) -> NDArray[np.intp]:
    chosen = np.asarray(tones)
    if chosen.size and chosen.dtype.kind not in "biu":
        raise TypeError(f"'{name}' must hold indices or be a boolean mask, not {chosen.dtype}")
    try:
        return np.arange(size)[chosen.ravel()] if chosen.size else np.empty(0, np.intp)
    except IndexError as error:
        raise ValueError(f"'{name}' does not fit symbols of {size} tones: {error}") from None


def _rows(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """One row that stands for all, or a row for each symbol."""
    steady = values.size == 1 or values.shape[-1] == values.size
    try:
        spread = np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"'{name}' of shape {values.shape} does not fit {shape}") from None
    return spread.reshape(-1, shape[-1])[: 1 if steady else None]
