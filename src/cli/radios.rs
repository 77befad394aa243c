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
            "no radio was found; check its cable, that it is not busy in another program, that its \
             SoapySDR module is installed (`SoapySDRUtil --info` lists them), and that you may use \
             the USB device",
        );
    }
    for radio in attached {
        let lines =
            describe(&radio, &args.selector).unwrap_or_else(|error| vec![error.to_string()]);
        ui.print(format_args!("{}\n  {}", radio.label(), lines.join("\n  ")))?;
    }
    Ok(())
}

/// Its limits, and a command that receives with it if it can.
#[cfg(feature = "soapy")]
fn describe(attached: &crate::radio::Attached, selector: &str) -> Result<Vec<String>> {
    let radio = attached.open(selector)?;
    let mut lines = radio.describe()?;
    if let Ok((frequency, wifi)) = radio.first_test() {
        let (selector, megahertz) = (attached.quoted(), frequency / 1e6);
        let waveform = if wifi { " --waveform wifi" } else { "" };
        lines.push(format!(
            "try       unclip rx --radio {selector}{waveform} --freq {megahertz}M --gain auto --frames -"
        ));
    }
    Ok(lines)
}
