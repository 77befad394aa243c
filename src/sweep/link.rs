//! One link of an experiment: its settings, and what follows from them.

use std::path::{Path, PathBuf};

use rand::rngs::Xoshiro256PlusPlus;
use serde::Deserialize;

use super::goal::{NoiseScale, Search};
use super::repair::Repair;
use super::tally::Tally;
use crate::compensate::{CompensationOptions, Form, Method, SparseOptions};
use crate::dsp::{C32, Modulation};
use crate::error::within;
use crate::fec::Code;
use crate::impair::{ChannelOptions, Distortion};
use crate::link::Signal;
use crate::receive::AdcMethod;
use crate::transmit::{Drive, Framer, Mask, PeakOptions, PeakReducer, Scheme};
use crate::waveform::{
    GuardInterval, Header, Layout, NativeSpec, Phy, TransmissionMode, Waveform, dvb_t,
};
use crate::{Error, Result};

/// The `[link]` table, or a `[[curve]]` laid over it.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Link {
    label: Option<String>,
    pub level: Level,
    #[serde(rename = "waveform")]
    waveform_name: Option<String>,
    tones: Option<NativeSpec>,
    mode: Option<TransmissionMode>,
    guard: Option<GuardInterval>,
    modulation: Option<Modulation>,
    code: Option<Code>,
    phy: Option<Phy>,
    mcs: Option<u8>,
    short_gi: bool,
    ldpc: bool,
    aggregate: Option<usize>,
    frame_bytes: Option<usize>,
    symbols: Option<usize>,
    pub real: bool,
    peaks: Option<PeakOptions>,
    max_leakage: Option<f64>,
    max_evm: Option<f64>,
    #[serde(rename = "distortion")]
    distortion_name: Option<String>,
    pub clip_ratio: Option<f64>,
    pub papr_oversampled: Option<bool>,
    ebn0: Option<f64>,
    peak_snr: Option<f64>,
    pub channel: ChannelOptions,
    /// The capture's rate over the waveform's.
    oversampling: Option<f64>,
    /// Where the frames lie in the capture, as a share of the waveform's rate.
    offset: Option<f64>,
    pub method: Method,
    known_amplifier: bool,
    adc: Option<AdcMethod>,
    pub sparse: SparseOptions,
    pub repair: Option<Repair>,
    pub max_saturated: Option<usize>,
    correct_gain: Option<bool>,
    pub baseline: Option<Baseline>,
    pub search: Option<Search>,
    #[serde(skip)]
    pub waveform: Waveform,
    /// The kind of frame, and at receiver level the data in each.
    #[serde(skip)]
    pub header: Header,
    #[serde(skip)]
    data_bytes: usize,
    #[serde(skip)]
    distortion: Option<Distortion>,
    /// The limit on leakage, and what has been chosen for it.
    #[serde(skip)]
    pub masked: Option<(Mask, Drive)>,
    #[serde(skip)]
    folder: PathBuf,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Level {
    /// Uncoded symbols with the timing, the channel and the noise's variance known.
    #[default]
    Symbol,
    /// Whole frames, with nothing known.
    Receiver,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Baseline {
    /// Least squares on the samples that were really clipped.
    Oracle,
    /// The same link with nothing clipped, and so nothing compensated.
    Unclipped,
}

/// Powers and gains against the undistorted signal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Levels {
    pub power: f64,
    /// What distortion does to the data tones on average.
    pub gain: C32,
    /// Over the waveform's whole rate.
    pub noise: f64,
}

pub(super) trait Simulator {
    /// Sends one frame and counts the result. Nothing but `random` may decide it.
    fn run_frame(&mut self, random: &mut Xoshiro256PlusPlus, tally: &mut Tally) -> Result<()>;
}

