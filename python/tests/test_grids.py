"""Grids that change from symbol to symbol, and what else `compensate` can be told."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ofdm import db, distort, gaussian, name, qam, rapp, response, slot, square, subframe

import unclip

pytestmark = pytest.mark.filterwarnings("error")

USED = np.arange(-306, 306)


def link(order=256, ratio=1.5, snr=38, grid=slot, repeats=1, seed=1):
    """The tones sent, where the data is, the channel, and the arguments of `compensate`."""
    random, (data, pilots) = np.random.default_rng(seed), grid()
    values = qam(random, 4, (repeats * len(data), data.shape[1]))
    where = np.resize(data, values.shape)
    sent = where * qam(random, order, values.shape) + np.resize(pilots, values.shape) * values
    channel, noise = response(random, data.shape[1], [0.3, 2, 5.5]), 10 ** (-snr / 10)
    arguments = {
        "tones": channel * distort(sent, rapp, ratio) + gaussian(random, sent.shape, noise),
        "modulation": name(order),
        "noise": noise,
        "data": data,
        "pilots": pilots,
        "pilot_values": values,
    }
    return sent, where, channel, arguments


@pytest.mark.parametrize("order, ratio, snr", [(256, 1.4, 38), (1024, 2, 44), (4096, 2.5, 52)])
@pytest.mark.parametrize("seed", range(4))
def test_auto_mends_dense_constellations_without_their_gain(order, ratio, snr, seed):
    sent, where, channel, arguments = link(order, ratio, snr, seed=seed)
    result = unclip.compensate(channel=channel, **arguments)
    assert db((result.tones - sent)[where]) < 5 - snr
    assert result.method == "cancel" and result.passes > 0
    assert result.clip_ratio == pytest.approx(ratio, rel=0.15)


@pytest.mark.parametrize("grid, repeats", [(slot, 1), (slot, 7), (subframe, 2)])
@pytest.mark.parametrize("start", [False, True])
def test_the_channel_is_fitted_within_its_delays(grid, repeats, start):
    sent, where, channel, arguments = link(grid=grid, repeats=repeats)
    if start:
        arguments["channel"] = channel * (
            1 + gaussian(np.random.default_rng(2), channel.shape, 0.01)
        )
    result = unclip.compensate(delays=(0, 8), **arguments)
    assert db((result.tones - sent)[where]) < -33
    ratio = (result.channel / channel)[where]
    assert db(ratio / ratio.mean() - 1) < -40
    inputs, outputs = (part[5:40] for part in result.curve)
    shape = abs(outputs) / rapp(inputs / 1.5)
    assert shape.std() < 0.02 * shape.mean()


def test_pilots_follow_a_phase_that_turns():
    sent, where, _, arguments = link()
    arguments["tones"] *= np.exp(0.05j * np.arange(14))[:, None]
    assert db((unclip.compensate(delays=(0, 8), **arguments).tones - sent)[where]) < -33


def test_each_tone_may_have_its_own_modulation():
    random = np.random.default_rng(1)
    orders, sent = random.choice([4, 64, 256], (3, 1024)), np.zeros((12, 1024), complex)
    for order in 4, 64, 256:
        sent += (np.tile(orders, (4, 1)) == order) * qam(random, order, sent.shape)
    sent[:, 306:-306] = 0
    names = np.vectorize(name)(orders).astype(object)
    names[:, 306:-306] = None
    tones = distort(sent, rapp, 1.2) + gaussian(random, sent.shape, 1e-4)
    result = unclip.compensate(tones, modulation=names, noise=1e-4, data=USED)
    assert db((result.tones - sent)[:, USED]) < -35


@pytest.mark.parametrize("doubt", [0, 1e-6, 3e-4])
def test_priors_mend_what_is_too_deep_without(doubt):
    sent, where, channel, arguments = link(1024, 1.1, 44)
    random = np.random.default_rng(2)
    known = random.random(sent.shape) < 0.7
    means = np.where(known, sent + gaussian(random, sent.shape, doubt), np.nan)
    with pytest.warns(UserWarning, match="as they came"):
        alone = unclip.compensate(channel=channel, **arguments)
    helped = unclip.compensate(
        channel=channel, priors=(means, np.where(known, doubt, np.inf)), **arguments
    )
    assert db((helped.tones - sent)[where & ~known]) < -35 < -20 < db((alone.tones - sent)[where])


def test_spread_data_is_mended_only_if_that_is_said():
    random, order = np.random.default_rng(1), np.arange(-100, 500)
    sent, channel = np.zeros((12, 1024), complex), response(random, 1024, [0, 3])
    sent[:, order] = np.fft.fft(qam(random, 64, (12, 600)), norm="ortho")
    tones = channel * distort(sent, rapp, 1.1) + gaussian(random, sent.shape, 3e-4)
    arguments = {"modulation": "qam64", "noise": 3e-4, "channel": channel, "data": order}
    assert db((unclip.compensate(tones, spread=True, **arguments).tones - sent)[:, order]) < -29
    for method in "auto", "none":
        with pytest.warns(UserWarning, match="not on the constellation"):
            result = unclip.compensate(tones, method=method, **arguments)
        assert result.off_constellation and result.method is None
        assert np.allclose(result.tones, tones / channel, atol=1e-5)


def test_tones_straight_from_the_fft_lose_the_converters_saturation():
    sent, where, channel, arguments = link(64, 100, 30)
    samples = np.fft.ifft(arguments["tones"])
    arguments["tones"] = np.fft.fft(samples.std() * square(samples / samples.std()))
    result = unclip.compensate(channel=channel, adc="ep", **arguments)
    assert result.adc == "ep" and db((result.tones - sent)[where]) < -26
    plain = unclip.compensate(channel=channel, adc="none", method="none", **arguments)
    assert db((plain.tones - sent)[where]) > -12
    with pytest.warns(UserWarning, match="'adc' works on samples"):
        unclip.compensate(channel=channel, adc="spectrum", method="none", **arguments)


def test_no_method_takes_the_parameters_of_the_others():
    _, _, channel, arguments = link()
    result = unclip.compensate(channel=channel, method="none", sparse="form=paper", **arguments)
    assert np.allclose(result.tones, arguments["tones"] / channel, atol=1e-5)


def test_a_result_does_not_depend_on_earlier_calls_and_can_be_pickled():
    calls = [link(seed=seed)[3] | {"delays": (0, 8)} for seed in (1, 2, 1)]
    first, _, again = (unclip.compensate(**arguments) for arguments in calls)
    tones, variances = copy = pickle.loads(pickle.dumps(again))
    assert np.array_equal(tones, first.tones) and np.array_equal(variances, first.variances)
    assert copy.method == "cancel" and np.array_equal(copy.channel, first.channel)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"reserved": [0]}, "tone 0 of row 2 is listed twice: in 'pilots' and 'reserved'"),
        ({"data": slot()[0][:5]}, "5 rows of 'data'.*14 of 'pilots'"),
        ({"data": slot()[0][:, :100]}, "'data' does not fit"),
        ({"pilot_values": np.ones(306)}, "'pilot_values' needs rows of 1024"),
        ({"pilot_values": np.ones((5, 1024))}, "'pilot_values' has 5 rows"),
        ({"modulation": ["qpsk", "qam16"]}, "'modulation' needs rows of 1024"),
        ({"delays": 18}, "'delays' must be"),
        ({"delays": (18, 0)}, "'delays' must rise"),
        ({"delays": (0, np.nan)}, "'delays' must rise"),
        ({"delays": (0, 600)}, "'delays', the 'pilots'.*'channel'"),
        ({"delays": (20, 30), "channel": 1}, "'channel' lies outside 'delays'"),
        ({"priors": np.zeros((14, 1024))}, "'priors' must be a pair"),
        ({"priors": (np.zeros(5), 1)}, "'priors' of shape"),
        ({"priors": (0, -1)}, "'priors' is a variance"),
    ],
)
def test_arguments_that_do_not_fit_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        unclip.compensate(**link()[3] | change)


def test_the_example_of_5g_ranks_the_methods(tmp_path):
    example = Path(__file__).parents[1] / "examples/nr_slot.py"
    environment = os.environ | {"MPLBACKEND": "agg"}
    output = subprocess.check_output([sys.executable, example, tmp_path / "a.png"], env=environment)
    none, panc, cancel = (float(line.split()[-2]) for line in output.splitlines())
    assert cancel < -32 < panc <= none and (tmp_path / "a.png").stat().st_size > 0


@pytest.mark.filterwarnings("default")
def test_a_study_is_spread_over_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    calls = [link(ratio=ratio)[3] | {"delays": (0, 8)} for ratio in (1.4, 1.6, 1.8, 2)]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        results = client.gather([client.submit(unclip.compensate, **call) for call in calls])
    for call, result in zip(calls, results, strict=True):
        assert np.array_equal(result.tones, unclip.compensate(**call).tones)
    assert min(results, key=lambda result: result.clip_ratio) is results[0]
