"""Compensation for the tones of anyone's OFDM receiver."""

import pickle
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import numbers, toml
from ._corrected import Corrected, corrected
from ._grid import Grid

# Setting up takes half as long as a call, so each thread keeps its last compensator.
_last = threading.local()


class Compensator:
    """`compensate` for call after call, on symbols of `fft_size` tones. It is set up only once."""

    def __init__(
        self,
        fft_size: int,
        *,
        modulation: ArrayLike,
        data: ArrayLike | None = None,
        pilots: ArrayLike = (),
        reserved: ArrayLike = (),
        empty: ArrayLike = (),
        spread: bool = False,
        delays: ArrayLike | None = None,
        shifted: bool = False,
        **settings: object,
    ) -> None:
        tones = {"pilots": pilots, "reserved": reserved, "empty": empty, "data": data}
        self._grid, self._has_delays = Grid(fft_size, modulation, tones, spread, shifted), False
        ends = None
        if delays is not None:
            span = numbers("delays", delays, "iuf")
            if span.shape != (2,):
                raise ValueError(f"'delays' must be (first, last), not of shape {span.shape}")
            ends, self._has_delays = (float(span[0]), float(span[1])), True
        self._core = _native.Compensator(self._grid.core, ends, toml(settings))

    def process(
        self,
        tones: ArrayLike,
        *,
        noise: ArrayLike,
        channel: ArrayLike | None = None,
        pilot_values: ArrayLike | None = None,
        priors: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Corrected:
        """Corrects `tones`. The arguments are those of `compensate`."""
        grid, received = self._grid, numbers("tones", tones)
        if received.shape[-1:] != (grid.size,):
            raise ValueError(f"'tones' needs rows of {grid.size}, not the shape {received.shape}")

        def flat(name: str, values: ArrayLike, dtype: type[Any], all: bool = False) -> NDArray[Any]:
            """A row for each symbol, or one that stands for them unless `all` are wanted."""
            array = numbers(name, values, "iuf" if dtype is np.float32 else "iufc")
            try:
                rows = np.broadcast_to(array, received.shape).reshape(-1, grid.size)
            except ValueError:
                raise ValueError(
                    f"'{name}' of shape {array.shape} does not fit {received.shape}"
                ) from None
            is_steady = not all and array.size in (1, *array.shape[-1:])
            return grid.inward(rows[:1] if is_steady else rows, dtype)

        if channel is None and self._has_delays:
            gains = np.empty(0, np.complex64)
        else:
            gains = flat("channel", 1 if channel is None else channel, np.complex64)
        beliefs = None
        if priors is not None:
            if not isinstance(priors, tuple | list) or len(priors) != 2:
                raise ValueError("'priors' must be a pair: (means, variances)")
            variances = flat("priors", priors[1], np.float32, True)
            # A mean that says nothing may be anything.
            means = np.where(variances == np.inf, 0, flat("priors", priors[0], np.complex64, True))
            beliefs = means.astype(np.complex64, copy=False), variances
        fields = self._core.process(
            flat("tones", received, np.complex64, True),
            gains,
            flat("noise", noise, np.float32),
            grid.pilot_values(pilot_values),
            beliefs,
        )
        return corrected(fields, grid, received.shape)


def compensate(
    tones: ArrayLike,
    *,
    modulation: ArrayLike,
    noise: ArrayLike,
    channel: ArrayLike | None = None,
    data: ArrayLike | None = None,
    pilots: ArrayLike = (),
    pilot_values: ArrayLike | None = None,
    reserved: ArrayLike = (),
    empty: ArrayLike = (),
    spread: bool = False,
    delays: ArrayLike | None = None,
    priors: tuple[ArrayLike, ArrayLike] | None = None,
    shifted: bool = False,
    **settings: object,
) -> Corrected:
    """Undoes clipping in the symbols of any OFDM receiver.

    The model is `tones = channel * sent + noise`, where `sent` is on the scale of a unit-power
    constellation. Tones are chosen by their columns in `tones`: indices, a boolean mask, or a mask
    with a row for each symbol. Rows repeat.

    Args:
        tones: A row for each symbol, in the order of `numpy.fft.fft`. Column -3 is then tone -3.
        modulation: bpsk, qpsk, qam16, qam32, qam64, qam256, qam1024 or qam4096; or an array of
            those names, for each column or each tone.
        noise: The complex variance on a received tone. It is broadcast against `tones`.
        channel: The gain of each tone, broadcast too. 0 says that a tone was not observed. By
            default it is 1, or with `delays`, estimated from the pilots.
        data: The data tones. By default, all that are not listed as something else.
        pilots: The tones whose values are known.
        pilot_values: A value for each of `pilots`, or rows of them, which repeat; or an array in
            the shape of their mask.
        reserved: Tones left free inside the band, on which the distortion can be measured.
        empty: Guard tones. If `data` is given, so is every tone that is not listed.
        spread: Whether the data tones, in the order given, are the unitary DFT of the symbols.
        delays: The first and last sample of the impulse response. The channel is then refitted.
        priors: The mean and the variance of each tone, as your decoder knows them. An infinite
            variance says nothing, and 0 makes the mean certain, even off the constellation.
        shifted: Whether the rows are in the order of `numpy.fft.fftshift` instead.
        settings: `method`, `sparse`, `adc`, `distortion` and `clip_ratio`, as for `unclip rx`.
    """
    received = numbers("tones", tones)
    size = received.shape[-1] if received.ndim else 1
    grid: dict[str, Any] = {
        "modulation": modulation,
        "data": data,
        "pilots": pilots,
        "reserved": reserved,
        "empty": empty,
        "spread": spread,
        "delays": delays,
        "shifted": shifted,
    }
    key = pickle.dumps((size, [np.asarray(value) for value in grid.values()], toml(settings)))
    grid |= settings
    # A distortion may be a file, which may have changed.
    if getattr(_last, "key", None) != key or "distortion" in settings:
        _last.compensator, _last.key = Compensator(size, **grid), key
    compensator: Compensator = _last.compensator
    return compensator.process(
        received, noise=noise, channel=channel, pilot_values=pilot_values, priors=priors
    )
