"""GNU Radio's DVB-T receiver, for 8k, 64-QAM, rate 2/3 and a guard of 1/32.

gnuradio_dvbt.py rx CAPTURE --out STREAM
"""

import sys

from gnuradio import blocks, dtv, fft, gr

# ETSI EN 300 744: the FFT's size, its carriers and those with data, and the guard interval.
SIZE, CARRIERS, CELLS, GUARD = 8192, 6817, 6048, 256
QAM, CODE = dtv.MOD_64QAM, dtv.C2_3
# What its synchronizer assumes, in dB.
SNR = 30


def receive(capture: str, stream: str) -> None:
    cells = (CELLS, QAM, dtv.NH, dtv.T8k)
    signalled = (QAM, dtv.NH, CODE, CODE, dtv.GI_1_32, dtv.T8k, 1, 0)
    symbols = [
        dtv.dvbt_ofdm_sym_acquisition(1, SIZE, CARRIERS, GUARD, SNR),
        fft.fft_vcc(SIZE, True, [], True, 1),
        dtv.dvbt_demod_reference_signals(gr.sizeof_gr_complex, SIZE, CELLS, *signalled),
        dtv.dvbt_demap(*cells, 1),
    ]
    inner_code = [
        dtv.dvbt_symbol_inner_interleaver(CELLS, dtv.T8k, 0),
        dtv.dvbt_bit_inner_deinterleaver(*cells),
        blocks.vector_to_stream(1, CELLS),
        dtv.dvbt_viterbi_decoder(QAM, dtv.NH, CODE, 768),
    ]
    outer_code = [
        dtv.dvbt_convolutional_deinterleaver(136, 12, 17),
        dtv.dvbt_reed_solomon_dec(2, 8, 0x11D, 255, 239, 8, 51, 8),
        dtv.dvbt_energy_descramble(8),
    ]
    graph = gr.top_block()
    source, sink = blocks.file_source(gr.sizeof_gr_complex, capture), blocks.file_sink(1, stream)
    graph.connect(source, *symbols, *inner_code, *outer_code, sink)
    graph.run()
    sink.close()


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["rx", capture, "--out", stream]:
            receive(capture, stream)
        case _:
            sys.exit(__doc__)
