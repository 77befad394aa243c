id: unclip_compensator
label: Unclip Compensator
category: '[unclip]'
flags: [python]

parameters:
- {id: fft_len, label: FFT Length, dtype: int, default: '64'}
- id: modulation
  label: Modulation
  dtype: string
  default: qam16
  options: [bpsk, qpsk, qam16, qam32, qam64, qam256, qam1024, qam4096]
- {id: method, label: Method, dtype: string, default: auto}
- {id: noise, label: Noise Variance, dtype: real, default: '1e-3'}
- id: data_carriers
  label: Data Carriers
  dtype: raw
  default: '[k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]'
- {id: pilot_carriers, label: Pilot Carriers, dtype: raw, default: '(-21, -7, 7, 21)'}
- {id: pilot_symbols, label: Pilot Symbols, dtype: raw, default: '(1, 1, 1, -1)'}
- {id: reserved_carriers, label: Reserved Carriers, dtype: raw, default: (), hide: part}
- {id: pilots_measured, label: Pilots Are Measured, dtype: bool, default: 'False', hide: part}
- {id: constellation_rms, label: Constellation RMS, dtype: real, default: '1', hide: part}
- {id: shifted, label: Input Is Shifted, dtype: bool, default: 'True', hide: part}
- {id: length_tag, label: Length Tag Key, dtype: string, default: frame_len, hide: part}
- {id: settings, label: More Settings, dtype: raw, default: '{}', hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: '${fft_len}'}

outputs:
- {domain: stream, dtype: complex, vlen: '${fft_len}'}

templates:
  imports: import unclip.gnuradio
  make: unclip.gnuradio.compensator(${fft_len}, ${modulation}, ${data_carriers}, ${noise}, pilot_carriers=${pilot_carriers}, pilot_symbols=${pilot_symbols}, reserved_carriers=${reserved_carriers}, pilots_measured=${pilots_measured}, constellation_rms=${constellation_rms}, shifted=${shifted}, length_tag=${length_tag}, method=${method}, **${settings})
  callbacks:
  - set_noise(${noise})

documentation: |-
  Undoes the transmitter's clipping. It goes between an OFDM Frame Equalizer and the OFDM Serializer.

  The equalizer must not slice: use ofdm_equalizer_static, or ofdm_equalizer_simpledfe with enable_soft_output.

  Noise Variance: on a tone, over the constellation's mean power. 1e-3 is an SNR of 30 dB.
  Pilots Are Measured: leave it off behind GNU Radio's equalizers, which overwrite the pilots.
  Length Tag Key: frame_length in GNU Radio's own OFDM receiver. Leave it empty if the stream has no frames.
  More Settings: as in dict(distortion='rapp', clip_ratio=1.3), if the amplifier is known.

file_format: 1
