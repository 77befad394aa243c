"""A stream in, PDUs out."""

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
    packet's record, less what is unknown. An `rx_freq` tag is a retune, and an `rx_time` tag a gap.
    """

    def __init__(self, keep_bad: bool = False, **settings: Any) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("unclip receiver", stream, gr.io_signature(0, 0, 0))
        self._outlet = _Outlet(keep_bad)
        self._decoder = _Decoder(Receiver(**settings), self._outlet)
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
    def __init__(self, core: Receiver, outlet: _Outlet) -> None:
        super().__init__("unclip decoder", [np.complex64], None)
        self._core, self._outlet = core, outlet

    def work(self, input_items: list[Complexes], output_items: list[Complexes]) -> int:
        samples, start = input_items[0], 0
        packets = []
        for tag in sorted(self.get_tags_in_window(0, 0, len(samples)), key=lambda tag: tag.offset):
            key = str(tag.key)
            retunes = key == "rx_freq" and pmt.is_number(tag.value)
            if retunes or key == "rx_time":
                end = tag.offset - self.nitems_read(0)
                packets += self._core.process(samples[start:end])
                packets += self._core.gap(0, pmt.to_python(tag.value) if retunes else None)
                start = end
        self._outlet.publish(packets + self._core.process(samples[start:]))
        return len(samples)

    def stop(self) -> bool:
        # A flowgraph that is being reconfigured stops too, and then goes on.
        if self.detail().done():
            self._outlet.publish(self._core.finish())
            self._outlet.close()
        return True
