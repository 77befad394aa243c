//! `unclip radios`: what is attached, what it can do, and a command to try.

use super::Ui;
use crate::Result;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  unclip radios
  unclip radios hackrf")]
pub(super) struct Args {
    /// Look only for these: a preset, or SoapySDR arguments such as driver=hackrf
    #[arg(default_value = "any", value_name = "RADIO")]
    selector: String,
}

#[cfg(not(feature = "soapy"))]
pub(super) fn run(_: Args, _: &Ui) -> Result<()> {
    Err(crate::radio::unavailable())
}

#[cfg(feature = "soapy")]
pub(super) fn run(args: Args, ui: &Ui) -> Result<()> {
    let attached = crate::radio::Attached::list(&args.selector)?;
    if attached.is_empty() {
        ui.alert(
            "no radio was found; check its cable, that its SoapySDR module is installed \
             (`SoapySDRUtil --info` lists them), and that you may use the USB device",
        );
    }
    for radio in attached {
        let opened = radio.open(&args.selector);
        let signal = match opened
            .as_ref()
            .is_ok_and(|open| open.hears_wifi().unwrap_or(false))
        {
            true => "--waveform wifi --freq 2437M",
            false => "--freq 915M",
        };
        let limits = opened.and_then(|open| open.describe());
        let limits = limits
            .unwrap_or_else(|error| vec![error.to_string()])
            .join("\n  ");
        let (label, selector) = (radio.label(), radio.selector());
        let command = format!("unclip rx --radio {selector} {signal} --gain auto --frames -");
        ui.print(format_args!("{label}\n  {limits}\n  try       {command}"))?;
    }
    Ok(())
}
