"""An OFDM transmitter and receiver that undoes clipping.

>>> import unclip
>>> samples = unclip.transmit(b"hello" * 300, modulation="qam64", code="none", distortion="rapp")
>>> [packet] = unclip.receive(samples)
>>> packet.saved, packet.payload[:5]
(True, b'hello')

Keywords are the flags of the `unclip` command, with `_` for `-`. Every call releases the GIL and
stops at Ctrl-C. The GNU Radio blocks are in `unclip.gnuradio`.
"""

from ._corrected import Corrected
from ._demodulator import Demodulator, demodulate
from ._link import Receiver, Transmitter, receive, transmit
from ._native import VERSION
from ._packet import Packet
from ._signals import Capture, impair, read, repair
from ._symbols import Compensator, compensate

__version__ = VERSION

__all__ = [
    "Capture",
    "Compensator",
    "Corrected",
    "Demodulator",
    "Packet",
    "Receiver",
    "Transmitter",
    "compensate",
    "demodulate",
    "impair",
    "read",
    "receive",
    "repair",
    "transmit",
]
