"""Times `unclip.compensate` beside a textbook canceller in numpy, on a slot of 5G.

The slot has 273 resource blocks of 256-QAM, and goes through a Rapp amplifier, echoes and noise.
Both are given the channel. The textbook loop is also given the amplifier's gain, and runs for the
fewest passes that come within 0.2 dB of its best error.

Usage: python benches/python_slot.py
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import unclip
from numpy.typing import NDArray

Array = NDArray[Any]

SIZE, USED, CLIP_RATIO, NOISE = 4096, np.arange(-1638, 1638), 1.4, 10**-3.6
UNIT, MOST_PASSES, SLOTS = 170**-0.5, 16, 3
PILOTS, DATA = np.zeros((2, 14, SIZE), bool)
PILOTS[2::9, USED[::2]] = DATA[:, USED] = True
DATA[2::9] = False


def to_samples(tones: Array, oversampling: int) -> Array:
    wide = np.zeros((len(tones), oversampling * SIZE), complex)
    wide[:, USED] = tones[:, USED]
    return np.fft.ifft(wide / len(USED) ** 0.5, norm="forward")


def to_tones(samples: Array) -> Array:
    tones = np.zeros((len(samples), SIZE), complex)
    tones[:, USED] = np.fft.fft(samples)[:, USED] * len(USED) ** 0.5 / samples.shape[1]
    return tones


def textbook(equalized: Array, pilots: Array, passes: int) -> Array:
    """Tellado, Hoo and Cioffi's cancellation, with a polynomial fitted by least squares."""
    estimate = equalized
    for _ in range(passes):
        levels = np.clip(2 * np.floor(estimate.view(float) / (2 * UNIT)) + 1, -15, 15)
        decided = DATA * levels.view(complex) * UNIT + pilots
        samples = to_samples(decided, 2)
        power = abs(samples) ** 2
        terms = [decided] + [to_tones(samples * power**order) for order in (1, 2, 3, 4)]
        basis = np.stack([term[:, USED].ravel() for term in terms], axis=1)
        weights = np.linalg.lstsq(basis, equalized[:, USED].ravel(), rcond=None)[0]
        estimate = decided + equalized - np.tensordot(weights, terms, 1)
    return estimate


def timed(job: Callable[[], Array], sent: Array) -> tuple[float, float]:
    """The least processor time of five runs, and the error in dB."""
    times = []
    for _ in range(5):
        start = time.process_time()
        tones = job()
        times.append(time.process_time() - start)
    return min(times), 10 * np.log10(np.mean(abs(tones - sent)[DATA] ** 2))


def compare(random: np.random.Generator) -> list[float]:
    points = (2.0 * random.integers(16, size=(14, 2 * SIZE)) - 15).view(complex) * UNIT
    pilots = PILOTS * random.choice([-1.0, 1.0], (14, 2 * SIZE)).view(complex)
    sent = DATA * points + pilots
    samples = to_samples(sent, 4)
    bent = to_tones(samples / (1 + abs(samples / CLIP_RATIO) ** 4) ** 0.25)
    channel = np.fft.fft([0.95, 0.25j, 0, -0.15], SIZE)
    hiss = random.normal(size=(14, 2 * SIZE)).view(complex) * (NOISE / 2) ** 0.5
    received, gain = channel * bent + hiss, np.vdot(sent, bent) / np.vdot(sent, sent)

    def theirs(passes: int) -> Array:
        return textbook(received / (gain * channel), pilots, passes)

    def ours() -> Array:
        return unclip.compensate(
            received,
            modulation="qam256",
            noise=NOISE,
            channel=channel,
            data=DATA,
            pilots=PILOTS,
            pilot_values=pilots,
        ).tones

    estimates = (theirs(passes) for passes in range(2, MOST_PASSES + 1, 2))
    errors = np.array([np.mean(abs(estimate - sent)[DATA] ** 2) for estimate in estimates])
    passes = 2 + 2 * int(np.argmax(errors < 1.05 * errors.min()))
    return [passes, *timed(lambda: theirs(passes), sent), *timed(ours, sent)]


if __name__ == "__main__":
    random = np.random.default_rng(1)
    passes, slow, their_error, fast, our_error = np.median(
        [compare(random) for _ in range(SLOTS)], axis=0
    )
    print(f"numpy, {passes:.0f} passes: {slow * 1e3:6.1f} ms, error {their_error:.1f} dB")
    print(
        f"unclip: {fast * 1e3:6.1f} ms, error {our_error:.1f} dB, {slow / fast:.1f} times as fast"
    )
