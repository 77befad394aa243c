//! Settings from text, for programs and bindings that pass on what their users wrote.
//!
//! The text is TOML with no tables: a line such as `rate = "20M"` for each flag. A flag that
//! holds several settings, such as `peaks`, takes its text or an inline table.

use std::str::FromStr;

use serde::Deserialize;

use super::config::{AmplifierConfig, Receive, Signal};
use super::{ReceiverBuilder, SignalPlacement, TransmitterBuilder};
use crate::capture::Tuning;
use crate::compensate::CompensationOptions;
use crate::impair::ChannelOptions;
use crate::receive::AdcMethod;
use crate::repair::{RepairOptions, Repairer};
use crate::settings::Flat;
use crate::{Error, Result};

/// Reads a TOML line for each setting, with the keys of `unclip rx`'s flags.
///
/// ```
/// let builder: unclip::ReceiverBuilder = "waveform = 'wifi'\nrate = '40M'".parse()?;
/// assert!(builder.build()?.waveform().is_wifi());
/// # Ok::<(), unclip::Error>(())
/// ```
impl FromStr for ReceiverBuilder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (mut keys, mut builder) = (Flat::parse(text)?, Self::default());
        (builder.signal, builder.amplifier) = (signal(&mut keys)?, keys.take()?);
        builder.receive = receive(&mut keys)?;
        keys.finish().map(|()| builder)
    }
}

/// Reads a TOML line for each setting, with the keys of `unclip tx`'s flags.
impl FromStr for TransmitterBuilder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut keys = Flat::parse(text)?;
        let peaks = keys.take_texts("peaks")?;
        let mut builder = Self {
            signal: signal(&mut keys)?,
            transmit: keys.take()?,
            amplifier: keys.take()?,
            channel: keys.take()?,
            ..Self::default()
        };
        builder.transmit.peaks = peaks
            .into_iter()
            .flatten()
            .last()
            .or(builder.transmit.peaks);
        refuse(
            "repeat",
            builder.transmit.repeat.is_some(),
            "send the data again",
        )?;
        refuse(
            "redundancy",
            builder.transmit.redundancy.is_some(),
            "code the data yourself",
        )?;
        keys.finish().map(|()| builder)
    }
}

/// Reads TOML lines with the keys `method`, `sparse`, `adc`, `distortion` and `clip_ratio`.
impl FromStr for CompensationOptions {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut keys = Flat::parse(text)?;
        let (receive, amplifier) = (receive(&mut keys)?, keys.take::<AmplifierConfig>()?);
        keys.finish()?;
        Ok(Self {
            amplifier: amplifier.load()?,
            ..receive.compensation(false)?
        })
    }
}

/// Reads a TOML line for each field.
impl FromStr for ChannelOptions {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut keys = Flat::parse(text)?;
        let options = keys.take()?;
        keys.finish().map(|()| options)
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct RepairKeys {
    method: Option<String>,
    neighbours: Option<usize>,
    regularisation: Option<f64>,
    band: Vec<f64>,
}

/// Reads a TOML line for each setting, with the keys of `unclip repair`'s flags.
impl FromStr for Repairer {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut keys = Flat::parse(text)?;
        let (signal, own) = (signal(&mut keys)?, keys.take::<RepairKeys>()?);
        keys.finish()?;
        let placement = SignalPlacement::resolve(None, &signal, &Tuning::default())?;
        let method = own.method.map(|name| name.parse()).transpose()?;
        let blind = Self::with_options(&RepairOptions {
            method: method.unwrap_or_default(),
            neighbours: own.neighbours,
            regularisation: own.regularisation,
            band: match own.band[..] {
                [] => None,
                [low, high] => Some(RepairOptions::band_between((low, high), placement.rate)?),
                _ => return Err(Error::setting("'band' needs two edges, the lower first")),
            },
        })?;
        match signal.waveform {
            Some(_) => blind.guided_by(&placement.waveform, &placement.front_end(AdcMethod::Auto)),
            None => Ok(blind),
        }
    }
}

fn signal(keys: &mut Flat<'_>) -> Result<Signal> {
    let signal: Signal = keys.take()?;
    #[cfg(feature = "runtime")]
    for (key, is_given) in [
        ("start", signal.start.is_some()),
        ("duration", signal.duration.is_some()),
        ("skip_bytes", signal.skip_bytes.is_some()),
        ("antennas", signal.antennas.is_some()),
    ] {
        refuse(key, is_given, "pass only those samples")?;
    }
    #[cfg(feature = "runtime")]
    refuse(
        "channel",
        signal.channel.is_some(),
        "give 'freq' and 'offset'",
    )?;
    Ok(signal)
}

fn receive(keys: &mut Flat<'_>) -> Result<Receive> {
    let sparse = keys.take_texts("sparse")?;
    let mut receive: Receive = keys.take()?;
    receive.sparse = sparse.into_iter().flatten().last().or(receive.sparse);
    let many = receive.threads.is_some_and(|threads| threads != 1);
    refuse("threads", many, "run a receiver on each thread")?;
    Ok(receive)
}

fn refuse(key: &str, given: bool, cure: &str) -> Result<()> {
    match given {
        true => Err(Error::setting(format!(
            "'{key}' is only for the command: {cure} instead"
        ))),
        false => Ok(()),
    }
}
