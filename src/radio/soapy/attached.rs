//! Finding radios, and naming each so that it can be found again.

use super::profile::{Arguments, Profile};
use super::{Radio, log};
use crate::{Error, Result, settings};

/// The arguments by which drivers tell their radios apart, the surest first. A Pluto's `uri` leads,
/// since one that is reached by both USB and IP is listed twice.
const IDENTITIES: [&str; 5] = ["uri", "serial", "addr", "hostname", "device_id"];

/// A radio that a driver has found.
#[derive(Clone, Debug)]
pub(crate) struct Attached {
    pub(super) args: Arguments,
    /// What to give [`Radio::open`] for this radio alone.
    pub selector: String,
}

impl Attached {
    /// The radios that a selector matches.
    pub fn list(selector: &str) -> Result<Vec<Self>> {
        log::capture();
        let asked = Profile::select(selector)?.args;
        let found = soapysdr::enumerate(asked.to_soapy())
            .map_err(|error| Error::Run(format!("searching for radios: {}", error.message)))?;
        let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
        let found = found
            .iter()
            .map(|args| Arguments(args.iter().map(owned).collect()));
        // SoapySDR's audio driver offers every sound card as a radio.
        let wanted = |args: &Arguments| args.driver() != "audio" || asked.driver() == "audio";
        Ok(Self::tell_apart(
            found.filter(wanted).collect(),
            selector,
            &asked,
        ))
    }

    /// The one radio that a selector matches.
    pub fn only(selector: &str) -> Result<Self> {
        match &Self::list(selector)?[..] {
            [only] => Ok(only.clone()),
            // The HackRF driver leaves a radio that it cannot open out of its list.
            [] => Err(Error::setting(format!(
                "no radio matches {}: either none is attached, or it is busy in another program \
                 and its driver hides it; `unclip radios` lists those that are free",
                settings::quoted(selector)
            ))),
            several => {
                let line = |one: &Self| format!("\n  'radio' {}  ({})", one.quoted(), one.label());
                let lines: String = several.iter().map(line).collect();
                let count = several.len();
                Err(Error::setting(format!(
                    "{count} radios match; choose one:{lines}"
                )))
            }
        }
    }

    /// Gives each a selector of its own, and leaves out those that can have none.
    fn tell_apart(found: Vec<Arguments>, selector: &str, asked: &Arguments) -> Vec<Self> {
        let mut radios: Vec<Self> = Vec::new();
        for args in &found {
            let mut selector = match (selector, Profile::for_driver(args.driver())) {
                _ if !asked.driver().is_empty() => selector.to_owned(),
                ("any", Some((preset, _))) => preset.to_owned(),
                ("any", None) => format!("driver={}", args.driver()),
                _ => format!("{selector},driver={}", args.driver()),
            };
            // Most RTL-SDRs have the serial 00000001. Their newer drivers also take an index.
            let twins = found
                .iter()
                .filter(|other| identity(other) == identity(args));
            let index = args.get("index").filter(|_| twins.count() > 1);
            for (key, value) in identity(args)
                .into_iter()
                .chain(index.map(|n| ("index", n)))
            {
                if asked.get(key) != Some(value) {
                    selector += &format!(",{key}={value}");
                }
            }
            match radios.iter().find(|radio| radio.selector == selector) {
                Some(first) => first.warn_of_twin(),
                None => radios.push(Self {
                    args: args.clone(),
                    selector,
                }),
            }
        }
        radios
    }

    fn warn_of_twin(&self) {
        let cure = match self.args.driver() {
            "rtlsdr" => {
                "attach one alone, and give it a serial of its own with `rtl_eeprom -s 00000002`"
            }
            _ => "unplug the first",
        };
        tracing::warn!(
            "another radio has the same serial as {}, and the driver can open only the first; \
             to use the other, {cure}",
            self.label()
        );
    }

    pub fn label(&self) -> &str {
        self.args.get("label").unwrap_or(self.args.driver())
    }

    /// The selector as one word of a shell command.
    pub fn quoted(&self) -> String {
        let plain = |c: char| c.is_ascii_alphanumeric() || "=,.:/_-%@+".contains(c);
        match self.selector.chars().all(plain) {
            true => self.selector.clone(),
            false => format!("'{}'", self.selector.replace('\'', r"'\''")),
        }
    }

    /// Opens this one of the radios that `selector` matches.
    pub fn open(&self, selector: &str) -> Result<Radio> {
        Radio::open_attached(self.clone(), Profile::select(selector)?)
    }
}

/// The first identity that has a value, or else a blank one, which still excludes other radios.
fn identity(args: &Arguments) -> Option<(&'static str, &str)> {
    let present = IDENTITIES
        .into_iter()
        .filter_map(|key| Some((key, args.get(key)?)));
    present.min_by_key(|(_, value)| value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selectors(found: &[&str]) -> Vec<String> {
        let found = found
            .iter()
            .map(|args| args.to_string().try_into().unwrap());
        let radios = Attached::tell_apart(found.collect(), "any", &Arguments::default());
        radios.iter().map(Attached::quoted).collect()
    }

    #[test]
    fn each_radio_gets_a_selector_of_its_own() {
        assert_eq!(
            selectors(&[
                "driver=plutosdr,uri=usb:1.2.5,serial=7",
                "driver=plutosdr,uri=ip:pluto.local,serial=7",
                "driver=uhd,serial=,addr=192.168.10.2",
                "driver=rtlsdr,serial=1,index=0",
                "driver=rtlsdr,serial=1,index=1",
                "driver=rtlsdr,serial=it's new,index=2",
                "driver=rtlsdr,serial=,index=3",
            ]),
            [
                "driver=plutosdr,uri=usb:1.2.5",
                "driver=plutosdr,uri=ip:pluto.local",
                "usrp,addr=192.168.10.2",
                "rtl-sdr,serial=1,index=0",
                "rtl-sdr,serial=1,index=1",
                r"'rtl-sdr,serial=it'\''s new'",
                "rtl-sdr,serial=",
            ]
        );
    }
}