impl Link {
    /// Loads the files that it names from `folder`, and refuses keys that do not go together.
    pub fn prepare(&mut self, folder: &Path) -> Result<()> {
        self.folder = folder.to_owned();
        let (mode, guard) = (self.mode, self.guard);
        self.waveform = Signal {
            mode,
            guard,
            ..Signal::default()
        }
        .shape(self.load_waveform()?)?;
        if self.waveform.is_dvb_t() && (self.level == Level::Symbol || self.frame_bytes.is_some()) {
            return Err(Error::setting(
                "dvb-t needs `level = \"receiver\"`, and takes no `frame_bytes`",
            ));
        }
        let name = self
            .distortion_name
            .as_ref()
            .filter(|name| !name.eq_ignore_ascii_case("none"));
        self.distortion = name
            .map(|name| Distortion::load(name, folder))
            .transpose()?;
        let hardest = self.clip_ratio;
        if self.distortion.is_some() {
            self.clip_ratio
                .get_or_insert(Distortion::DEFAULT_CLIP_RATIO);
        }
        self.check_keys()?;
        self.header = Header::new(self.modulation.unwrap_or_default(), Code::None);
        if self.level == Level::Receiver {
            let (framer, bytes) = self.framer()?;
            (self.header, self.data_bytes) = (*framer.header(), bytes);
        }
        if let Some(search) = &self.search {
            search.check()?;
        }
        if self.baseline == Some(Baseline::Unclipped) {
            (self.distortion, self.peaks, self.repair) = (None, None, None);
            (self.channel, self.max_saturated) = (self.channel.without_adc(), None);
        }
        if let (Some(max_leakage), Some(amplifier)) = (self.max_leakage, self.distortion.clone()) {
            let (max_evm, peaks) = (self.max_evm, self.peaks.clone());
            self.keep_to(Mask {
                max_leakage,
                max_evm,
                amplifier,
                hardest,
                peaks,
            })?;
        }
        Ok(())
    }

    /// Chooses the clipping and the drive again, for another limit on the EVM.
    pub fn set_max_evm(&mut self, db: f64) -> Result<()> {
        match self.masked.take() {
            Some((mask, _)) => self.keep_to(Mask {
                max_evm: Some(db),
                ..mask
            }),
            None => Ok(()),
        }
    }

    fn keep_to(&mut self, mask: Mask) -> Result<()> {
        let (framer, bytes) = self.framer()?;
        let drive = mask.plan(&self.waveform, framer, bytes)?;
        (self.peaks, self.clip_ratio) = (Some(drive.peaks.clone()), Some(drive.clip_ratio));
        self.masked = Some((mask, drive));
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        let names = self.waveform_name.iter().chain(&self.distortion_name);
        names
            .map(|name| self.folder.join(name))
            .filter(|path| path.is_file())
    }

    pub fn warning(&self) -> Option<String> {
        let (distortion, clip_ratio) = self.amplifier()?;
        let searched = self.search.as_ref().and_then(|search| search.clip_ratio);
        distortion.warning(searched.map_or(clip_ratio, |[hardest, _]| hardest))
    }

    pub fn set_noise(&mut self, scale: NoiseScale, db: f64) {
        if scale == NoiseScale::FullScale {
            self.channel.adc_ratio = Some(10f64.powf(db / 20.0).min(1000.0));
            return;
        }
        let on = |own: NoiseScale| (own == scale).then_some(db);
        self.channel.snr = on(NoiseScale::Snr);
        self.ebn0 = on(NoiseScale::Ebn0);
        self.peak_snr = on(NoiseScale::PeakSnr);
    }

    pub fn amplifier(&self) -> Option<(&Distortion, f64)> {
        self.distortion.as_ref().zip(self.clip_ratio)
    }

    pub fn reducer(&self) -> Result<Option<Box<dyn PeakReducer>>> {
        self.peaks
            .as_ref()
            .map_or(Ok(None), |peaks| peaks.build(self.layout()))
    }

