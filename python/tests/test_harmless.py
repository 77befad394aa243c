"""Seeded random links: what comes back is no worse, and its variances are honest."""

import numpy as np
import pytest
from ofdm import db, distort, gaussian, limiter, name, qam, rapp, response, saleh, square

import unclip

pytestmark = pytest.mark.filterwarnings("ignore:tones that are not")

ORDERS = [4, 16, 64, 256, 1024, 4096]


def trial(seed, foreign):
    """The error of the input and of the result in dB, the latter over its variance, and the order."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    size, order, noise = pick(300, 512, 1024), pick(*ORDERS), 10 ** -random.uniform(1, 5.5)
    band = np.arange(-3 * size // 8, 3 * size // 8)
    pilots = pick(band[::8], band[:0])
    data, sent = np.setdiff1d(band, pilots), np.zeros((pick(14, 28), size), complex)
    shape = len(sent), len(data)
    sent[:, data] = qam(random, order, shape)
    if foreign:
        other = qam(random, pick(*(it for it in ORDERS if it != order)), shape)
        sent[:, data] = pick(
            gaussian(random, shape), 1j ** (random.integers(8, size=shape) / 2), other
        )
    sent[:, pilots] = qam(random, 4, (len(sent), len(pilots)))
    curve = pick(lambda x: x, rapp, limiter, saleh, square)
    bent = distort(sent, curve, random.uniform(0.6, 2.6), pick(1, 4))
    gain, echoes = (
        np.vdot(sent, bent) / np.vdot(sent, sent),
        pick(1, response(random, size, [0, 2, 5])),
    )
    tones, channel = echoes * bent + gaussian(random, sent.shape, noise), echoes * pick(1, gain)
    result = unclip.compensate(
        tones,
        modulation=name(order),
        noise=noise,
        channel=channel,
        data=data,
        pilots=pilots,
        pilot_values=sent[:, pilots],
        method=pick("auto", "auto", "auto", "none", "cancel", "ep", "iq"),
    )
    # The result is unbiased, which in much noise costs more than a gain that is too low.
    before = max(db((tones / it - sent)[:, data]) for it in (channel, echoes * gain))
    after = db((result.tones - sent)[:, data])
    return before, after, 10 ** (after / 10) / result.variances[:, data].mean(), order


@pytest.mark.parametrize("foreign", [False, True])
def test_nothing_comes_back_worse(foreign):
    before, after, _, _ = np.transpose([trial(seed, foreign) for seed in range(400)])
    assert (after - before).max() < 0.5
    assert foreign or np.mean(after - before) < -3


def test_variances_are_honest():
    _, after, ratios, orders = np.transpose([trial(seed, False) for seed in range(400)])
    honest = abs(np.log(ratios)) < np.log(1.5)
    # Where the error reaches the next points, only the outermost tones and the pilots show its size.
    is_clear = 10 ** (after / 10) < 0.6 * 1.5 / (orders - 1)
    assert is_clear.sum() > 100 and honest[is_clear].all()
    assert honest.mean() > 0.97
