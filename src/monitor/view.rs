//! What the page is given, as JSON. A number that is not finite arrives as `null`.

use serde::Serialize;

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
}

#[derive(Serialize)]
pub(crate) struct View {
    pub(super) live: bool,
    pub(super) subject: Subject,
    /// The radio's status line, if there is a radio.
    pub(super) status: String,
    /// The likeliest cause, if no frame was good.
    pub(super) cause: String,
    pub(super) samples: u64,
    pub(super) total: TallyView,
    pub(super) spectrum_db: Vec<f32>,
    /// The modulation with the most tones comes first.
    pub(super) clouds: Vec<CloudView>,
    pub(super) detail: Option<Detail>,
    pub(super) timeline: TimelineView,
    pub(super) rows: Vec<Row>,
}

#[derive(Serialize)]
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
    /// Output magnitudes for inputs `curve_step` apart, if a curve was learnt.
    pub curve: Vec<f32>,
    pub curve_step: f32,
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

#[derive(Serialize)]
pub(super) struct TimelineView {
    /// In samples.
    pub start: u64,
    pub width: u64,
    pub tallies: Vec<TallyView>,
}

#[derive(Serialize)]
pub(super) struct TallyView {
    pub good: u64,
    pub saved: u64,
    pub bad: u64,
    pub snr_db: f32,
    pub saturated_share: f32,
    pub mean_db: f32,
    pub peak_db: f32,
}

/// A line of the table of frames.
#[derive(Clone, Default, Serialize)]
pub(super) struct Row {
    pub sample: u64,
    pub ok: bool,
    pub modulation: &'static str,
    pub snr_db: f32,
    pub evm_before_db: Option<f32>,
    pub evm_after_db: Option<f32>,
    pub method: String,
    /// The first bytes, with a dot for each that is not printable ASCII.
    pub data: String,
}
