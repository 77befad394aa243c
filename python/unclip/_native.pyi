from typing import Any, final

import numpy as np
from numpy.typing import NDArray

__all__ = ["VERSION", "Compensator", "Receiver", "Transmitter", "impair", "read", "repair"]

VERSION: str

@final
class Receiver:
    def __new__(cls, settings: str, symbols: bool, centre: float | None) -> Receiver: ...
    def process(self, samples: NDArray[np.complex64]) -> None: ...
    def gap(self, lost: int, centre: float | None) -> None: ...
    def take(
        self,
    ) -> list[tuple[bool, bytes, bytes | None, NDArray[np.complex64] | None, bytes]]: ...
    def reset(self) -> None: ...

@final
class Transmitter:
    def __new__(cls, settings: str) -> Transmitter: ...
    def send(self, data: bytes, times: int, ends: bool) -> NDArray[np.complex64]: ...
    def reset(self) -> None: ...

@final
class Compensator:
    def __new__(cls, kinds: str, modulation: str, settings: str) -> Compensator: ...
    def process(
        self,
        tones: NDArray[np.complex64],
        channel: NDArray[np.complex64],
        noise: NDArray[np.float32],
        pilots: NDArray[np.complex64],
    ) -> tuple[NDArray[np.complex64], NDArray[np.float32]]: ...

def read(
    path: str, format: str | None, rate: float | None, start: float | None, duration: float | None
) -> dict[str, Any]: ...
def impair(
    samples: NDArray[np.complex64],
    distortion: str | None,
    clip_ratio: float | None,
    oversampling: float,
    channel: str,
) -> NDArray[np.complex64]: ...
def repair(samples: NDArray[np.complex64], settings: str) -> NDArray[np.complex64]: ...
