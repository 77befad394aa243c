"""Makes OFDM in numpy, clips it, and plots the error rate of three methods.

Usage: python own_ofdm.py [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import unclip

SIZE, SYMBOLS, CLIP_RATIO = 256, 200, 1.5
LEVELS = np.arange(-7, 8, 2) / np.sqrt(42)  # 64-QAM of unit power
random = np.random.default_rng(1)

indices = random.integers(8, size=(2, SYMBOLS, SIZE))
samples = np.fft.ifft(LEVELS[indices[0]] + 1j * LEVELS[indices[1]], norm="ortho")
clipped = np.fft.fft(samples * np.minimum(1, CLIP_RATIO / np.abs(samples)), norm="ortho")
channel = np.fft.fft([0.9, 0.3j, -0.2], SIZE)
unit_noise = random.normal(size=(SYMBOLS, 2 * SIZE)).view(complex) / np.sqrt(2)

snrs = np.arange(18, 33, 2)
for method in "none", "wpal", "ep":
    rates = []
    for noise in 10 ** (-snrs / 10):
        received = channel * clipped + np.sqrt(noise) * unit_noise
        tones, _ = unclip.compensate(
            received, modulation="qam64", method=method, channel=channel, noise=noise
        )
        decided = np.digitize([tones.real, tones.imag], (LEVELS[1:] + LEVELS[:-1]) / 2)
        rates.append((decided != indices).any(axis=0).mean())
    print(f"{method:5}", *(f"{rate:.1e}" for rate in rates))
    plt.semilogy(snrs, rates, marker="o", label=method)

plt.gca().set(xlabel="SNR (dB)", ylabel="Symbol error rate", title=f"Clipping ratio {CLIP_RATIO}")
plt.legend()
if sys.argv[1:]:
    plt.savefig(sys.argv[1])
else:
    plt.show()
