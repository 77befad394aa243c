from typing import Any, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "VERSION",
    "Compensator",
    "Demodulator",
    "Grid",
    "Receiver",
    "Transmitter",
    "impair",
    "read",
    "repair",
]

VERSION: str

@final
class Receiver:
    def __new__(cls, settings: str, symbols: bool, centre: float | None) -> Receiver: ...
    def process(self, samples: NDArray[np.complex64]) -> None: ...
    def gap(self, lost: int, centre: float | None) -> None: ...
    def rate(self) -> float | None: ...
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
class Grid:
    def __new__(
        cls,
        size: int,
        kinds: bytes,
        modulations: list[str],
        choices: bytes,
        spread: list[int] | None,
    ) -> Grid: ...

@final
class Compensator:
    def __new__(
        cls, grid: Grid, delays: tuple[float, float] | None, settings: str
    ) -> Compensator: ...
    def process(
        self,
        tones: NDArray[np.complex64],
        channel: NDArray[np.complex64],
        noise: NDArray[np.float32],
        pilots: NDArray[np.complex64],
        priors: tuple[NDArray[np.complex64], NDArray[np.float32]] | None,
    ) -> dict[str, Any]: ...

@final
class Demodulator:
    def __new__(
        cls, grid: Grid, prefixes: list[int], pilots: NDArray[np.complex64], settings: str
    ) -> Demodulator: ...
    def process(self, samples: NDArray[np.complex64]) -> None: ...
    def gap(self, lost: int) -> None: ...
    def take(self) -> dict[str, Any]: ...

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
