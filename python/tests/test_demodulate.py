"""From samples to tones, on grids that are made in numpy alone."""

import numpy as np
import pytest
from ofdm import db, distort, gaussian, modulate, name, qam, rapp, slot, square, subframe

import unclip

pytestmark = pytest.mark.filterwarnings("error")


def comb():
    data, pilots = np.zeros((2, 1, 256), bool)
    data[0, np.r_[-100:100]] = pilots[0, np.r_[-100:100:8]] = True
    return data & ~pilots, pilots


def broadcast():
    """A null symbol and then a whole one of pilots, as in DAB."""
    band, (data, pilots) = np.r_[-192:0, 1:193], np.zeros((2, 10, 512), bool)
    pilots[1, band] = data[2:, band] = True
    return data, pilots


GRIDS = {
    "5G": (*slot(), [88] + [72] * 13),
    "LTE": (*subframe(), [40] + [36] * 6),
    "comb": (*comb(), [32]),
    "DAB": (*broadcast(), [126]),
}


def link(grid, symbols=70, order=64, ratio=100, snr=32, pad=(333, 50), spread=False, cycles=1):
    """The tones sent, where the data is, the samples, and the other arguments of `demodulate`."""
    random, (data, pilots, prefix) = np.random.default_rng(symbols), GRIDS[grid]
    size, shape = data.shape[1], (symbols, data.shape[1])
    values, where = qam(random, 4, (cycles * len(data), size)), np.resize(data, shape)
    sent = where * qam(random, order, shape)
    for row, mask in zip(sent, where & spread, strict=True):
        row[mask] = np.fft.fft(row[mask], norm="ortho") if mask.any() else []
    sent += np.resize(pilots, shape) * np.resize(values, shape)
    samples = np.convolve(
        np.pad(modulate(distort(sent, rapp, ratio), prefix), pad), [0.95, 0.25j, 0, -0.15]
    )
    samples *= np.exp(2j * np.pi * 2.3 / size * np.arange(len(samples)))
    samples += gaussian(random, samples.shape, 10 ** (-snr / 10))
    arguments = {"fft_size": size, "prefix": prefix, "modulation": name(order), "spread": spread}
    return (
        sent,
        where,
        samples,
        arguments | {"data": data, "pilots": pilots, "pilot_values": values},
    )


def error(result, sent, where):
    assert result.tones.shape == sent.shape
    return db((result.tones - sent)[where])


@pytest.mark.parametrize("grid", GRIDS)
def test_an_amplifier_and_a_converter_are_undone(grid):
    sent, where, samples, arguments = link(grid, order=1024, snr=44)
    assert error(unclip.demodulate(samples, **arguments), sent, where) < -42

    sent, where, samples, arguments = link(grid, ratio=1.2)
    result = unclip.demodulate(samples, **arguments)
    assert error(result, sent, where) < -29 and result.method == "cancel"
    assert 0.67 < np.mean((abs(result.tones - sent) ** 2 / result.variances)[where]) < 1.5

    sent, where, samples, arguments = link(grid)
    result = unclip.demodulate(1.1 * square(samples / 1.1), **arguments)
    assert error(result, sent, where) < -27 and result.adc == "ep"


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("symbols, pad", [(14, (0, 0)), (47, (50_000, 50)), (42, (333, 40_000))])
def test_every_whole_symbol_is_returned_and_nothing_else(grid, symbols, pad):
    sent, where, samples, arguments = link(grid, symbols, pad=pad)
    result = unclip.demodulate(samples, **arguments)
    assert error(result, sent, where) < -28
    assert np.array_equal(result.rows, np.arange(symbols) % len(arguments["data"]))
    assert 0 < result.starts[0] - pad[0] <= arguments["prefix"][0]


@pytest.mark.parametrize("cycles", [1, 4])
def test_it_starts_at_the_first_row_that_follows(cycles):
    sent, where, samples, arguments = link("5G", 140, cycles=cycles)
    result = unclip.demodulate(samples[5000:], **arguments)
    assert error(result, sent[14 * cycles :], where[14 * cycles :]) < -30


def test_spread_data_is_mended():
    sent, where, samples, arguments = link("5G", ratio=1.1, spread=True)
    assert error(unclip.demodulate(samples, **arguments), sent, where) < -28


def test_a_stream_gives_the_same_however_it_is_cut_and_locks_again_after_a_gap():
    _, _, samples, arguments = link("LTE", 154, ratio=1.3)
    whole, stream = unclip.demodulate(samples, **arguments), unclip.Demodulator(**arguments)
    for size in 777, 50_000:
        pieces = np.split(samples, range(size, len(samples), size))
        results = [*map(stream.process, pieces), stream.gap(10)]
        tones = np.concatenate([result.tones for result in results])
        assert np.array_equal(tones, whole.tones) if size == 777 else db(tones - whole.tones) < -40


def test_noise_gives_no_symbols_and_says_so():
    _, _, samples, arguments = link("5G")
    for other in gaussian(np.random.default_rng(1), samples.shape), samples[:0], 0 * samples:
        with pytest.warns(UserWarning, match="no whole grid"):
            assert unclip.demodulate(other, **arguments).tones.shape == (0, 1024)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"prefix": 0}, "'prefix'"),
        ({"prefix": []}, "'prefix'"),
        ({"prefix": 72.5}, "'prefix'"),
        ({"prefix": 4000}, "'prefix'"),
        ({"pilots": (), "pilot_values": None}, "'pilots'"),
        ({"pilot_values": np.nan}, "'pilot_values'"),
        ({"noise": 1e-3}, "'noise' is only for compensate"),
    ],
)
def test_bad_arguments_are_named(change, words):
    _, _, samples, arguments = link("5G", 14)
    with pytest.raises((ValueError, TypeError), match=words):
        unclip.demodulate(samples, **arguments | change)
