// The JSON that `view.rs` writes. A number that is not finite arrives as null.

export type Values = (number | null)[];
export type Verdict = "good" | "saved" | "bad";

export interface View {
  live: boolean;
  served: boolean;
  ended: boolean;
  end: "finished" | "stopped" | "failed" | null;
  run: number;
  subject: Subject;
  status: string;
  cause: string;
  remarks: string[];
  samples: number;
  total: Tally;
  losses: [sent: number, lost: number] | null;
  stations: Station[];
  undecodable: [string, number][];
  transmitter: Transmitter | null;
  spectrum_db: Values;
  clouds: Cloud[];
  detail: Detail | null;
  timeline: Timeline;
  rows: Row[];
  frames: number;
  survey: Conditions[];
}

/** What a record of `--frames` says about the air and the converter. */
export interface Conditions {
  level_db?: number | null;
  saturated_share?: number;
  rails?: "exact" | "moved" | "filtered" | "wrapped" | null;
  saturated_by?: "frame" | "neighbour" | null;
  spur_hz?: number | null;
  spur_db?: number | null;
  burst_hz?: number | null;
  burst_db?: number | null;
  impulses?: number;
  doppler_hz?: number | null;
  delay_spread_us?: number | null;
}

export interface Subject {
  title: string;
  waveform: string;
  rate: number | null;
  waveform_rate: number | null;
  frequency: number | null;
  band: [number, number];
  mirrored: boolean;
}

/** A line of `--stations`. */
export interface Station {
  address: string;
  ssid: string | null;
  channel: number | null;
  packets: number;
  level_db: number | null;
  snr_db: number | null;
  evm_db: number | null;
  clip_ratio: number | null;
  measured: number;
}

export interface Tally {
  good: number;
  saved: number;
  bad: number;
  snr_db: number | null;
  saturated_share: number | null;
  mean_db: number | null;
  peak_db: number | null;
}

export interface Transmitter {
  amplifier: string | null;
  clip_ratio: number | null;
  curve: Curve | null;
  input_papr_db: number | null;
  papr_db: number | null;
  evm_db: number | null;
  leakage_db: number | null;
  limit_db: number | null;
  oversampling: number;
  band: [number, number];
  output_db: Values;
  distortion_db: Values;
}

export interface Cloud {
  modulation: string;
  before: number[];
  after: number[];
  evm_before_db: number | null;
  evm_after_db: number | null;
}

export interface Detail {
  sample: number;
  stretch: { label: string; step: number; received: number[]; restored: number[] };
  interpolated: boolean;
  channel_db: Values;
  curve: Curve | null;
}

export interface Curve {
  step: number;
  magnitude: Values;
  phase_deg: Values;
}

export interface Timeline {
  start: number;
  width: number;
  tallies: Tally[];
  waterfall: { bins: number; low_db: number; high_db: number; shades: string } | null;
  marks: { start: number; end: number; verdict: Verdict; offset_hz: number | null }[] | null;
}

/** A record of `--frames`, as far as the table shows it, and what its first bytes say. */
export interface Row {
  sample: number;
  time_s: number | null;
  ok: boolean;
  saved: boolean;
  modulation: string;
  code: string;
  phy: string | null;
  mcs: number | null;
  rate_mbps: number | null;
  aggregate_index: number | null;
  aggregate_count: number | null;
  bytes: number;
  snr_db: number | null;
  evm_before_db: number | null;
  method: string;
  adc: string;
  data: string;
  mac: {
    kind: string;
    protected: boolean;
    from: string | null;
    to: string;
    ssid: string | null;
  } | null;
}
