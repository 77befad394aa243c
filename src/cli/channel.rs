//! The channel model's flags.

use clap::Args;

use crate::dsp::C32;
use crate::graph::config::count;
use crate::impair::ChannelOptions;
use crate::settings::number;

#[derive(Args)]
#[command(next_help_heading = "Channel model")]
pub(super) struct ChannelFlags {
    /// Add white noise: the power inside frames over the noise in the waveform's whole rate
    #[arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Chooses the noise and the fading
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
    /// Carrier offset, as a share of the waveform's rate
    #[arg(long, value_name = "SHARE", value_parser = number, allow_hyphen_values = true)]
    cfo: Option<f64>,
    /// How slow the receiver's sample clock runs
    #[arg(long, value_name = "PPM", value_parser = number, allow_hyphen_values = true)]
    clock_ppm: Option<f64>,
    /// Add an ADC of so many bits
    #[arg(long, value_name = "N", value_parser = count::<u32>)]
    adc_bits: Option<u32>,
    /// Add an ADC whose full scale is this many times the rms of I or Q
    #[arg(long, value_name = "RATIO", value_parser = number, allow_hyphen_values = true)]
    adc_ratio: Option<f64>,
    /// Run the ADC at four times the rate and then decimate, as a USRP or an RTL-SDR does
    #[arg(long)]
    adc_filtered: bool,
}

impl From<ChannelFlags> for ChannelOptions {
    fn from(flags: ChannelFlags) -> Self {
        Self {
            snr: flags.snr,
            seed: flags.seed,
            taps: flags.taps,
            rayleigh: flags.rayleigh,
            cfo: flags.cfo.unwrap_or(0.0),
            clock_ppm: flags.clock_ppm.unwrap_or(0.0),
            adc_bits: flags.adc_bits,
            adc_ratio: flags.adc_ratio,
            adc_filtered: flags.adc_filtered,
        }
    }
}
