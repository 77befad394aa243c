//! Help, completions, and the refusal of bad usage.

use crate::scratch::Scratch;

const REFERENCE: &str = include_str!("../../docs/reference.md");

#[test]
fn completions_name_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Scratch::new().ok(&format!("completions {shell}"));
        assert!(script.text().contains("clip-ratio"), "{shell}");
    }
}

#[test]
fn the_reference_names_every_command_flag_and_record_key() {
    let scratch = Scratch::new();
    let overview = scratch.ok("--help");
    let listing = overview.text().split("Commands:\n").nth(1).unwrap();
    let entries = listing.lines().take_while(|line| !line.is_empty());
    let commands = entries.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let mut wanted = Vec::new();
    for command in commands.filter(|command| !["", "help"].contains(command)) {
        wanted.push(format!("`unclip {command}"));
        let help = scratch.ok(&format!("{command} --help"));
        let words = help
            .text()
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
        wanted.extend(
            words
                .filter(|word| word.starts_with("--"))
                .map(|flag| format!("`{flag}`")),
        );
    }
    let records = scratch.ok("loopback --frames - --frame-bytes 1").records();
    wanted.extend(
        records[0]
            .as_object()
            .unwrap()
            .keys()
            .map(|key| format!("`{key}`")),
    );
    assert!(wanted.len() > 100, "the help was not understood");
    wanted.retain(|name| !REFERENCE.contains(name));
    assert!(wanted.is_empty(), "docs/reference.md lacks {wanted:?}");
}

#[test]
fn a_stray_config_toml_is_not_read() {
    let scratch = Scratch::new();
    scratch.write("config.toml", "log_level = \"chatty\"\nbuffer_size = -1\n");
    scratch.write("data", "hello");
    let run = scratch.ok("tx data --out air.cf32 --quiet");
    assert!(run.stderr.is_empty() && run.stdout.is_empty());
    assert_eq!(scratch.ok("rx air.cf32 --out -").text(), "hello");
}

#[test]
fn bad_usage_is_named_and_leaves_nothing_behind() {
    let scratch = Scratch::new();
    scratch.write("data", "hello");
    scratch.ok("tx data --out air.cf32");
    scratch.write("long.toml", "fft_size = 64\nprefix = 100\n");
    for (arguments, cause) in [
        ("tx absent --out x", "absent"),
        ("tx . --out x", "folder"),
        ("tx data", "--out"),
        ("tx data --out data", "is an input"),
        ("tx data --out no/such/x", "no/such/x"),
        ("tx data --out x --modulation qam17", "qam17"),
        ("tx data --out x --waveform wifi --code none", "no rate"),
        ("tx data --out x --waveform long.toml", "prefix"),
        ("tx data --out x --frame-bytes 0", "--frame-bytes"),
        ("tx data --out x --frame-bytes 1G", "--frame-bytes"),
        ("tx data --out x --frame-bytes -1", "--frame-bytes"),
        ("tx data --out x --clip-ratio 1", "distortion"),
        (
            "tx data --out x --distortion rapp --clip-ratio 0",
            "clipping ratio",
        ),
        ("tx data --out x --snr nan", "--snr"),
        ("tx - --out x --repeat 2", "pipe"),
        ("rx", "input"),
        ("rx absent.cf32 --out x", "absent.cf32"),
        ("rx air.cf32 --out x --waveform wify", "wifi"),
        ("rx air.cf32 --out x --method magic", "magic"),
        ("rx air.cf32 --out x --threads 0", "--threads"),
        ("rx air.cf32 --out x --offset 1M", "--rate"),
        ("rx air.cf32 --out x --rate -5", "rate"),
        ("rx air.cf32 --out x --rate 1e300", "to 1e12"),
        (
            "rx air.cf32 --out x --rate 1M --offset 400k",
            "does not fit",
        ),
        ("rx air.cf32 --out x --pcap y", "wifi"),
        ("rx air.cf32 --out x --frames ./x", "same file"),
        ("rx air.cf32 --out - --frames -", "standard output"),
    ] {
        scratch.refuses(arguments, cause);
        assert_eq!(
            scratch.path("").read_dir().unwrap().count(),
            3,
            "{arguments}"
        );
    }
}

#[test]
fn the_short_help_leaves_the_channel_model_to_the_long_one() {
    let scratch = Scratch::new();
    let [short, long] = ["tx -h", "tx --help"].map(|help| scratch.ok(help).text().to_owned());
    assert!(
        short.contains("--radio") && short.contains("--snr <") && !short.contains("--rayleigh")
    );
    assert!(long.contains("--rayleigh"));
}
