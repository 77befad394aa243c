import _thread
import doctest
import json
import multiprocessing
import os
import pickle
import signal
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import unclip

DATA = np.random.default_rng(1).bytes(6000)
OVERDRIVEN = {
    "modulation": "qam64",
    "code": "none",
    "distortion": "rapp",
    "clip_ratio": 1.3,
    "snr": 34,
}


def flags(settings):
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]


def data_of(packets):
    return b"".join(packet.data or b"" for packet in packets)


def test_the_front_page_runs():
    assert doctest.testmod(unclip) == (0, 4)


@pytest.mark.parametrize(
    "settings",
    [
        OVERDRIVEN,
        {
            "waveform": "wifi",
            "rate": "40M",
            "offset": 5e6,
            "modulation": "qam64",
            "code": "3/4",
            "adc_ratio": 1.4,
        },
        {
            "peaks": "clip-filter,threshold=1.6",
            "taps": "1,0,0.3-0.1j",
            "spur": "-20,offset=0.2",
            "seed": 3,
        },
    ],
)
def test_samples_and_packets_are_the_commands(command, records, tmp_path, settings):
    (tmp_path / "data").write_bytes(DATA)
    path = tmp_path / "sent.sigmf-meta"
    command("tx", tmp_path / "data", "--out", path, "--out-format", "cf32", *flags(settings))
    capture = unclip.read(path)
    assert np.array_equal(capture, unclip.transmit(DATA, **settings))
    packets = unclip.receive(capture)
    assert [packet.record for packet in packets] == records(path)
    assert data_of(packets) == DATA


@pytest.mark.skipif("UNCLIP_TEST_DATA" not in os.environ, reason="needs UNCLIP_TEST_DATA")
def test_real_traffic_through_a_saturated_converter(records, tmp_path):
    folder = Path(os.environ["UNCLIP_TEST_DATA"]) / "captures"
    values = np.fromfile(folder / "wifi-48.cs16", "<i2")
    rail = int(np.percentile(np.abs(values), 85))
    path = tmp_path / "overdriven.cs16"
    values.clip(-rail, rail).tofile(path)
    packets = unclip.receive(unclip.read(path), waveform="wifi")
    assert [packet.record for packet in packets] == records(path, "--waveform", "wifi")
    known = [json.loads(line) for line in (folder / "wifi-48.jsonl").read_text().splitlines()]
    assert sum(packet.ok for packet in packets) >= 0.9 * len(known)
    assert any(packet.saved for packet in packets)


def test_a_hopping_recording_keeps_its_frequencies(records, tmp_path):
    burst = unclip.transmit(b"hop")
    np.tile(burst, 3).tofile(tmp_path / "hops.sigmf-data")
    hops = [2412e6, 2437e6, 2462e6]
    captures = [
        {"core:sample_start": n * len(burst), "core:frequency": hz} for n, hz in enumerate(hops)
    ]
    about = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sample_rate": 20e6}
    path = tmp_path / "hops.sigmf-meta"
    path.write_text(json.dumps({"global": about, "captures": captures, "annotations": []}))
    capture = unclip.read(path)
    assert (capture.rate, capture.frequency) == (20e6, hops[0])
    packets = unclip.receive(capture)
    assert [packet.frequency_hz for packet in packets] == hops
    assert [packet.record for packet in packets] == records(path)


def test_streaming_does_not_depend_on_the_cuts():
    samples, receiver = unclip.transmit(DATA, **OVERDRIVEN), unclip.Receiver()
    receiver.process(samples[:999])
    receiver.reset()
    packets = [
        packet for piece in np.array_split(samples, 37) for packet in receiver.process(piece)
    ]
    assert packets + receiver.finish() == unclip.receive(samples)


def test_a_streaming_transmitter_sends_each_message_whole():
    transmitter = unclip.Transmitter(distortion="rapp", clip_ratio=2)
    for message in b"", "text", bytearray(DATA), np.arange(9, dtype=np.uint8)[::2]:
        sent = message.encode() if isinstance(message, str) else bytes(message)
        packets = unclip.receive(transmitter.send(message))
        assert packets[-1].last and data_of(packets) == sent
    assert data_of(unclip.receive(unclip.transmit(b"ab", repeat=3))) == b"ababab"


def test_any_numeric_array_will_do():
    samples = unclip.transmit(DATA)
    unaligned = np.frombuffer(b"\0" + samples.tobytes(), np.complex64, offset=1)
    reversed_twice = samples[::-1].copy()[::-1]
    columns = np.stack([samples, samples], axis=1)
    wanted = unclip.receive(samples)
    for array in unaligned, reversed_twice, columns[:, 0], columns[:, :1], samples.astype(">c16"):
        assert unclip.receive(array) == wanted
    assert unclip.receive(samples.tolist()) == wanted
    real = unclip.transmit(DATA, rate=4, waveform_rate=1, offset=1).real
    for array in real, (real * 20_000).astype(np.int16):
        assert data_of(unclip.receive(array, rate=4, waveform_rate=1, offset=1)) == DATA
    assert unclip.receive([]) == unclip.receive([np.nan, np.inf] * 999) == []


