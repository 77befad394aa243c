"""The symbols here are made in numpy alone, or were measured."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import unclip

SIZE, NOISE = 128, 10**-3.2
LEVELS = np.arange(-7, 8, 2) / np.sqrt(42)
PILOTS = [21, -43, 43, -21, 7, -7]
FREE = [k for k in range(-56, 57) if k not in [0, *PILOTS]]
# At random: on an evenly spaced comb, several peaks would look alike.
RESERVED = np.random.default_rng(1).choice(FREE, 24, replace=False).tolist()
DATA = [k for k in FREE if k not in RESERVED]
CHANNEL = np.fft.fft([0.9, 0.3j, -0.2], SIZE)


def clip(ratio):
    return lambda x: x * np.minimum(1, ratio / np.maximum(np.abs(x), 1e-12))


def rapp(x):
    return x / (1 + (np.abs(x) / 1.5) ** 4) ** 0.25


def link(distort, rows=60, channel=CHANNEL, noise=NOISE, oversampling=1):
    """The tones sent, and the arguments of `compensate`."""
    random = np.random.default_rng(rows)
    values = np.exp(2j * np.pi * random.random((7, len(PILOTS))))
    sent = np.zeros((rows, SIZE), complex)
    sent[:, DATA] = random.choice(LEVELS, (rows, 2 * len(DATA))).view(complex)
    sent[:, PILOTS] = values[np.arange(rows) % 7]
    wide, tones = np.zeros((rows, oversampling * SIZE), complex), np.fft.fftfreq(SIZE, 1 / SIZE)
    wide[:, tones.astype(int)] = sent
    samples = np.fft.ifft(wide)
    rms = np.sqrt(np.mean(np.abs(samples) ** 2))
    distorted = np.fft.fft(rms * distort(samples / rms))[:, tones.astype(int)]
    unit_noise = random.normal(size=(rows, 2 * SIZE)).view(complex) / np.sqrt(2)
    return sent, {
        "tones": channel * distorted + np.sqrt(noise) * unit_noise,
        "modulation": "qam64",
        "channel": channel,
        "noise": noise,
        "data": DATA,
        "pilots": PILOTS,
        "pilot_values": values,
        "reserved": RESERVED,
    }


def errors(sent, **arguments):
    error = (unclip.compensate(**arguments).tones - sent)[:, DATA]
    return np.mean(np.maximum(np.abs(error.real), np.abs(error.imag)) > 1 / np.sqrt(42))


@pytest.mark.parametrize(
    "method", ["auto", "ep", "panc", "wiht", "wpal", "fbmp", "sabmp", "l1", "l1-ls", "bandlimited"]
)
def test_each_method_removes_most_errors_of_a_clipper(method):
    sent, arguments = link(clip(1.6))
    assert errors(sent, method=method, **arguments) < errors(sent, method="none", **arguments) / 2


@pytest.mark.parametrize("settings", [{}, {"method": "cancel"}])
def test_an_amplifier_is_learnt(settings):
    sent, arguments = link(rapp, oversampling=4)
    assert errors(sent, **settings, **arguments) < errors(sent, method="none", **arguments) / 10


@pytest.mark.parametrize("rows", [60, 700])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_tones_are_unbiased_and_variances_honest(rows, scale):
    fading = (
        CHANNEL * np.exp(0.3j * np.arange(rows))[:, None] * np.linspace(0.7, 1.4, rows)[:, None]
    )
    noise = NOISE * np.linspace(0.5, 4, SIZE)
    sent, arguments = link(clip(1.5), rows, scale * fading, scale**2 * noise)
    tones, variances = (part[:, DATA] for part in unclip.compensate(method="ep", **arguments))
    sent = sent[:, DATA]
    assert np.vdot(sent, tones) / np.vdot(sent, sent) == pytest.approx(1, abs=0.01)
    assert 0.7 < np.mean(np.abs(tones - sent) ** 2 / variances) < 1.4
    assert variances.mean() < 0.005


def test_removed_peaks_are_restored_from_the_reserved_tones():
    def remove(samples):
        return samples * (np.abs(samples) < np.abs(samples).max(axis=1, keepdims=True))

    sent, arguments = link(remove)
    assert errors(sent, method="l1-ls", **arguments) < errors(sent, method="none", **arguments) / 10


@pytest.mark.parametrize("turn", [0, 0.3])
def test_no_method_only_equalizes_and_finds_the_common_gain(turn):
    sent, arguments = link(lambda x: np.exp(1j * turn) * clip(1.5)(x))
    tones, variances = (part[:, DATA] for part in unclip.compensate(method="none", **arguments))
    gains = (arguments["tones"] / CHANNEL)[:, DATA] / tones
    # Bussgang's gain of a limiter.
    wanted = 1 - math.exp(-(1.5**2)) + math.sqrt(math.pi) / 2 * 1.5 * math.erfc(1.5)
    assert np.allclose(gains, wanted * np.exp(1j * turn), atol=0.01)
    assert 0.7 < np.mean(np.abs(tones - sent[:, DATA]) ** 2 / variances) < 1.4


def test_shifted_rows_and_masks_give_the_same():
    _, arguments = link(clip(1.5))
    wanted = unclip.compensate(**arguments).tones
    for key in "tones", "channel":
        arguments[key] = np.fft.fftshift(arguments[key], axes=-1)
    arguments["data"] = np.isin(np.arange(SIZE) - SIZE // 2, DATA)
    for key in "pilots", "reserved":
        arguments[key] = np.add(arguments[key], SIZE // 2)
    tones = unclip.compensate(shifted=True, **arguments).tones
    assert np.array_equal(np.fft.ifftshift(tones, axes=-1), wanted)


@pytest.mark.parametrize("size", [16, 17, 100, 8192])
@pytest.mark.parametrize("method", ["auto", "ep", "cancel", "panc", "wiht", "sabmp"])
def test_clean_symbols_of_any_size_stay_as_they_are(size, method):
    sent = np.random.default_rng(size).choice([-1.0, 1.0], (2, 2 * size)).view(complex) / 2**0.5
    for tones in sent, sent[0], sent[:0]:
        corrected = unclip.compensate(tones, modulation="qpsk", noise=0, method=method)
        assert corrected.tones.shape == corrected.variances.shape == tones.shape
        assert np.allclose(corrected.tones, tones, atol=0.02)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"data": [200]}, "'data' does not fit"),
        ({"data": []}, "data"),
        ({"data": [1.5]}, "indices"),
        ({"reserved": [21]}, "tone 21 is listed twice"),
        ({"pilot_values": None}, "'pilot_values'"),
        ({"pilot_values": [1, 1]}, "'pilot_values'"),
        ({"channel": np.ones(5)}, "'channel'"),
        ({"noise": -1}, "variance"),
        ({"noise": 1j}, "real numbers"),
        ({"tones": np.full(SIZE, np.nan)}, "finite"),
        ({"modulation": "qam65"}, "qam64"),
        ({"method": "ep", "sparse": "count=3"}, "sparse"),
        ({"method": "wiht", "sparse": {"cuont": 3}}, "count"),
    ],
)
def test_bad_arguments_are_named(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        unclip.compensate(**link(clip(1.5), 2)[1] | change)


def test_the_example_ranks_the_methods(tmp_path):
    example = Path(__file__).parents[1] / "examples/own_ofdm.py"
    environment = os.environ | {"MPLBACKEND": "agg"}
    output = subprocess.check_output([sys.executable, example, tmp_path / "a.png"], env=environment)
    none, sparse, ep = (float(line.split()[-1]) for line in output.splitlines())
    assert ep <= sparse < none / 2 and (tmp_path / "a.png").stat().st_size > 0


@pytest.mark.skipif("UNCLIP_TEST_DATA" not in os.environ, reason="needs UNCLIP_TEST_DATA")
def test_a_real_amplifier_whose_tallest_peaks_miss_the_first_symbol():
    data = np.load(Path(os.environ["UNCLIP_TEST_DATA"]) / "amplifier/cmos-qam1024.npz")
    index, sent = data["index"], data["sent"]
    tones, channel = np.zeros((2, len(sent), 8192), complex)
    tones[:, index], channel[:, index] = data["received"], data["channel"]
    corrected, _ = unclip.compensate(
        tones, modulation="qam1024", channel=channel, noise=1e-4, data=index
    )

    def wrong(cloud):
        error = cloud - sent
        return np.mean(np.maximum(abs(error.real), abs(error.imag)) > 682**-0.5)

    assert wrong(data["received"] / data["channel"]) > 0.15
    assert wrong(corrected[:, index]) < 0.001
