"""Signals and damage for the tests, in numpy alone."""

import numpy as np


def qam(random, order, shape):
    side = int(order**0.5)
    levels = 2 * random.integers(side, size=(*shape, 2)) - side + 1.0
    return levels.view(complex)[..., 0] / (2 * (order - 1) / 3) ** 0.5


def name(order):
    return "qpsk" if order == 4 else f"qam{order}"


def gaussian(random, shape, variance=1.0):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0] * np.sqrt(variance / 2)


def rapp(x):
    return x / (1 + abs(x) ** 4) ** 0.25


def limiter(x):
    return x / np.maximum(abs(x), 1)


def saleh(x):
    power = abs(x / 2) ** 2
    return x / (1 + power) * np.exp(1j * np.pi / 3 * power / (1 + power))


def square(x):
    return np.clip(x.real, -(0.5**0.5), 0.5**0.5) + 1j * np.clip(x.imag, -(0.5**0.5), 0.5**0.5)


def distort(sent, curve, ratio, oversampling=4):
    """The tones behind a `curve` that saturates at `ratio` times their rms, with its own gain."""
    size = sent.shape[1]
    tones = np.fft.fftfreq(size, 1 / size).round().astype(int)
    wide = np.zeros((len(sent), oversampling * size), complex)
    wide[:, tones] = sent
    samples = np.fft.ifft(wide)
    level = ratio * np.sqrt(np.mean(abs(samples) ** 2))
    return np.fft.fft(level * curve(samples / level))[:, tones]


def response(random, size, delays):
    """Echoes that weaken with their delays, which need not be whole."""
    taps = 0.4 ** np.arange(len(delays)) * np.exp(2j * np.pi * random.random(len(delays)))
    return taps @ np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size)))


def db(error):
    return 10 * np.log10(np.mean(abs(error) ** 2))


def slot(size=1024, used=612):
    """The masks of the data and the pilots in a slot of 5G."""
    band, (data, pilots) = np.arange(-used // 2, used // 2), np.zeros((2, 14, size), bool)
    pilots[np.ix_([2, 11], band[::2])] = True
    data[np.ix_([row for row in range(14) if row not in (2, 11)], band)] = True
    return data, pilots


def subframe():
    """The same for LTE in 5 MHz, from one antenna."""
    band, (data, pilots) = np.r_[-150:0, 1:151], np.zeros((2, 7, 512), bool)
    pilots[0, band[::6]] = pilots[4, band[3::6]] = data[:, band] = True
    return data & ~pilots, pilots


def modulate(sent, prefixes):
    """Samples of unit power."""
    bodies = enumerate(np.fft.ifft(sent))
    samples = np.concatenate([np.r_[x[-prefixes[n % len(prefixes)] :], x] for n, x in bodies])
    return samples / samples.std()