def test_contiguous_complex64_is_not_copied():
    samples = np.zeros(1 << 20, np.complex64)
    tracemalloc.start()
    unclip.receive(samples)
    assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 10
    tracemalloc.stop()


def test_packets_have_their_tones_and_typed_keys_and_can_be_pickled():
    samples = unclip.transmit(DATA, modulation="qpsk")
    packet = unclip.receive(samples, symbols=True)[0]
    assert packet.symbols.shape == (packet.tones,)
    assert np.allclose(np.abs(packet.symbols), 1, atol=0.05)
    television = unclip.receive(unclip.transmit(b"G" * 188, waveform="dvb-t"), waveform="dvb-t")
    keys = {*packet.record, *television[0].record, "cell_id", "data", "symbols"}
    assert keys == set(unclip.Packet.__annotations__) and packet.mode is None
    copy = pickle.loads(pickle.dumps(packet))
    assert copy == packet and np.array_equal(copy.symbols, packet.symbols)
    assert "good, 1500 bytes, qpsk" in repr(copy)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(unclip.receive, [samples]) == unclip.receive(samples)


def test_impair_clips_at_the_ratio_and_adds_the_noise_asked_for():
    frames = 0.01 * np.random.default_rng(2).normal(size=200_000).view(complex)
    rms = np.sqrt(np.mean(np.abs(frames) ** 2))
    signal = np.concatenate([frames, np.zeros(50_000)])
    clipped = unclip.impair(signal, distortion="clipper", clip_ratio=1.2)
    wanted = frames * np.minimum(1, 1.2 * rms / np.abs(frames))
    assert np.allclose(clipped[: len(frames)], wanted, atol=rms / 1000)
    noise = unclip.impair(signal, snr=20, seed=5) - signal
    assert np.std(noise) / rms == pytest.approx(0.1, rel=0.02)
    echoed = unclip.impair(frames, taps=[0.6, 0.8j])
    assert np.allclose(echoed, np.convolve(frames, [0.6, 0.8j]), atol=rms / 1000)


def test_repair_restores_a_saturated_band_limited_signal():
    spectrum = np.random.default_rng(3).normal(size=1 << 17).view(complex)
    signal = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(len(spectrum))) < 0.2))
    rail = 1.8 * signal.real.std()
    saturated = signal.real.clip(-rail, rail) + 1j * signal.imag.clip(-rail, rail)
    for settings in {}, {"method": "bandlimited", "band": "-0.21,0.21"}:
        assert (
            np.std(unclip.repair(saturated, **settings) - signal) < np.std(saturated - signal) / 10
        )


@pytest.mark.parametrize(
    "call, kind, words",
    [
        (lambda: unclip.receive([0], wavform="wifi"), TypeError, "nearest is `waveform`"),
        (lambda: unclip.receive([0], method="magic"), ValueError, "magic"),
        (lambda: unclip.receive([0], offset=1e6), ValueError, "add 'rate'"),
        (lambda: unclip.receive([0], rate=float("nan")), ValueError, "rate"),
        (lambda: unclip.receive([0], rate=object()), TypeError, "'rate'"),
        (lambda: unclip.receive([0], threads=4), ValueError, "'threads'"),
        (lambda: unclip.receive("capture.cs8"), TypeError, "numbers"),
        (lambda: unclip.receive(np.zeros((9, 2))), ValueError, "one row"),
        (lambda: unclip.Receiver().gap(-1), ValueError, "'lost'"),
        (lambda: unclip.transmit(5), TypeError, "bytes"),
        (lambda: unclip.transmit(np.arange(5)), TypeError, "uint8"),
        (lambda: unclip.transmit(b"", repeat=0), ValueError, "'repeat'"),
        (lambda: unclip.transmit(b"", gap=10**15), ValueError, "gap"),
        (lambda: unclip.transmit(b"", frame_bytes=10**30), ValueError, "frame_bytes"),
        (lambda: unclip.impair([1], clip_ratio=1), ValueError, "'distortion'"),
        (lambda: unclip.impair([np.nan], snr=3), ValueError, "finite"),
        (lambda: unclip.read("missing.cs8"), ValueError, "missing.cs8"),
    ],
)
def test_bad_arguments_are_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_a_doubtful_capture_warns(tmp_path):
    path = tmp_path / "cut.cs16"
    path.write_bytes((unclip.transmit(DATA).view("f4") * 32767).astype("<i2").tobytes()[:-1])
    with pytest.warns(UserWarning, match="sample"):
        assert data_of(unclip.receive(unclip.read(path))) == DATA


def test_another_thread_runs_meanwhile_and_can_interrupt(request):
    # A shell's background job ignores Ctrl-C, and then Python installs no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    samples = unclip.transmit(DATA, repeat=400, modulation="qam64", distortion="clipper")
    receiver = unclip.Receiver(method="l1", symbols=True)
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        receiver.process(samples)
    assert 0 < len(receiver.finish()) < 1600
