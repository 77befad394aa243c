//! The channel model's flags.

use clap::{Arg, Args};

use crate::dsp::C32;
use crate::graph::config::count;
use crate::impair::{ChannelOptions, Interferer};
use crate::settings::number;

const HEADING: &str = "Channel model";

/// `-h` shows only the noise, so that a simulation's flags do not bury those of a real link.
fn shorten(flag: Arg) -> Arg {
    let is_hidden = flag.get_help_heading() == Some(HEADING) && flag.get_id() != "snr";
    flag.hide_short_help(is_hidden)
}

#[derive(Args)]
#[command(next_help_heading = HEADING, mut_args = shorten)]
pub(super) struct ChannelFlags {
    /// Add white noise at this SNR, taken inside frames and over the waveform's whole rate; --help has the
    /// other impairments
    #[arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Chooses the noise, the fading and the other signals [default: 0]
    #[arg(long, value_name = "N", value_parser = count::<u64>)]
    seed: Option<u64>,
    /// Fixed echoes one sample apart, such as 1,0,0.3-0.1j
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    taps: Vec<C32>,
    /// Fading with this many Rayleigh taps, drawn afresh between frames
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    rayleigh: Option<usize>,
    /// Fade during frames: the largest Doppler shift, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    doppler: Option<f64>,
    /// Carrier offset, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    cfo: Option<f64>,
    /// The error of the receiver's sample clock; positive if it runs slow
    #[arg(long, value_name = "PPM", value_parser = number, allow_hyphen_values = true)]
    clock_ppm: Option<f64>,
    /// The oscillators' linewidth, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    phase_noise: Option<f64>,
    /// Add a steady carrier: its power over the frames', then any settings, as in -10,offset=0.2
    #[arg(long, value_name = "DB,..", allow_hyphen_values = true)]
    spur: Vec<Interferer>,
    /// Add a signal beside the frames, as in 6,offset=1,width=0.83; it needs a wider --rate
    #[arg(long, value_name = "DB,..", allow_hyphen_values = true)]
    blocker: Vec<Interferer>,
    /// Add bursts like Bluetooth's, as in 0,length=7500,interval=25000
    #[arg(long, value_name = "DB,..", allow_hyphen_values = true)]
    burst: Vec<Interferer>,
    /// Add clicks, as in 20,interval=5000
    #[arg(long, value_name = "DB,..", allow_hyphen_values = true)]
    impulse: Vec<Interferer>,
    /// Add an ADC with this resolution
    #[arg(long, value_name = "N", value_parser = count::<u32>)]
    adc_bits: Option<u32>,
    /// Add an ADC whose full scale is this many times the rms of I or Q
    #[arg(long, value_name = "RATIO", value_parser = number, allow_hyphen_values = true)]
    adc_ratio: Option<f64>,
    /// Run the ADC at four times the rate and then decimate, as a USRP or an RTL-SDR does
    #[arg(long)]
    adc_filtered: bool,
    /// Let the ADC's codes wrap around instead of saturating
    #[arg(long)]
    adc_wrap: bool,
    /// Follow the ADC with a DC filter that forgets this share of its estimate each sample
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    adc_dc_filter: Option<f64>,
    /// Follow the ADC with a digital mixer, as a USRP does: its shift as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    adc_mixer: Option<f64>,
    /// Follow the ADC with a turn of phase
    #[arg(long, value_name = "RADIANS", value_parser = number, allow_hyphen_values = true)]
    adc_turn: Option<f64>,
}

impl ChannelFlags {
    /// `base`, but for the flags that were given.
    pub fn over(self, base: ChannelOptions) -> ChannelOptions {
        ChannelOptions {
            snr: self.snr.or(base.snr),
            seed: self.seed.unwrap_or(base.seed),
            taps: either(self.taps, base.taps),
            rayleigh: self.rayleigh.or(base.rayleigh),
            doppler: self.doppler.unwrap_or(base.doppler),
            cfo: self.cfo.unwrap_or(base.cfo),
            clock_ppm: self.clock_ppm.unwrap_or(base.clock_ppm),
            phase_noise: self.phase_noise.unwrap_or(base.phase_noise),
            spur: either(self.spur, base.spur),
            blocker: either(self.blocker, base.blocker),
            burst: either(self.burst, base.burst),
            impulse: either(self.impulse, base.impulse),
            adc_bits: self.adc_bits.or(base.adc_bits),
            adc_ratio: self.adc_ratio.or(base.adc_ratio),
            adc_filtered: self.adc_filtered || base.adc_filtered,
            adc_wrap: self.adc_wrap || base.adc_wrap,
            adc_dc_filter: self.adc_dc_filter.unwrap_or(base.adc_dc_filter),
            adc_mixer: self.adc_mixer.unwrap_or(base.adc_mixer),
            adc_turn: self.adc_turn.unwrap_or(base.adc_turn),
        }
    }
}

fn either<T>(given: Vec<T>, base: Vec<T>) -> Vec<T> {
    if given.is_empty() { base } else { given }
}
