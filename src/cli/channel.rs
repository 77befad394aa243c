//! The channel model's flags.

use clap::Args;

use crate::dsp::C32;
use crate::graph::config::count;
use crate::impair::{ChannelOptions, Interferer};
use crate::settings::number;

#[derive(Args)]
#[command(next_help_heading = "Channel model")]
pub(super) struct ChannelFlags {
    /// Add white noise: the power inside frames over the noise in the waveform's whole rate
    #[arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Chooses the noise, the fading and the other signals
    #[arg(long, value_name = "N", default_value = "0", value_parser = count::<u64>)]
    seed: u64,
    /// Fixed echoes one sample apart, such as 1,0,0.3-0.1j
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    taps: Vec<C32>,
    /// So many Rayleigh taps, drawn afresh between frames
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    rayleigh: Option<usize>,
    /// Fade during frames: the largest Doppler shift, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    doppler: Option<f64>,
    /// Carrier offset, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    cfo: Option<f64>,
    /// How slow the receiver's sample clock runs
    #[arg(long, value_name = "PPM", value_parser = number, allow_hyphen_values = true)]
    clock_ppm: Option<f64>,
    /// The oscillators' linewidth, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    phase_noise: Option<f64>,
    /// Add a steady tone: its level over the frames, then keys, as in -10,offset=0.2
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
    /// Add an ADC of so many bits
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

impl From<ChannelFlags> for ChannelOptions {
    fn from(flags: ChannelFlags) -> Self {
        Self {
            snr: flags.snr,
            seed: flags.seed,
            taps: flags.taps,
            rayleigh: flags.rayleigh,
            doppler: flags.doppler.unwrap_or(0.0),
            cfo: flags.cfo.unwrap_or(0.0),
            clock_ppm: flags.clock_ppm.unwrap_or(0.0),
            phase_noise: flags.phase_noise.unwrap_or(0.0),
            spur: flags.spur,
            blocker: flags.blocker,
            burst: flags.burst,
            impulse: flags.impulse,
            adc_bits: flags.adc_bits,
            adc_ratio: flags.adc_ratio,
            adc_filtered: flags.adc_filtered,
            adc_wrap: flags.adc_wrap,
            adc_dc_filter: flags.adc_dc_filter.unwrap_or(0.0),
            adc_mixer: flags.adc_mixer.unwrap_or(0.0),
            adc_turn: flags.adc_turn.unwrap_or(0.0),
        }
    }
}