    pub fn compensation(&self) -> CompensationOptions {
        let mut options = CompensationOptions::off();
        // A search for a frame error rate has no use for the tones of a frame that has passed.
        options.always = self
            .search
            .as_ref()
            .is_none_or(|search| search.fer.is_none());
        if self.baseline.is_none() {
            options.method = self.method;
            options.sparse = self.sparse.clone();
            let known = self.amplifier().filter(|_| self.known_amplifier);
            options.amplifier = known.map(|(distortion, ratio)| (distortion.clone(), ratio));
            // At symbol level, a curve that names its remedy gets no other.
            let is_open = self.method == Method::Auto
                && self.repair.is_none()
                && self.channel.adc_ratio.is_some();
            let default = (self.level == Level::Receiver || is_open).then_some(AdcMethod::Auto);
            options.adc = self.adc.or(default).unwrap_or(AdcMethod::None);
        }
        options
    }

    /// Whether the known channel includes the distortion's mean gain, as the receiver's own
    /// estimate does. The papers leave it out.
    pub fn corrects_gain(&self) -> bool {
        let as_published = self.sparse.form == Form::Paper || self.sparse.fit_gain == Some(false);
        self.correct_gain.unwrap_or(!as_published)
    }

    /// The capture's rate over the waveform's, and the frames' centre in cycles a capture sample.
    pub fn placement(&self) -> (f64, f64) {
        let ratio = self.oversampling.unwrap_or(1.0);
        (ratio, self.offset.unwrap_or(0.0) / ratio)
    }

    /// A new framer, and the data bytes in each of its frames. Unless told otherwise, it is uncoded.
    pub fn framer(&self) -> Result<(Framer, usize)> {
        let scheme = Scheme {
            modulation: self.modulation,
            code: self
                .code
                .or((self.mcs.is_none() && !self.waveform.is_dvb_t()).then_some(Code::None)),
            phy: self.phy,
            mcs: self.mcs,
            short_gi: self.short_gi,
            ldpc: self.ldpc,
            aggregate: self.aggregate,
            frame_bytes: self.frame_bytes,
        };
        let (framer, bytes) = scheme.build(&self.waveform)?;
        // One frame of DVB-T is the least that can be received.
        let bits = self
            .waveform
            .bits_per_symbol(framer.header().modulation, framer.header().code);
        let packets = dvb_t::FRAME * bits / (8 * size_of::<dvb_t::Word>());
        Ok((
            framer,
            if self.waveform.is_dvb_t() {
                packets * dvb_t::PACKET
            } else {
                bytes
            },
        ))
    }

    /// The tones of the payload.
    pub fn layout(&self) -> &Layout {
        &self.waveform.mode(&self.header).layout
    }

    /// OFDM symbols in a frame at symbol level.
    pub fn symbols(&self) -> usize {
        self.symbols.unwrap_or(1)
    }

    pub fn bits_per_frame(&self) -> usize {
        let tones = self.waveform.layout().data().len() / if self.real { 2 } else { 1 };
        match self.level {
            Level::Symbol => self.symbols() * tones * self.header.modulation.bits(),
            Level::Receiver => 8 * self.data_bytes,
        }
    }

    fn load_waveform(&self) -> Result<Waveform> {
        match (&self.waveform_name, &self.tones) {
            (Some(_), Some(_)) => Err(Error::setting("give `waveform` or `tones`, not both")),
            (None, Some(spec)) if self.level == Level::Symbol => Waveform::bare(spec),
            (None, Some(spec)) => Waveform::native(spec),
            (Some(name), None) if Path::new(name).extension().is_some() => {
                Waveform::load(&self.folder.join(name).to_string_lossy())
            }
            (Some(name), None) => Waveform::load(name),
            (None, None) => Ok(Waveform::default()),
        }
    }

