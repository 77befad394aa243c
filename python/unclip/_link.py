"""The two ends of a link."""

from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._arguments import Complexes, count, stream, toml
from ._packet import Packet
from ._signals import Capture


class Receiver:
    """A receiver for a stream. Its packets do not depend on how the stream is cut into calls.

    `settings` are the flags of `unclip rx`, such as `waveform`, `rate`, `offset`, `method`, `sparse`
    and `adc`. `symbols` asks for each packet's compensated tones. `frequency` is the stream's
    centre in Hz, which only labels the packets.
    """

    def __init__(
        self, *, symbols: bool = False, frequency: float | None = None, **settings: object
    ) -> None:
        self._core = _native.Receiver(toml(settings), symbols, frequency)

    @property
    def rate(self) -> float | None:
        """The stream's samples a second, if the settings give or imply that."""
        return self._core.rate()

    def process(self, samples: ArrayLike) -> list[Packet]:
        """Takes the next samples, and returns the packets that they complete, good or bad."""
        self._core.process(stream(samples))
        return self._take()

    def finish(self) -> list[Packet]:
        """Ends the stream, and returns its last packets. More samples may follow."""
        return self.gap()

    def gap(self, lost: int = 0, frequency: float | None = None) -> list[Packet]:
        """Breaks the stream, and returns the packets before the break.

        `lost` samples are missing, or an unknown number if 0. `frequency` is the new centre, if the
        radio was retuned.
        """
        self._core.gap(count("lost", lost, 0), frequency)
        return self._take()

    def reset(self) -> None:
        """Forgets the stream, with any frame under way. The next sample is sample 0."""
        self._core.reset()

    def _take(self) -> list[Packet]:
        return [Packet(*parts) for parts in self._core.take()]


def receive(samples: ArrayLike | Capture, **settings: Any) -> list[Packet]:
    """The packets in `samples`, good or bad. `settings` are those of `Receiver`.

    A `Capture` brings its own rates, frequency, waveform and gaps. `settings` override them.
    """
    capture = samples if isinstance(samples, Capture) else Capture(stream(samples))
    keys: tuple[str, ...] = ("rate", "frequency", "waveform", "waveform_rate", "offset")
    if "bandwidth" in settings:
        keys = ("rate", "frequency", "waveform", "offset")
    settings |= {key: getattr(capture, key) for key in keys if settings.get(key) is None}
    receiver = Receiver(**settings)
    packets, start = [], 0
    for end, lost, frequency in capture.gaps:
        packets += receiver.process(capture.samples[start:end]) + receiver.gap(lost, frequency)
        start = end
    return packets + receiver.process(capture.samples[start:]) + receiver.finish()


class Transmitter:
    """A transmitter for one message after another. Its channel's noise and fading run on.

    `settings` are the flags of `unclip tx`, such as `waveform`, `modulation`, `code`, `distortion`,
    `clip_ratio` and `snr`.
    """

    def __init__(self, **settings: object) -> None:
        self._core = _native.Transmitter(toml(settings))

    def send(self, data: object) -> Complexes:
        """The samples of `data`, in as many frames as it needs. Full scale is 1."""
        return self._core.send(_bytes(data), 1, False)

    def finish(self) -> Complexes:
        """Ends the stream, and returns what the channel model held back."""
        return self._core.send(b"", 0, True)

    def reset(self) -> None:
        """Forgets all that was sent, so that the same data gives the same samples again."""
        self._core.reset()


def transmit(data: object, *, repeat: int = 1, **settings: object) -> Complexes:
    """The samples of `data`, sent `repeat` times. `settings` are those of `Transmitter`.

    `data` is text, which is sent as UTF-8, or bytes of any kind, such as an array of `uint8`.
    """
    return _native.Transmitter(toml(settings)).send(_bytes(data), count("repeat", repeat, 1), True)


def _bytes(data: Any) -> bytes:
    if isinstance(data, str):
        return data.encode()
    view = memoryview(data)
    if view.itemsize != 1:
        raise TypeError(
            f"'data' has items of {view.itemsize} bytes: give data.astype('uint8') to send their "
            "values, or data.tobytes() to send their memory"
        )
    return view.tobytes()
