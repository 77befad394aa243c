"""A stream in, PDUs out."""

import warnings
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arguments import Complexes
from .._link import Receiver
from .._packet import Packet

PORTS = ("pdus", "data")


class receiver(gr.hier_block2):
    """Runs an `unclip.Receiver` with these `settings` on a complex stream.

    `pdus` gets each good packet's payload, and with `keep_bad` the others' too. `data` gets only
    the user's data, which for `dvb-t` is the whole transport stream. The metadata of both is the
    packet's record, less what is unknown.

    A new `rx_freq` is a retune, and a jump in `rx_time` a gap of that length. An `rx_rate` that is
    not `rate` brings a warning.
    """

    def __init__(self, keep_bad: bool = False, **settings: Any) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("unclip receiver", stream, gr.io_signature(0, 0, 0))
        self._outlet = _Outlet(keep_bad)
        self._decoder = _Decoder(settings, self._outlet)
        self.connect(self, self._decoder)
        for port in PORTS:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._outlet, port, self, port)


class _Outlet(gr.basic_block):
    """Holds the message ports, and outlives the stream.

    A block learns that its stream has ended only after GNU Radio has told its subscribers to
    finish, which is too late for the last packets.
    """

    def __init__(self, keep_bad: bool) -> None:
        super().__init__("unclip packets", None, None)
        self._keep_bad = keep_bad
        for port in PORTS:
            self.message_port_register_out(pmt.intern(port))

    def publish(self, packets: list[Packet]) -> None:
        for packet in packets:
            payload = packet.payload if packet.ok or self._keep_bad else None
            if payload is not None or packet.data is not None:
                record = {**packet.record, "symbols": packet.symbols, "payload": None}
                known = {key: value for key, value in record.items() if value is not None}
                metadata = pmt.to_pmt(known)
                for port, content in zip(PORTS, (payload, packet.data), strict=True):
                    if content is not None:
                        vector = pmt.init_u8vector(len(content), list(content))
                        self.message_port_pub(pmt.intern(port), pmt.cons(metadata, vector))

    def close(self) -> None:
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self.to_basic_block()._post(pmt.intern("system"), done)


class _Decoder(gr.sync_block):
    def __init__(self, settings: dict[str, Any], outlet: _Outlet) -> None:
        super().__init__("unclip decoder", [np.complex64], None)
        self._core, self._outlet = Receiver(**settings), outlet
        self._frequency: float | None = settings.get("frequency")
        self._rate = self._core.rate
        # The last `rx_time`: its sample, its whole seconds and their fraction.
        self._clock: tuple[int, int, float] | None = None

    def work(self, input_items: list[Complexes], output_items: list[Complexes]) -> int:
        samples, start = input_items[0], 0
        packets = []
        tags: dict[int, dict[str, Any]] = {}
        for tag in self.get_tags_in_window(0, 0, len(samples)):
            if str(tag.key) in ("rx_freq", "rx_rate", "rx_time"):
                tags.setdefault(tag.offset, {})[str(tag.key)] = pmt.to_python(tag.value)
        for offset, values in sorted(tags.items()):
            self._check_rate(values.get("rx_rate"))
            lost = self._jump(offset, values["rx_time"]) if "rx_time" in values else None
            frequency = values.get("rx_freq")
            retunes = isinstance(frequency, int | float) and frequency != self._frequency
            if retunes or lost is not None:
                self._frequency = frequency if retunes else self._frequency
                end = offset - self.nitems_read(0)
                packets += self._core.process(samples[start:end])
                packets += self._core.gap(lost or 0, frequency if retunes else None)
                start = end
        self._outlet.publish(packets + self._core.process(samples[start:]))
        return len(samples)

    def _check_rate(self, rate: object) -> None:
        if not isinstance(rate, int | float) or not 0 < rate < np.inf:
            return
        # Sync follows a clock that is off by less.
        if self._rate is not None and abs(rate / self._rate - 1) > 2e-5:
            warnings.warn(
                f"the source runs at {rate:.9g} S/s and not at {self._rate:.9g}: make that the "
                "receiver's 'rate', and give the waveform's as 'waveform_rate'",
                stacklevel=1,
            )
        self._rate = rate

    def _jump(self, offset: int, time: object) -> int | None:
        """The samples lost before `offset`: 0 if their number is unknown, and None if none are."""
        last, self._clock = self._clock, None
        match time:
            case (int(seconds), float(fraction)) if np.isfinite(fraction):
                self._clock = (offset, seconds, fraction)
                if last is not None and self._rate is not None:
                    elapsed = seconds - last[1] + (fraction - last[2])
                    lost = elapsed * self._rate - (offset - last[0])
                    return None if abs(lost) < 0.5 else round(lost) if 0 < lost < 2**60 else 0
        return 0

    def stop(self) -> bool:
        # A flowgraph that is being reconfigured stops too, and then goes on.
        if self.detail().done():
            self._outlet.publish(self._core.finish())
            self._outlet.close()
        return True
