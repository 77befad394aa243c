import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from ofdm import distort, gaussian, qam, rapp

import unclip

pytest.importorskip("gnuradio.gr")

import pmt
import yaml
from gnuradio import analog, blocks, digital, fft, gr, pdu

import unclip.gnuradio

MESSAGES = [np.random.default_rng(n).bytes(900) for n in range(5)]


def run(graph):
    thread = threading.Thread(target=graph.run, daemon=True)
    thread.start()
    thread.join(120)
    assert not thread.is_alive(), "the flowgraph did not end"


def stored(sink):
    return [pmt.to_python(sink.get_message(n)) for n in range(sink.num_messages())]


def test_the_example_compiles_and_runs_headless(tmp_path):
    environment = os.environ | {"HOME": str(tmp_path)}
    example = Path(__file__).parents[1] / "examples/loopback.grc"
    subprocess.run([sys.executable, "-m", "unclip.gnuradio"], env=environment, check=True)
    subprocess.run(["grcc", "--output", tmp_path, example], env=environment, check=True)
    program = [sys.executable, tmp_path / "unclip_loopback.py"]
    output = subprocess.check_output(program, env=environment, text=True, timeout=120)
    assert output.count("(ok . #t)") == output.count("(saved . #t)") == 5


def test_pdus_become_tagged_bursts_and_come_back():
    graph, samples, heard = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    cut = blocks.stream_to_tagged_stream(1, 1, 900, "packet_len")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    transmitter = unclip.gnuradio.transmitter(waveform="wifi", gap=0)
    receiver = unclip.gnuradio.receiver(waveform="wifi")
    graph.connect(blocks.vector_source_b(list(b"".join(MESSAGES))), cut, to_pdus)
    graph.msg_connect(to_pdus, "pdus", transmitter, "pdus")
    graph.connect(transmitter, receiver)
    graph.connect(transmitter, samples)
    graph.msg_connect(receiver, "data", heard, "store")
    run(graph)
    assert [bytes(data) for _, data in stored(heard)] == MESSAGES
    length = len(samples.data()) // 5
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in samples.tags()]
    assert tags == [(n * length, "packet_len", length) for n in range(5)]


def test_retunes_label_the_packets():
    burst, hops = unclip.transmit(b"hop"), [915e6, 916e6]
    tags = [
        gr.tag_utils.python_to_tag((n * len(burst), pmt.intern("rx_freq"), pmt.from_double(hz)))
        for n, hz in enumerate(hops)
    ]
    graph, receiver, heard = gr.top_block(), unclip.gnuradio.receiver(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(np.tile(burst, 2), tags=tags), receiver)
    graph.msg_connect(receiver, "pdus", heard, "store")
    run(graph)
    assert [record["frequency_hz"] for record, _ in stored(heard)] == hops


def test_padded_bursts_all_leave_a_sink_that_sends_only_full_buffers():
    graph, samples, buffer = gr.top_block(), blocks.vector_sink_c(), 131072
    cut = blocks.stream_to_tagged_stream(1, 1, 900, "packet_len")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    transmitter = unclip.gnuradio.transmitter(waveform="wifi", pad_to=buffer)
    graph.connect(blocks.vector_source_b(list(b"".join(MESSAGES))), cut, to_pdus)
    graph.msg_connect(to_pdus, "pdus", transmitter, "pdus")
    graph.connect(transmitter, samples)
    run(graph)
    sent = np.array(samples.data())
    assert len(sent) % buffer == 0
    assert [packet.data for packet in unclip.receive(sent, waveform="wifi")] == MESSAGES
    assert sum(pmt.to_python(tag.value) for tag in samples.tags()) == len(sent)


def times(samples, stamps, source_rate, **settings):
    """The packets' times. At each stamp's sample come the three tags of gr-uhd."""
    tags = [
        gr.tag_utils.python_to_tag((sample, pmt.intern(key), value))
        for sample, time in stamps
        for key, value in {
            "rx_time": pmt.make_tuple(
                pmt.from_uint64(1_700_000_000 + int(time)), pmt.from_double(time % 1)
            ),
            "rx_rate": pmt.from_double(source_rate),
            "rx_freq": pmt.from_double(915e6),
        }.items()
    ]
    graph, heard = gr.top_block(), blocks.message_debug()
    receiver = unclip.gnuradio.receiver(**settings)
    graph.connect(blocks.vector_source_c(samples, tags=tags), receiver)
    graph.msg_connect(receiver, "pdus", heard, "store")
    run(graph)
    return [record["time_s"] for record, _ in stored(heard)]


def test_only_a_jump_in_time_is_a_gap_and_it_counts():
    burst = unclip.transmit(MESSAGES[0])
    length, middle = len(burst), len(burst) // 2
    stamps = [(0, 0.5), (middle, 0.5 + middle / 1e6), (length, 1.5 + length / 1e6)]
    first, second = times(np.tile(burst, 2), stamps, 1e6, rate="1M")
    assert second - first == pytest.approx(1 + length / 1e6, abs=2e-6)


def test_a_source_at_another_rate_is_named():
    with pytest.warns(UserWarning, match="runs at 1024000"):
        times(unclip.transmit(b"rate"), [(0, 0.0)], 1.024e6, rate=1e6)


