//! The README and the tutorial do what they say, and no page has a dead link.
//! `tests/radio/manual.rs` runs the commands that need a radio.

use std::fs;
use std::path::Path;

use crate::scratch::Scratch;
use crate::transcript::{PAGES, read, shows, steps};

#[test]
fn the_commands_print_what_the_pages_show() {
    for page in PAGES {
        let scratch = Scratch::new();
        scratch.write("README.md", read("README.md"));
        let mut steps = steps(page);
        steps.retain(|step| !step.builds() && !step.needs_radio);
        assert!(steps.len() > 3, "{page} has lost its commands");
        for step in steps {
            step.check(&mut step.shell(&scratch.path("")));
        }
    }
}

#[test]
fn ci_runs_the_commands_that_build() {
    let script = read(".ci/run");
    let is_variable = |word: &&str| word.contains('=');
    let steps = PAGES.into_iter().flat_map(steps);
    for step in steps.filter(|step| step.builds()) {
        let runs_it = |line: &str| {
            let mut words = line.split_whitespace().skip_while(is_variable);
            step.command
                .split(' ')
                .all(|word| words.next() == Some(word))
        };
        assert!(script.lines().any(runs_it), "{}", step.command);
    }
}

#[test]
fn no_command_stands_in_the_prose_where_it_would_not_be_run() {
    for page in PAGES {
        for start in ["`unclip ", "`cargo ", "`pip "] {
            assert!(!prose(page).contains(start), "{start} in {page}");
        }
    }
}

#[test]
fn a_page_may_elide_and_round_but_not_miscount() {
    let printed = "sent\nframes: 200 good\nEVM -34.6 dB\n";
    assert!(shows("...\nframes: 200 ...\nEVM  -34.5 dB", printed));
    assert!(!shows("...\nframes: 199 good\n...", printed));
    assert!(!shows("...\nEVM -26.7 dB", printed));
    assert!(!shows("sent\nEVM -34.6 dB", printed));
    assert!(!shows("sent", printed));
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = vec!["README.md".to_owned(), "experiments/README.md".to_owned()];
    for entry in fs::read_dir(root.join("docs")).unwrap() {
        let page = format!("docs/{}", entry.unwrap().file_name().display());
        if page.ends_with(".md") {
            pages.push(page);
        }
    }
    let mut faults = Vec::new();
    for page in &pages {
        for after in prose(page).split("](").skip(1) {
            let link = after.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => Path::new(page).to_owned(),
                _ => Path::new(page).with_file_name(file),
            };
            let has_anchor = || anchors(target.to_str().unwrap()).contains(&anchor.to_owned());
            let found = root.join(&target).exists() && (anchor.is_empty() || has_anchor());
            if !found && !link.starts_with("https://") {
                faults.push(format!("{page}: {link}"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

/// A page without its fenced blocks.
fn prose(page: &str) -> String {
    read(page).split("```").step_by(2).collect()
}

/// The names that GitHub gives a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let is_kept = |c: &char| c.is_alphanumeric() || "-_ ".contains(*c);
    let anchor = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase();
        let kept: String = title.chars().filter(is_kept).collect();
        kept.replace(' ', "-")
    };
    let prose = prose(page);
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor).collect()
}
