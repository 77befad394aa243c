"""GNU Radio's side of the benchmark: `ofdm_tx` and `ofdm_rx` with their own 64 tones.

    gnuradio_ofdm.py tx CAPTURE FRAMES    writes frames of unit power, as cf32
    gnuradio_ofdm.py rx CAPTURE           prints how many frames passed their check

The payload is 8-PSK, the densest constellation that these blocks offer. Their default buffers cannot
hold one such frame, so set GR_CONF_DEFAULT_BUFFER_SIZE=262144.
"""

import os
import sys

import numpy as np
from gnuradio import blocks, digital, gr

# With its CRC, a whole number of tones. At 1500 bytes every other frame is lost.
FRAME_BYTES = 1499
BITS_PER_TONE = 3
LENGTH_TAG = "packet_len"
# With no silence between frames, the receiver misses some.
GAP = 100


def transmit(path: str, frames: int) -> None:
    graph = gr.top_block()
    source = blocks.vector_source_b(list(os.urandom(frames * FRAME_BYTES)))
    cutter = blocks.stream_to_tagged_stream(1, 1, FRAME_BYTES, LENGTH_TAG)
    sender = digital.ofdm_tx(packet_length_tag_key=LENGTH_TAG, bps_payload=BITS_PER_TONE)
    sink = blocks.file_sink(gr.sizeof_gr_complex, path)
    graph.connect(source, cutter, sender, sink)
    graph.run()
    sink.close()

    clean = np.fromfile(path, np.complex64)
    spaced = np.pad(clean.reshape(frames, -1) / np.std(clean), ((0, 0), (0, GAP)))
    np.pad(spaced.ravel(), 2000).astype(np.complex64).tofile(path)


def receive(path: str) -> None:
    graph = gr.top_block()
    source = blocks.file_source(gr.sizeof_gr_complex, path)
    receiver = digital.ofdm_rx(packet_length_tag_key=LENGTH_TAG, bps_payload=BITS_PER_TONE)
    sink = blocks.null_sink(1)
    graph.connect(source, receiver, sink)
    graph.run()
    print(sink.nitems_read(0) // FRAME_BYTES)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["tx", capture, count]:
            transmit(capture, int(count))
        case ["rx", capture]:
            receive(capture)
        case _:
            sys.exit(__doc__)
