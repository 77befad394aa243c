"""GNU Radio blocks. `python -m unclip.gnuradio` adds them to GNU Radio Companion."""

from ._compensator import compensator
from ._receiver import receiver
from ._transmitter import transmitter

__all__ = ["compensator", "receiver", "transmitter"]
