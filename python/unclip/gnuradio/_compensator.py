"""Vectors of tones in and out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arguments import Complexes
from .._symbols import Compensator


class compensator(gr.sync_block):
    """Undoes the transmitter's clipping in equalized OFDM symbols, a vector of `fft_len` each.

    Carriers are numbered from DC, as for GNU Radio's carrier allocator, but are the same in every
    symbol. The tones must not have been sliced. The data carriers are corrected, and the others
    pass as they came.

    Args:
        noise: The noise's variance on a tone, over the constellation's mean power.
        pilot_symbols: The pilots' values, or rows of them, which start again with each frame.
        pilots_measured: Whether the pilots are as received. GNU Radio's equalizers overwrite them.
        constellation_rms: The scale of the tones and the pilots.
        length_tag: The tag at the start of a frame. The distortion is learnt frame by frame.
        settings: `method`, `sparse`, `distortion` and `clip_ratio`, as for `unclip.compensate`.
    """

    def __init__(
        self,
        fft_len: int,
        modulation: str,
        data_carriers: Sequence[int],
        noise: float,
        pilot_carriers: Sequence[int] = (),
        pilot_symbols: Any = (),
        reserved_carriers: Sequence[int] = (),
        pilots_measured: bool = False,
        constellation_rms: float = 1.0,
        shifted: bool = True,
        length_tag: str = "frame_len",
        **settings: Any,
    ) -> None:
        super().__init__("unclip compensator", [(np.complex64, fft_len)], [(np.complex64, fft_len)])

        def columns(carriers: Sequence[int]) -> list[int]:
            centre = fft_len // 2 if shifted else 0
            if any(abs(carrier) >= fft_len for carrier in np.ravel(carriers)):
                raise ValueError(f"the carriers {carriers} do not fit an FFT of {fft_len}")
            return [(carrier + centre) % fft_len for carrier in np.ravel(carriers)]

        data, pilots, reserved = map(columns, (data_carriers, pilot_carriers, reserved_carriers))
        self._core = Compensator(
            fft_len,
            modulation=modulation,
            data=data,
            pilots=pilots,
            reserved=reserved,
            shifted=shifted,
            **settings,
        )
        if not 0 < constellation_rms < np.inf:
            raise ValueError(f"'constellation_rms' must be above 0, not {constellation_rms}")
        self._data, self._rms, self._length_tag = data, constellation_rms, pmt.intern(length_tag)
        self._channel = np.zeros(fft_len)
        self._channel[data + reserved + (pilots if pilots_measured else [])] = constellation_rms
        self._pilots = np.atleast_2d(pilot_symbols) / constellation_rms
        self._frame_start = 0
        self.set_noise(noise)

    def set_noise(self, noise: float) -> None:
        variance = noise * self._rms**2
        # An exception in `work` would stop the flowgraph, so the settings are tried here.
        self._core.process(self._channel, noise=variance, pilot_values=self._pilots)
        self._noise = variance

    def work(self, input_items: list[Complexes], output_items: list[Complexes]) -> int:
        tones, first = input_items[0], self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(tones), self._length_tag)
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if tag.offset > first:
                tones = tones[: tag.offset - first]
                break
            self._frame_start = first
        # An equalizer that divides by a null in the channel gives infinities.
        usable = np.abs(tones) < 1e17
        corrected, _ = self._core.process(
            np.where(usable, tones, 0),
            noise=self._noise,
            channel=self._channel if usable.all() else self._channel * usable,
            pilot_values=np.roll(self._pilots, self._frame_start - first, axis=0),
        )
        output = output_items[0][: len(tones)]
        output[:] = tones
        output[:, self._data] = self._rms * corrected[:, self._data]
        return len(tones)
