import numpy as np
import pytest

import unclip

PACKETS = np.random.default_rng(1).integers(0, 256, (600, 188), dtype=np.uint8)
PACKETS[:, 0], PACKETS[:, 1] = 0x47, PACKETS[:, 1] & 0x0F
SIGNAL = {"waveform": "dvb-t", "rate": 2.4e6, "bandwidth": 2e6}


def saturated():
    scheme = {"modulation": "qam64", "code": "3/4", "guard": "1/8"}
    return unclip.transmit(PACKETS, **SIGNAL, **scheme, snr=30, adc_ratio=1.2)


def test_a_transport_stream_crosses_a_saturated_converter():
    records = unclip.receive(saturated(), **SIGNAL)
    assert b"".join(record.data for record in records).startswith(PACKETS.tobytes())
    first = records[0]
    assert (first.mode, first.guard, first.cell_id, first.packets_damaged) == ("2k", "1/8", None, 0)
    assert first.packets_saved > 200 and first.mer_after_db > first.mer_before_db + 5


def test_the_gnu_radio_block_gives_the_stream():
    pytest.importorskip("gnuradio.gr")
    import pmt
    from gnuradio import blocks, gr

    from unclip.gnuradio import receiver

    graph, sink, block = gr.top_block(), blocks.message_debug(), receiver(**SIGNAL)
    graph.connect(blocks.vector_source_c(saturated()), block)
    graph.msg_connect(block, "data", sink, "store")
    graph.run()
    parts = [pmt.to_python(sink.get_message(n))[1] for n in range(sink.num_messages())]
    assert np.concatenate(parts).tobytes().startswith(PACKETS.tobytes())
