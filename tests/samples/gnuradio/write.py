"""Writes the files of this folder with GNU Radio's File Meta Sink (3.10.5 wrote them)."""

import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(seconds))


def write(name, source, size, kind, detached):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 2e6, 1, kind, True, 64, pmt.make_dict(), detached)
    graph.connect(source, sink)
    graph.run()
    sink.close()


# As a USRP tags its stream: 1000 samples are lost before sample 100, and 200 follows a retune.
TAGS = [
    tag(0, "rx_time", time(0.5)),
    tag(0, "rx_freq", pmt.from_double(915e6)),
    tag(100, "rx_time", time(0.5 + 1100 / 2e6)),
    tag(150, "note", pmt.to_pmt({"taps": pmt.to_python(pmt.init_f32vector(2, [1, 2])), "z": 1j})),
    tag(200, "rx_freq", pmt.from_double(868e6)),
]
RAMP = [value for n in range(300) for value in (n, -n)]

floats = [complex(n, -n) / 32768 for n in range(300)]
write("inline.dat", blocks.vector_source_c(floats, False, 1, TAGS), 8, blocks.GR_FILE_FLOAT, False)
write("detached.dat", blocks.vector_source_s(RAMP, False, 2, TAGS), 4, blocks.GR_FILE_SHORT, True)
