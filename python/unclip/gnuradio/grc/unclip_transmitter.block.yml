id: unclip_transmitter
label: Unclip Transmitter
category: '[unclip]'
flags: [python]

parameters:
- {id: waveform, label: Waveform, dtype: string, default: native256}
- {id: rate, label: Sample Rate, dtype: real, default: samp_rate}
- {id: mcs, label: Wi-Fi MCS, dtype: raw, default: 'None', hide: part}
- id: modulation
  label: Modulation
  dtype: string
  default: qam16
  options: [bpsk, qpsk, qam16, qam32, qam64, qam256, qam1024]
- {id: code, label: Code, dtype: raw, default: "'1/2'"}
- {id: length_tag, label: Length Tag Key, dtype: string, default: packet_len, hide: part}
- {id: pad_to, label: Pad To, dtype: int, default: '1', hide: part}
- {id: settings, label: More Settings, dtype: raw, default: '{}', hide: part}

inputs:
- {domain: message, id: pdus}

outputs:
- {domain: stream, dtype: complex}

templates:
  imports: import unclip.gnuradio
  make: |-
    unclip.gnuradio.transmitter(length_tag=${length_tag}, pad_to=${pad_to}, waveform=${waveform}, rate=${rate}, **{
        **(dict(modulation=${modulation}, code=${code}) if ${mcs} == None and 'mcs' not in ${settings} else dict(mcs=${mcs})),
        **${settings}})

documentation: |-
  Sends each PDU as a burst of OFDM frames, tagged with its length. Full scale is 1.

  Waveform: wifi, dvb-t, native64, native256, native1024, or a TOML file.
  Wi-Fi MCS: a number, in place of Modulation and Code.
  Pad To: 131072 for a HackRF, which sends only full buffers.
  Code: 'none', '1/2', '2/3', '3/4' and the others of "unclip tx", in quotes.
  More Settings: flags of "unclip tx", as in dict(distortion='rapp', clip_ratio=1.3, snr=30).

file_format: 1
