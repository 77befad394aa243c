id: unclip_receiver
label: Unclip Receiver
category: '[unclip]'
flags: [python]

parameters:
- {id: waveform, label: Waveform, dtype: string, default: native256}
- {id: rate, label: Sample Rate, dtype: real, default: samp_rate}
- {id: method, label: Method, dtype: string, default: auto}
- {id: keep_bad, label: Keep Bad Packets, dtype: bool, default: 'False', hide: part}
- {id: settings, label: More Settings, dtype: raw, default: '{}', hide: part}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: message, id: pdus, optional: true}
- {domain: message, id: data, optional: true}

templates:
  imports: import unclip.gnuradio
  make: unclip.gnuradio.receiver(keep_bad=${keep_bad}, waveform=${waveform}, rate=${rate}, method=${method}, **${settings})

documentation: |-
  Decodes OFDM frames, and undoes the clipping of those that fail.

  pdus: each packet's payload, with its record as metadata. For wifi it is the 802.11 frame with its FCS.
  data: the user's data alone. For dvb-t it is the transport stream, with its damaged packets flagged.

  Waveform: wifi, dvb-t, native64, native256, native1024, or a TOML file.
  More Settings: flags of "unclip rx", as in dict(offset=2e6, adc='ep').

file_format: 1
