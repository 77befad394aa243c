//! `unclip completions`.

use clap::builder::PossibleValuesParser;
use clap::{Arg, Command, ValueHint};
use clap_complete::Shell;

use crate::impair::Distortion;
use crate::waveform::Waveform;

/// The script that completes `command`, with the values of each flag.
pub(super) fn script(command: Command, shell: Shell) -> String {
    let mut command = command.mut_subcommands(|job| job.mut_args(offer_values));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "unclip", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// Flags take more spellings than are offered, so the parsers that run have no list of values.
fn offer_values(arg: Arg) -> Arg {
    let Some(flag) = arg.get_long().filter(|_| arg.get_action().takes_values()) else {
        return arg;
    };
    let owned = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
    let names: Vec<String> = match flag {
        "waveform" => owned(Waveform::NAMES),
        "radio" | "tx-radio" => owned(&["hackrf", "rtl-sdr", "usrp", "any"]),
        "gain" => owned(&["auto"]),
        "distortion" => [owned(&["none"]), listed("?".parse::<Distortion>())].concat(),
        _ => {
            let alone = Command::new("unclip").arg(arg.clone());
            listed(alone.try_get_matches_from(["unclip", &format!("--{flag}=?")]))
        }
    };
    if !names.is_empty() {
        // clap keeps only static names, and the process ends once the script is printed.
        let names = names.into_iter().map(|name| &*name.leak());
        arg.value_parser(PossibleValuesParser::new(names))
    } else if arg.get_value_hint() == ValueHint::Unknown {
        // Or else the shell would offer files for a number.
        arg.value_hint(ValueHint::Other)
    } else {
        arg
    }
}

/// The names that a parser lists when it refuses one. Asking it keeps each list in one place.
fn listed<T>(refusal: Result<T, impl ToString>) -> Vec<String> {
    let message = refusal.err().map(|e| e.to_string()).unwrap_or_default();
    let list = message
        .split_once("(valid: ")
        .and_then(|(_, rest)| rest.split_once(')'));
    list.map_or(Vec::new(), |(list, _)| {
        list.split(", ").map(Into::into).collect()
    })
}
