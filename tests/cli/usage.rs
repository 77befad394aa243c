//! Help, completions, and the refusal of bad usage.

use crate::Scratch;

#[test]
fn completions_name_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Scratch::new().ok(&format!("completions {shell}"));
        assert!(script.text().contains("quiet"), "{shell}");
    }
}

#[test]
fn a_stray_config_toml_is_not_read() {
    let scratch = Scratch::new();
    scratch.write("config.toml", "log_level = \"chatty\"\nbuffer_size = -1\n");
    assert!(scratch.ok("completions bash").stderr.is_empty());
}
