//! What the page is given, as JSON. A number that is not finite arrives as `null`.

use serde::Serialize;

use crate::output::Station;
use crate::receive::Packet;

/// What is being received.
#[derive(Clone, Serialize)]
pub(crate) struct Subject {
    /// The capture's or the radio's name.
    pub title: String,
    pub waveform: String,
    pub rate: Option<f64>,
    pub waveform_rate: Option<f64>,
    /// At the capture's centre.
    pub frequency: Option<f64>,
    /// The edges of the signal's band, in cycles per sample of the capture.
    pub band: (f64, f64),
    /// Whether the plots show the signal mirrored, as the capture has it.
    pub mirrored: bool,
}

/// How a run ended.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum End {
    Finished,
    Stopped,
    Failed,
}

#[derive(Clone, Serialize)]
pub(crate) struct View {
    /// Whether the plots cover the last moments, and not the whole run.
    pub(super) live: bool,
    /// Whether a server has further views to give, and whether its run has ended.
    pub(crate) served: bool,
    pub(super) ended: bool,
    pub(super) end: Option<End>,
    /// Tells this run from an earlier one on the same port.
    pub(crate) run: u32,
    pub(super) subject: Subject,
    /// The radio's status line, if there is a radio.
    pub(super) status: String,
    /// The likeliest cause, if no frame was good.
    pub(super) cause: String,
    /// What the terminal says when the run ends.
    pub(super) remarks: Vec<String>,
    pub(super) samples: u64,
    pub(super) total: TallyView,
    /// The packets that were sent, and those of them that did not arrive, if that is known.
    pub(super) losses: Option<(u64, u64)>,
    /// The busiest ones.
    pub(super) stations: Vec<Station>,
    /// Frames of each kind that is beyond the receiver.
    pub(super) undecodable: Vec<(String, u64)>,
    pub(super) transmitter: Option<TransmitterView>,
    pub(super) spectrum_db: Vec<f32>,
    /// The modulation with the most tones comes first.
    pub(super) clouds: Vec<CloudView>,
    pub(super) detail: Option<Detail>,
    pub(super) timeline: TimelineView,
    pub(super) rows: Vec<Row>,
    /// How many frames there were, and the records of some of them.
    pub(super) frames: u64,
    pub(super) survey: Vec<Packet>,
}

#[derive(Clone, Serialize)]
pub(super) struct CloudView {
    pub modulation: &'static str,
    /// I and Q in turn.
    pub before: Vec<f32>,
    pub after: Vec<f32>,
    pub evm_before_db: f32,
    pub evm_after_db: f32,
}

#[derive(Clone, Serialize)]
pub(super) struct Detail {
    pub sample: u64,
    pub stretch: Stretch,
    /// Whether saturated values were repaired before sync, and so before either constellation.
    pub interpolated: bool,
    pub channel_db: Vec<f32>,
    /// The amplifier, if it was learnt.
    pub curve: Option<CurveView>,
}

/// An amplifier's output for inputs of `step`, twice `step` and so on, in units of the rms.
#[derive(Clone, Serialize)]
pub(super) struct CurveView {
    pub step: f32,
    pub magnitude: Vec<f32>,
    pub phase_deg: Vec<f32>,
}

/// A little of the waveform. Nothing is restored in a frame that was not compensated.
#[derive(Clone, Default, Serialize)]
pub(super) struct Stretch {
    /// What the values are, with their unit.
    pub label: &'static str,
    /// Their distance apart, in samples at the waveform's rate.
    pub step: f32,
    pub received: Vec<f32>,
    pub restored: Vec<f32>,
}

#[derive(Clone, Serialize)]
pub(super) struct TimelineView {
    /// In samples.
    pub start: u64,
    pub width: u64,
    pub tallies: Vec<TallyView>,
    pub waterfall: Option<WaterfallView>,
    /// Every frame, unless there are too many to tell apart.
    pub marks: Option<Vec<FrameMark>>,
}

#[derive(Clone, Serialize)]
pub(super) struct WaterfallView {
    pub bins: usize,
    /// The power in a bin, in dBFS, at the darkest and the brightest shade.
    pub low_db: f32,
    pub high_db: f32,
    /// A character from `?` to `~` for each bin of each bucket, lowest frequency first.
    pub shades: String,
}

/// Where a frame lay, in samples.
#[derive(Clone, Copy, Serialize)]
pub(super) struct FrameMark {
    pub start: u64,
    pub end: u64,
    pub verdict: &'static str,
    /// Its channel's distance from the capture's centre, if several are received.
    pub offset_hz: Option<f64>,
}

#[derive(Clone, Serialize)]
pub(super) struct TallyView {
    /// Packets. The good include the saved.
    pub good: f64,
    pub saved: f64,
    pub bad: f64,
    pub snr_db: f32,
    pub saturated_share: f32,
    pub mean_db: f32,
    pub peak_db: f32,
}

/// A line of the table of packets.
#[derive(Clone, Serialize)]
pub(super) struct Row {
    #[serde(flatten)]
    pub record: Packet,
    /// A good native packet's first bytes, with a dot for each that is not printable ASCII.
    pub data: String,
    /// A good 802.11 packet's header.
    pub mac: Option<MacView>,
}

#[derive(Clone, Serialize)]
pub(super) struct MacView {
    pub kind: &'static str,
    pub protected: bool,
    pub from: Option<String>,
    pub to: String,
    pub ssid: Option<String>,
}

#[derive(Clone, Serialize)]
pub(super) struct TransmitterView {
    pub amplifier: Option<String>,
    pub clip_ratio: Option<f64>,
    pub curve: Option<CurveView>,
    pub input_papr_db: f32,
    pub papr_db: Option<f32>,
    pub evm_db: Option<f32>,
    pub leakage_db: Option<f32>,
    pub limit_db: Option<f64>,
    /// The width of the spectra over the waveform's rate.
    pub oversampling: usize,
    /// The occupied band, in cycles per sample at the waveform's rate.
    pub band: (f64, f64),
    /// Over the output's mean in that band.
    pub output_db: Vec<f32>,
    pub distortion_db: Vec<f32>,
}
