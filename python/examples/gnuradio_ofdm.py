"""The compensator inside GNU Radio's own OFDM receiver, laid out as in its `rx_ofdm.grc`.

It sends 60 packets of 16-QAM through an overdriven amplifier, and counts those that pass their CRC
with and without the compensator.

Usage: python gnuradio_ofdm.py [CLIP_RATIO]
"""

import sys
from typing import Any

import numpy as np
from gnuradio import analog, blocks, digital, fft, gr

import unclip
import unclip.gnuradio

SIZE, PREFIX, PACKETS, BYTES, SNR = 64, 16, 60, 200, 30
CARRIERS = [[k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]]
PILOTS, PILOT_SYMBOLS = [[-21, -7, 7, 21]], [[1, 1, 1, -1], [-1, -1, -1, 1], [1, -1, 1, 1]]
HEADER, PAYLOAD = digital.constellation_bpsk(), digital.constellation_16qam()
PACKET_TAG, FRAME_TAG = "packet_len", "frame_length"

# Sweeps have low peaks, so the channel estimate escapes the amplifier.
TONES = np.arange(SIZE) - SIZE // 2
SWEEP = np.exp(1j * np.pi * TONES**2 / 53) * np.isin(TONES, CARRIERS[0] + PILOTS[0])
SYNC = [SWEEP.conj() * (TONES % 2) * 2**0.5, SWEEP]
FORMAT = digital.packet_header_ofdm(CARRIERS, 1, PACKET_TAG, FRAME_TAG, "packet_num", 1, 4, True)


def transmit(data: bytes) -> Any:
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    crc, mux = digital.crc32_bb(False, PACKET_TAG), blocks.tagged_stream_mux(8, PACKET_TAG)
    tagger = blocks.stream_to_tagged_stream(1, 1, BYTES, PACKET_TAG)
    graph.connect(blocks.vector_source_b(list(data)), tagger, crc)
    header = digital.packet_headergenerator_bb(FORMAT.formatter(), PACKET_TAG)
    graph.connect(crc, header, digital.chunks_to_symbols_bc(HEADER.points()), (mux, 0))
    repack = blocks.repack_bits_bb(8, 4, PACKET_TAG)
    graph.connect(crc, repack, digital.chunks_to_symbols_bc(PAYLOAD.points()), (mux, 1))
    graph.connect(
        mux,
        digital.ofdm_carrier_allocator_cvc(SIZE, CARRIERS, PILOTS, PILOT_SYMBOLS, SYNC, PACKET_TAG),
        fft.fft_vcc(SIZE, False, (), True),
        digital.ofdm_cyclic_prefixer(SIZE, SIZE + PREFIX, 0, PACKET_TAG),
        sink,
    )
    graph.run()
    frames = np.reshape(sink.data(), (PACKETS, -1))
    return np.pad(frames, ((0, 1), (400, 0))).ravel()


def receive(samples: Any, compensates: bool) -> bytes:
    graph, source, sink = gr.top_block(), blocks.vector_source_c(samples), blocks.vector_sink_b()
    sync, mixer = digital.ofdm_sync_sc_cfb(SIZE, PREFIX, False), blocks.multiply_cc()
    demux = digital.header_payload_demux(3, SIZE, PREFIX, FRAME_TAG, "", True)
    graph.connect(source, sync, analog.frequency_modulator_fc(-2 / SIZE), (mixer, 0), (demux, 0))
    graph.connect(source, blocks.delay(gr.sizeof_gr_complex, SIZE + PREFIX), (mixer, 1))
    graph.connect((sync, 1), (demux, 1))

    # With alpha = 1 the header's distortion stays out of the channel that the payload inherits.
    header = digital.ofdm_equalizer_simpledfe(
        SIZE, HEADER.base(), CARRIERS, PILOTS, PILOT_SYMBOLS, 0, 1
    )
    parser = digital.packet_headerparser_b(FORMAT.formatter())
    graph.connect(
        (demux, 0),
        fft.fft_vcc(SIZE, True, (), True),
        digital.ofdm_chanest_vcvc(*SYNC, 1),
        digital.ofdm_frame_equalizer_vcvc(header.base(), PREFIX, FRAME_TAG, True, 1),
        digital.ofdm_serializer_vcc(SIZE, CARRIERS, FRAME_TAG),
        digital.constellation_decoder_cb(HEADER.base()),
        parser,
    )
    graph.msg_connect(parser, "header_data", demux, "header_data")

    # The header has used the first row of pilots. The payload's equalizer must not slice.
    pilots = np.roll(PILOT_SYMBOLS, -1, axis=0).tolist()
    payload = digital.ofdm_equalizer_simpledfe(
        SIZE, PAYLOAD.base(), CARRIERS, PILOTS, pilots, 0, 1, True, True
    )
    compensator = unclip.gnuradio.compensator(
        SIZE, "qam16", CARRIERS[0], 10 ** (-SNR / 10), PILOTS[0], pilots, length_tag=FRAME_TAG
    )
    graph.connect(
        (demux, 1),
        fft.fft_vcc(SIZE, True, (), True),
        digital.ofdm_frame_equalizer_vcvc(payload.base(), PREFIX, FRAME_TAG),
        *[compensator] * compensates,
        digital.ofdm_serializer_vcc(SIZE, CARRIERS, FRAME_TAG, PACKET_TAG, 1),
        digital.constellation_decoder_cb(PAYLOAD.base()),
        blocks.repack_bits_bb(4, 8, PACKET_TAG, True),
        digital.crc32_bb(True, PACKET_TAG),
        sink,
    )
    graph.run()
    return bytes(sink.data())


clip_ratio = float(sys.argv[1]) if sys.argv[1:] else 1.2
sent = transmit(np.random.default_rng(1).bytes(PACKETS * BYTES))
air = unclip.impair(sent, distortion="rapp", clip_ratio=clip_ratio, snr=SNR, cfo=1e-3)
for label, compensates in ("as equalized", False), ("compensated", True):
    print(f"{label}: {len(receive(air, compensates)) // BYTES} of {PACKETS} packets")
