//! The commands of a Markdown page, and what it says that they print.
//!
//! A `sh` block has a command on each line. In a `console` block a command follows `$ `, and its
//! output follows it. There, `...` stands for any lines, or within a line for any words.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

/// The pages whose every command is run.
pub const PAGES: [&str; 2] = ["README.md", "docs/tutorial.md"];
/// How far a decimal may be from the page's, as a share of it. Instruction sets round differently.
const TOLERANCE: f64 = 0.05;

pub struct Step {
    pub command: String,
    /// Whether any command of its block uses a radio.
    pub needs_radio: bool,
    output: Option<Vec<String>>,
}

/// A file of the repository.
pub fn read(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

pub fn steps(page: &str) -> Vec<Step> {
    steps_in(&read(page))
}

pub fn steps_in(text: &str) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for block in text.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        let step = |line: &str, output| Step {
            command: line.split(" #").next().unwrap().trim().to_owned(),
            needs_radio: body.contains("--radio") || body.contains("unclip radios"),
            output,
        };
        for line in body.lines() {
            match (language, line.strip_prefix("$ ")) {
                ("sh", _) if line.is_empty() || line.starts_with('#') => {}
                ("sh", _) => steps.push(step(line, None)),
                ("console", Some(command)) => steps.push(step(command, Some(Vec::new()))),
                ("console", None) => {
                    let output = steps.last_mut().and_then(|step| step.output.as_mut());
                    output.expect("output before any command").push(line.into());
                }
                _ => panic!("nothing runs a {language:?} block"),
            }
        }
    }
    steps
}

impl Step {
    /// Whether it builds the project, which a test cannot do.
    pub fn builds(&self) -> bool {
        self.command.starts_with("cargo ") || self.command.starts_with("pip ")
    }

    /// A shell that runs the command in `folder`, on this build's binary.
    pub fn shell(&self, folder: &Path) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_unclip")).parent().unwrap();
        let inherited = env::var_os("PATH").unwrap();
        let path = [binaries.to_owned()]
            .into_iter()
            .chain(env::split_paths(&inherited));
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &format!("exec 2>&1; {}", self.command)])
            .env("PATH", env::join_paths(path).unwrap())
            .current_dir(folder)
            .stdin(Stdio::null());
        shell
    }

    /// Runs `shell`, insists that it does what the page says, and returns what it printed.
    pub fn check(&self, shell: &mut Command) -> String {
        let run = shell.output().unwrap();
        let printed = String::from_utf8(run.stdout).unwrap();
        let context = format!("$ {}\n{printed}", self.command);
        let shown = self.output.as_deref();
        let fails = shown.is_some_and(|lines| lines.iter().any(|l| l.starts_with("error: ")));
        assert_eq!(run.status.success(), !fails, "{context}");
        // A radio may overflow or underflow on a loaded machine.
        assert!(
            self.needs_radio || !printed.contains("warning: "),
            "{context}"
        );
        if let Some(shown) = shown {
            let page = shown.join("\n");
            assert!(shows(&page, &printed), "{context}\nThe page has:\n{page}");
        }
        printed
    }
}

/// Whether `page` is a fair copy of `printed`.
pub fn shows(page: &str, printed: &str) -> bool {
    let same_line = |shown: &str, line: &str| {
        let shown: Vec<_> = shown.split_whitespace().collect();
        let words: Vec<_> = line.split_whitespace().collect();
        matches(&shown, &words, same_word)
    };
    let shown: Vec<_> = page.lines().collect();
    let lines: Vec<_> = printed.lines().collect();
    matches(&shown, &lines, same_line)
}

/// Compares item by item. A `...` in `shown` stands for any number of items.
fn matches(shown: &[&str], items: &[&str], same: fn(&str, &str) -> bool) -> bool {
    match (shown, items) {
        ([], _) => items.is_empty(),
        (["...", rest @ ..], _) => (0..=items.len()).any(|n| matches(rest, &items[n..], same)),
        ([first, rest @ ..], [item, later @ ..]) => same(first, item) && matches(rest, later, same),
        (_, []) => false,
    }
}

/// Decimals need only be close. Counts and all other words must be equal.
fn same_word(shown: &str, word: &str) -> bool {
    let decimal = |text: &str| {
        let number = text.trim_end_matches(['%', ',', ';']);
        number.parse::<f64>().ok().filter(|_| number.contains('.'))
    };
    match (decimal(shown), decimal(word)) {
        (Some(shown), Some(value)) => (value - shown).abs() <= TOLERANCE * shown.abs(),
        _ => shown == word,
    }
}
