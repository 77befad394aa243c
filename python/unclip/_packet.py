"""What a receiver delivers."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ._arguments import Complexes


class Packet:
    """A received payload, good or bad, with what the receiver measured of its frame.

    Each key of a record of `unclip rx --frames` is an attribute, and `None` if it is unknown.
    Packets can be compared and pickled.
    """

    ok: bool
    """Whether the payload's CRC or FCS held."""
    payload: bytes
    """The decoded bytes, good or not. For `wifi` they are the packet with its FCS."""
    data: bytes | None
    """If the packet is good: a native payload, or the body of an 802.11 data frame. For `dvb-t` it is
    the frame's transport packets, with the damaged ones flagged."""
    symbols: Complexes | None
    """The compensated data tones, symbol by symbol, if `symbols=True` asked for them."""

    def __init__(
        self, ok: bool, payload: bytes, data: bytes | None, symbols: Complexes | None, text: bytes
    ) -> None:
        self.ok, self.payload, self.data, self.symbols = ok, payload, data, symbols
        # Parsing this takes longer than decoding a short frame, so it waits until it is needed.
        self._text = text

    @cached_property
    def record(self) -> dict[str, Any]:
        """The whole record, as for a row of a data frame. Its `payload` is bytes."""
        return {**json.loads(self._text), "payload": self.payload}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or not (name in self.record or name in Packet.__annotations__):
                raise AttributeError(f"a packet has no attribute {name!r}")
            return self.record.get(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.record})

    def __eq__(self, other: object) -> bool:
        return self.record == other.record if isinstance(other, Packet) else NotImplemented

    def __hash__(self) -> int:
        return hash((self._text, self.payload))

    def __repr__(self) -> str:
        verdict = "saved" if self.saved else "good" if self.ok else "bad"
        return (
            f"<Packet at sample {self.sample}: {verdict}, {len(self.payload)} bytes, "
            f"{self.modulation}, code {self.code}, SNR {self.snr_db} dB>"
        )

    sample: int
    samples: int
    time_s: float | None
    frequency_hz: float | None
    offset_hz: float | None
    modulation: str
    code: str
    phy: str | None
    mcs: int | None
    short_gi: bool
    stbc: bool
    rate_mbps: float | None
    aggregate_index: int | None
    aggregate_count: int | None
    tones: int
    transfer: int | None
    offset: int | None
    last: bool | None
    type: str | None
    transmitter: str | None
    receiver: str | None
    ssid: str | None
    level_db: float | None
    snr_db: float | None
    cfo_hz: float | None
    evm_before_db: float | None
    evm_after_db: float | None
    spur_hz: float | None
    spur_db: float | None
    burst_hz: float | None
    burst_db: float | None
    impulses: int
    doppler_hz: float | None
    delay_spread_us: float | None
    saturated_share: float
    rails: str | None
    saturated_by: str | None
    method: str
    adc: str
    passes: int
    skipped_symbols: int
    clip_ratio: float | None
    saved: bool
    mode: str | None
    guard: str | None
    cell_id: int | None
    mer_before_db: float | None
    mer_after_db: float | None
    packets_good: int | None
    packets_saved: int | None
    packets_damaged: int | None
    # Last, since from here on the name hides the type.
    bytes: int
