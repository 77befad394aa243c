"""1024-QAM through a measured CMOS transmitter: prints the symbol errors, and draws the tones.

    python benches/real_amplifier.py "$UNCLIP_TEST_DATA/amplifier/cmos-qam1024.npz" docs/cmos.png

The file holds OpenDPD's set DPA_160MHz as the tones `sent` and `received` at each `index` of an
FFT of 8192, and a `channel` that was fitted from the known input.
"""

import sys

import numpy as np
import unclip
from matplotlib import pyplot

HALF_SPACING = 682**-0.5

source, picture = sys.argv[1:]
data = np.load(source)
index, sent = data["index"], data["sent"]
tones, channel = np.zeros((2, len(sent), 8192), complex)
tones[:, index], channel[:, index] = data["received"], data["channel"]
corrected, _ = unclip.compensate(
    tones, modulation="qam1024", channel=channel, noise=1e-4, data=index
)

figure, sides = pyplot.subplots(1, 2, figsize=(10, 5.2), layout="constrained")
clouds = {"As received": data["received"] / data["channel"], "Compensated": corrected[:, index]}
for axes, (name, cloud), colour in zip(sides, clouds.items(), ("#b34a00", "#0072b2"), strict=True):
    error = cloud - sent
    wrong = np.mean(np.maximum(abs(error.real), abs(error.imag)) > HALF_SPACING)
    title = f"{name}: {wrong:.1%} of symbols wrong"
    print(title)
    axes.plot(cloud.real.ravel(), cloud.imag.ravel(), ".", color=colour, markersize=0.8)
    axes.set(title=title, xlabel="I", ylabel="Q", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect=1)
figure.savefig(picture, dpi=90)
