"""Sends a slot of 5G through an overdriven amplifier, and plots what three methods make of it.

unclip is told the grid and its pilots, but neither the channel nor the amplifier.

Usage: python nr_slot.py [PLOT.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import unclip

SIZE, CLIP_RATIO, SNR = 1024, 1.6, 36
BAND = np.arange(-306, 306)  # 51 resource blocks
random = np.random.default_rng(1)

# Symbols 2 and 11 have a pilot on every other tone, and the rest have 256-QAM.
pilots, data = np.zeros((2, 14, SIZE), bool)
pilots[2::9, BAND[::2]] = data[:, BAND] = True
data[2::9] = False
pilot_values = pilots * random.choice([-1.0, 1.0], (14, 2 * SIZE)).view(complex)
levels = np.arange(-15, 16, 2) / np.sqrt(170)
sent = data * random.choice(levels, (14, 2 * SIZE)).view(complex) + pilot_values

# The amplifier sees the signal between the samples too.
wide = np.zeros((14, 4 * SIZE), complex)
wide[:, BAND] = sent[:, BAND]
samples = np.fft.ifft(wide)
samples /= (1 + (abs(samples) / (CLIP_RATIO * samples.std())) ** 4) ** 0.25
received = np.zeros_like(sent)
received[:, BAND] = np.fft.fft(samples)[:, BAND]
received *= np.fft.fft([0.9, 0.3j, 0, -0.2], SIZE)
noise = 10 ** (-SNR / 10)
received += random.normal(0, np.sqrt(noise / 2), (14, 2 * SIZE)).view(complex)

figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), sharey=True, layout="constrained")
for axis, method in zip(axes, ["none", "panc", "cancel"], strict=True):
    result = unclip.compensate(
        received,
        modulation="qam256",
        noise=noise,
        data=data,
        pilots=pilots,
        pilot_values=pilot_values,
        delays=(0, 8),
        method=method,
    )
    tones = result.tones[data]
    error = 10 * np.log10(np.mean(abs(tones - sent[data]) ** 2))
    print(f"{method:6} {result.passes:2} passes, error {error:.1f} dB")
    axis.plot(tones.real, tones.imag, ".", markersize=1)
    axis.set(title=f"{method}: {error:.1f} dB", aspect="equal", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))

if sys.argv[1:]:
    figure.savefig(sys.argv[1])
else:
    plt.show()
