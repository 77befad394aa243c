"""Vectors of tones in and out."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arguments import Complexes
from .._symbols import Compensator

# A length tag that claims more symbols than this is not waited for.
LONGEST_FRAME = 4096

# So many symbols without the tag bring a warning.
PATIENCE = 256

# An empty carrier has less than this share of the constellation's power, distortion and all.
EMPTY = 0.15


class compensator(gr.basic_block):
    """Undoes the transmitter's clipping in equalized OFDM symbols, a vector of `fft_len` each.

    Carriers are numbered from DC, as for GNU Radio's carrier allocator, but are the same in every
    symbol. The tones must not have been sliced. The data carriers are corrected, and the others
    pass as they came. The last of them may be empty in a frame's last symbol.

    Args:
        noise: The noise's variance on a tone, over the constellation's mean power.
        pilot_symbols: The pilots' values, or rows of them, which start again with each frame.
        pilots_measured: Whether the pilots are as received. GNU Radio's equalizers overwrite them.
        constellation_rms: The scale of the tones and the pilots.
        length_tag: The tag that gives a frame's length, or "" for a stream that has no frames. The
            distortion is learnt frame by frame.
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
        # The symbols of the frame under way, how many more it has, and those that are corrected.
        self._frame: list[Complexes] = []
        self._missing, self._ready = 0, np.empty((0, fft_len), np.complex64)
        self._frame_start, self._awaits_tag = 0, bool(length_tag)
        self._other_tags: set[str] = set()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_noise(noise)

    def set_noise(self, noise: float) -> None:
        variance = noise * self._rms**2
        # An exception in `work` would stop the flowgraph, so the settings are tried here.
        self._core.process(self._ready[:0], noise=variance, pilot_values=self._pilots)
        if not 0 <= variance < np.inf:
            raise ValueError(f"'noise' is a variance, so it cannot be {noise}")
        self._noise = variance

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._ready) else 1]

    def general_work(self, input_items: list[Complexes], output_items: list[Complexes]) -> int:
        if not len(self._ready) and len(input_items[0]):
            self._take(input_items[0])
        count = min(len(self._ready), len(output_items[0]))
        output_items[0][:count], self._ready = self._ready[:count], self._ready[count:]
        return count

    def stop(self) -> bool:
        self._warn_of_tag(1)
        return True

    def _take(self, tones: Complexes) -> None:
        """Reads up to the end of a frame, and corrects that once it is whole."""
        first = self.nitems_read(0)
        tags = sorted(self.get_tags_in_window(0, 0, len(tones)), key=lambda tag: tag.offset)
        starts = {
            tag.offset - first: tag.value for tag in tags if pmt.eq(tag.key, self._length_tag)
        }
        if 0 in starts and self._frame:
            return self._correct(first, False)
        if 0 in starts:
            length = pmt.to_python(starts.pop(0))
            self._missing = length if isinstance(length, int) and 0 < length <= LONGEST_FRAME else 0
            self._frame_start, self._awaits_tag = first, False
        count = min(len(tones), self._missing or len(tones), *starts)
        for tag in tags:
            if tag.offset < first + count:
                self.add_item_tag(0, tag)
                if self._awaits_tag and len(self._other_tags) < 8:
                    self._other_tags.add(str(tag.key))
        self._frame.append(tones[:count].copy())
        self.consume(0, count)
        if self._missing <= count:
            self._correct(first + count, self._missing == count)
        self._missing = max(self._missing - count, 0)
        if not starts:
            self._warn_of_tag(PATIENCE)

    def _correct(self, end: int, is_whole: bool) -> None:
        tones, self._frame = np.concatenate(self._frame), []
        # An equalizer that divides by a null in the channel gives infinities.
        usable = np.abs(tones) < 1e17
        received = np.where(usable, tones, 0)
        corrected, _ = self._core.process(
            received,
            noise=self._noise,
            channel=self._channel if usable.all() else self._channel * usable,
            pilot_values=np.roll(self._pilots, self._frame_start - end + len(tones), axis=0),
            priors=self._empty_carriers(received) if is_whole else None,
        )
        tones[:, self._data] = self._rms * corrected[:, self._data]
        self._ready = tones

    def _empty_carriers(self, tones: Complexes) -> tuple[int, Any] | None:
        """Priors that say where the carrier allocator ran out of data, if it did."""
        powers = np.abs(tones[-1, self._data[::-1]] / self._rms) ** 2
        lack = np.cumsum(EMPTY - powers)
        if lack.max() <= EMPTY:
            return None
        variances = np.full(tones.shape, np.inf)
        variances[-1, self._data[-1 - int(lack.argmax()) :]] = 0
        return 0, variances

    def _warn_of_tag(self, symbols: int) -> None:
        if self._awaits_tag and self.nitems_read(0) >= symbols:
            self._awaits_tag, seen = False, ", ".join(sorted(self._other_tags)) or "none"
            warnings.warn(
                f"the tag '{self._length_tag}' has not come, so frames are cut at random: set "
                f"'length_tag' to the stream's (its tags: {seen}), or to \"\" if it has no frames",
                stacklevel=1,
            )
