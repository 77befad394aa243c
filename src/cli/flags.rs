//! The library names a setting by its key, as in `'waveform_rate'`. At the terminal it is a flag.

use clap::Command;

/// Each quoted key, with the flag that it stands for.
pub(super) struct Flags(Vec<(String, String)>);

impl Flags {
    pub fn of(command: &Command) -> Self {
        let arguments = command.get_subcommands().flat_map(Command::get_arguments);
        let names = arguments.filter_map(|argument| argument.get_long());
        let pair = |name: &str| (format!("'{}'", name.replace('-', "_")), format!("--{name}"));
        Self(names.map(pair).collect())
    }

    pub fn spell(&self, text: String) -> String {
        self.0
            .iter()
            .fold(text, |text, (key, flag)| text.replace(key, flag))
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn only_keys_become_flags() {
        let flags = super::Flags::of(&crate::cli::Cli::command());
        assert_eq!(
            flags.spell("the radio's 'waveform_rate' needs 'rate', not `rate` or 'haste'".into()),
            "the radio's --waveform-rate needs --rate, not `rate` or 'haste'"
        );
    }
}