    pub fn levels(&self, power: f64, gain: C32) -> Result<Levels> {
        let layout = self.layout();
        let linear = |name, db| within(name, db, -100.0..=300.0).map(|db| 10f64.powf(db / 10.0));
        let noise = match (self.channel.snr, self.ebn0, self.peak_snr) {
            (_, None, None) => power * self.channel.noise_share()?,
            (None, Some(ebn0), None) => {
                let bits = self.waveform.bit_rate(&self.header) * layout.symbol_len() as f64;
                let bits_per_tone = bits / layout.data().len() as f64;
                let spread = layout.fft_size() as f64 / f64::from(layout.power);
                power * spread / (bits_per_tone * linear("ebn0", ebn0)?)
            }
            (None, None, Some(peak_snr)) => {
                self.clip_ratio.unwrap_or(1.0).powi(2) / linear("peak_snr", peak_snr)?
            }
            _ => return Err(Error::setting("give one of channel.snr, ebn0 and peak_snr")),
        };
        Ok(Levels { power, gain, noise })
    }

    /// Refuses keys that this link would have to ignore.
    fn check_keys(&self) -> Result<()> {
        let search = self.search.as_ref();
        let finds_peak = search.is_some_and(|search| search.find == NoiseScale::PeakSnr);
        let for_distortion = [
            (
                "clip_ratio",
                self.clip_ratio.is_some() && self.distortion_name.is_none(),
            ),
            ("known_amplifier", self.known_amplifier),
            ("max_leakage", self.max_leakage.is_some()),
            ("peak_snr", self.peak_snr.is_some() || finds_peak),
            (
                "search.clip_ratio",
                search.is_some_and(|search| search.clip_ratio.is_some()),
            ),
        ];
        let stream_key = self
            .channel
            .stream_key()
            .map(|key| format!("channel.{key}"));
        let for_receiver = [
            ("code", self.code.is_some_and(|code| code != Code::None)),
            ("max_leakage", self.max_leakage.is_some()),
            ("phy", self.phy.is_some()),
            ("mcs", self.mcs.is_some()),
            ("short_gi", self.short_gi),
            ("ldpc", self.ldpc),
            ("aggregate", self.aggregate.is_some()),
            ("frame_bytes", self.frame_bytes.is_some()),
            (
                "adc",
                self.adc
                    .is_some_and(|adc| adc != AdcMethod::None && !adc.is_modelled()),
            ),
            ("oversampling", self.oversampling.is_some()),
            ("offset", self.offset.is_some()),
            (
                stream_key.as_deref().unwrap_or_default(),
                stream_key.is_some(),
            ),
        ];
        let for_symbols = [
            ("symbols", self.symbols.is_some()),
            ("real", self.real),
            ("repair", self.repair.is_some()),
            ("max_saturated", self.max_saturated.is_some()),
            ("correct_gain", self.correct_gain.is_some()),
            (
                "baseline = \"oracle\"",
                self.baseline == Some(Baseline::Oracle),
            ),
        ];
        if self.channel.seed != 0 {
            return Err(Error::setting("the seed belongs at the top of the file"));
        }
        if self.max_leakage.is_none() {
            let searched = search.is_some_and(|search| search.max_evm.is_some());
            refuse(
                &[
                    ("max_evm", self.max_evm.is_some()),
                    ("search.max_evm", searched),
                ],
                "the link's max_leakage",
            )?;
        } else {
            let searched = search.is_some_and(|search| search.clip_ratio.is_some());
            refuse(
                &[("search.clip_ratio", searched)],
                "a link without max_leakage: use search.max_evm",
            )?;
        }
        if self.distortion.is_none() {
            refuse(&for_distortion, "a distortion")?;
        }
        match self.level {
            Level::Symbol => refuse(&for_receiver, "level = \"receiver\""),
            Level::Receiver => refuse(&for_symbols, "level = \"symbol\""),
        }
    }
}

fn refuse(keys: &[(&str, bool)], needs: &str) -> Result<()> {
    match keys.iter().find(|(_, given)| *given) {
        Some((key, _)) => Err(Error::setting(format!("`{key}` needs {needs}"))),
        None => Ok(()),
    }
}
