"""PDUs in, a tagged stream out."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arguments import Complexes, count
from .._link import Transmitter


class transmitter(gr.sync_block):
    """Runs an `unclip.Transmitter` with these `settings` on the PDUs at `pdus`.

    Each PDU becomes a burst. Its first sample has the tag `length_tag`, with the burst's length.

    `pad_to` is for a sink that sends only full buffers, such as a HackRF's of 131072 samples. When
    no other PDU waits, the burst ends with the silence that fills the last buffer.
    """

    def __init__(self, length_tag: str = "packet_len", pad_to: int = 1, **settings: object) -> None:
        super().__init__("unclip transmitter", None, [np.complex64])
        self._core, self._length_tag = Transmitter(**settings), pmt.intern(length_tag)
        self._pad_to = count("pad_to", pad_to, 1)
        self._waiting: deque[bytes] = deque()
        self._rest: Complexes = np.empty(0, np.complex64)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.take_pdu)

    def take_pdu(self, pdu: Any) -> None:
        if pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu)):
            self._waiting.append(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
        else:
            self.logger.warning("ignored a message that is not a PDU of bytes")

    def work(self, input_items: list[Complexes], output_items: list[Complexes]) -> int:
        while not len(self._rest) and self._waiting:
            self._rest = self._core.send(self._waiting.popleft())
            if not self._waiting:
                end = self.nitems_written(0) + len(self._rest)
                self._rest = np.pad(self._rest, (0, -end % self._pad_to))
            if len(self._rest):
                length = pmt.from_long(len(self._rest))
                self.add_item_tag(0, self.nitems_written(0), self._length_tag, length)
        taken = min(len(self._rest), len(output_items[0]))
        output_items[0][:taken], self._rest = self._rest[:taken], self._rest[taken:]
        return taken