@pytest.mark.parametrize("field", ["mcs: '5'", "settings: dict(mcs=5)"])
def test_companion_takes_an_mcs(tmp_path, field):
    environment = os.environ | {"HOME": str(tmp_path)}
    example = yaml.safe_load((Path(__file__).parents[1] / "examples/loopback.grc").read_text())
    for block in example["blocks"]:
        if block["id"].startswith("unclip"):
            block["parameters"] |= {"waveform": "wifi", "rate": "20e6", "settings": "{}"}
        if block["id"] == "unclip_transmitter":
            block["parameters"] |= yaml.safe_load(field)
    (tmp_path / "mcs.grc").write_text(yaml.dump(example))
    subprocess.run([sys.executable, "-m", "unclip.gnuradio"], env=environment, check=True)
    subprocess.run(["grcc", "-o", tmp_path, tmp_path / "mcs.grc"], env=environment, check=True)
    program = [sys.executable, tmp_path / "unclip_loopback.py"]
    output = subprocess.check_output(program, env=environment, text=True, timeout=120)
    assert output.count("(mcs . 5)") == 5


def test_the_compensator_lowers_the_errors_of_gnu_radios_own_ofdm():
    size, symbols, frames = 64, 20, 30
    data = [k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]
    pilots, values = [-21, -7, 7, 21], [[1, 1, 1, -1], [-1, -1, -1, 1], [1, -1, 1, 1]]
    # A sweep has low peaks, so the channel estimate escapes the clipper.
    tones = np.arange(size) - size // 2
    sync = np.exp(1j * np.pi * tones**2 / 53) * np.isin(tones, data + pilots)
    constellation = digital.constellation_16qam()
    sent = np.random.default_rng(1).integers(16, size=frames * symbols * len(data))

    graph = gr.top_block()
    equalizer = digital.ofdm_equalizer_static(size, [data], [pilots], values)
    equalized = digital.ofdm_frame_equalizer_vcvc(equalizer.base(), 16, "frame_len", False, symbols)
    rms = np.sqrt(len(data + pilots))
    # The clipper limits the magnitude, and keeps the phase.
    polar, clipped = blocks.complex_to_magphase(), blocks.magphase_to_complex()
    graph.connect(
        blocks.vector_source_b(sent.tolist()),
        blocks.stream_to_tagged_stream(1, 1, symbols * len(data), "frame_len"),
        digital.chunks_to_symbols_bc(constellation.points()),
        digital.ofdm_carrier_allocator_cvc(size, [data], [pilots], values, [sync], "frame_len"),
        fft.fft_vcc(size, False, (), True),
        blocks.vector_to_stream(gr.sizeof_gr_complex, size),
        polar,
    )
    graph.connect((polar, 0), analog.rail_ff(0, 1.2 * rms), (clipped, 0))
    graph.connect((polar, 1), (clipped, 1))
    estimator = digital.ofdm_chanest_vcvc(sync, [], symbols, 0, 0)
    graph.connect(
        clipped,
        blocks.multiply_const_cc(0.3 + 0.4j),
        add := blocks.add_cc(),
        blocks.stream_to_vector(gr.sizeof_gr_complex, size),
        fft.fft_vcc(size, True, (), True),
        estimator,
        equalized,
    )
    graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.5 * 8 * 10**-1.5, 1), (add, 1))

    compensator = unclip.gnuradio.compensator(size, "qam16", data, 2e-3, pilots, values)
    graph.connect(equalized, compensator)
    sinks = [blocks.vector_sink_b(), blocks.vector_sink_b()]
    for source, sink in zip((equalized, compensator), sinks, strict=True):
        serializer = digital.ofdm_serializer_vcc(size, [data], "frame_len")
        graph.connect(
            source, serializer, digital.constellation_decoder_cb(constellation.base()), sink
        )
    run(graph)
    before, after = (np.sum(np.array(sink.data()) != sent) for sink in sinks)
    print(f"wrong symbols of {len(sent)}: {before} as equalized, {after} compensated")
    assert before > 300 and after < before / 3


def test_the_compensator_saves_the_packets_of_the_stock_receiver():
    example = Path(__file__).parents[1] / "examples/gnuradio_ofdm.py"
    output = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", example], text=True, timeout=120
    )
    plain, compensated = (int(line.split()[-4]) for line in output.splitlines()[-2:])
    assert plain < 10 and compensated == 60


def compensated(tones, data, tag, most):
    """Frames of nine symbols through the block, which is given room for at `most` so many."""
    tags = [
        gr.tag_utils.python_to_tag((start, pmt.intern(tag), pmt.from_long(9)))
        for start in range(0, len(tones), 9)
    ]
    graph, sink = gr.top_block(), blocks.vector_sink_c(64)
    block = unclip.gnuradio.compensator(64, "qam16", data, 1e-3, shifted=False)
    source = blocks.vector_source_c(tones.ravel(), False, 64, tags)
    graph.connect(source, block, sink)
    graph.run(most)
    assert [(tag.offset, str(tag.key)) for tag in sink.tags()] == [(it.offset, tag) for it in tags]
    return np.reshape(sink.data(), tones.shape)


@pytest.mark.parametrize("ratio", [100, 1.4])
def test_frames_are_kept_whole_and_may_end_half_empty(ratio):
    random, data = np.random.default_rng(1), [*range(-24, 0), *range(1, 25)]
    sent = np.zeros((180, 64), complex)
    sent[:, data] = qam(random, 16, (180, 48))
    sent[8::9, 1:25] = 0
    tones = distort(sent, rapp, ratio) + gaussian(random, sent.shape, 1e-3)
    whole, cut = (compensated(tones, data, "frame_len", most) for most in (1000, 4))
    assert np.array_equal(whole, cut)
    assert abs(np.ravel((cut - sent)[:, data]).view(float)).max() < 10**-0.5


def test_a_tag_that_never_comes_is_named():
    tones = qam(np.random.default_rng(1), 16, (18, 64))
    with pytest.warns(UserWarning, match="'frame_len' has not come.*frame_length"):
        assert np.allclose(compensated(tones, range(64), "frame_length", 1000), tones, atol=0.02)
