"""Whole signals: read, impaired and repaired."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._arguments import Complexes, stream, toml


@dataclass(frozen=True, eq=False)
class Capture:
    """A recording, with what it says about itself. As an array it is its samples."""

    samples: Complexes
    """Integer formats are scaled so that full scale is 1."""
    rate: float | None = None
    """Samples per second."""
    frequency: float | None = None
    """The centre, in Hz, up to the first retune."""
    format: str | None = None
    """How the samples were stored, such as `cs16`."""
    waveform: str | None = None
    waveform_rate: float | None = None
    offset: float | None = None
    gaps: Sequence[tuple[int, int, float | None]] = ()
    """For each break: the index of the next sample, the samples lost, and the centre after it."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.samples, dtype) if copy else np.asarray(self.samples, dtype)


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    rate: float | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Capture:
    """Reads any capture that the command can. `format` and `rate` override what it says.

    `start` and `duration` choose a part, in seconds. Anything doubtful is issued as a warning.
    """
    return Capture(**_native.read(os.fsdecode(path), format, rate, start, duration))


def impair(
    samples: ArrayLike,
    *,
    distortion: str | os.PathLike[str] | None = None,
    clip_ratio: float | None = None,
    oversampling: float = 1.0,
    **channel: object,
) -> Complexes:
    """Sends any signal through a clipper or an amplifier, and then through the channel model.

    The `distortion` saturates at `clip_ratio` times the signal's rms, and has a gain of 1 for weak
    samples. `channel` holds the channel's flags of `unclip tx`, such as `snr`, `taps`, `cfo`,
    `adc_ratio` and `seed`. Those that speak of the waveform's rate mean the samples' rate over
    `oversampling`. Silence counts towards no power. Echoes lengthen the signal by their tail.
    """
    if distortion is None and clip_ratio is not None:
        raise ValueError("'clip_ratio' needs a 'distortion' to drive, such as clipper or rapp")
    name = None if distortion in (None, "none") else os.fsdecode(distortion or "")
    return _native.impair(stream(samples), name, clip_ratio, oversampling, toml(channel))


def repair(samples: ArrayLike, **settings: object) -> Complexes:
    """Restores the values that saturated a receiver's converter. The others stay as they are.

    It needs to know nothing of the signal. `settings` are the flags of `unclip repair`: with a
    `waveform`, it also restores from that waveform's frames.
    """
    return _native.repair(stream(samples), toml(settings))
