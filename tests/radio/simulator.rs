//! Builds the simulated driver, and points a command at it and at nothing else.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const SOURCES: [&str; 4] = [
    include_str!("driver/air.hpp"),
    include_str!("driver/device.cpp"),
    include_str!("driver/model.hpp"),
    include_str!("driver/streams.hpp"),
];

/// Parts of `-ffast-math`, which as a whole would change the rounding of the process that loads it.
const FLAGS: &str = "-std=c++17 -O3 -Wall -Wextra -Werror -shared -fPIC -pthread \
    -ffinite-math-only -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno";

static MODULE: LazyLock<PathBuf> = LazyLock::new(build);

/// Hides the system's drivers, some of which search the network, and offers only `driver=sim`.
pub fn attach(command: &mut Command) -> &mut Command {
    command
        .env("SOAPY_SDR_ROOT", MODULE.with_file_name("empty"))
        .env("SOAPY_SDR_PLUGIN_PATH", &*MODULE)
}

fn build() -> PathBuf {
    let mut hasher = DefaultHasher::new();
    (SOURCES, FLAGS).hash(&mut hasher);
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("simulated-radio");
    let module = folder.join(format!("sim-{:x}.so", hasher.finish()));
    fs::create_dir_all(folder.join("empty")).unwrap();
    // Tests may run in several processes.
    let turn = File::create(folder.join("lock")).unwrap();
    turn.lock().unwrap();
    if !module.exists() {
        let unfinished = folder.join("unfinished");
        let soapy = Command::new("pkg-config")
            .args(["--cflags", "--libs", "SoapySDR"])
            .output();
        let soapy = String::from_utf8(soapy.expect("pkg-config is needed").stdout).unwrap();
        let status = Command::new(std::env::var_os("CXX").unwrap_or("c++".into()))
            .args(FLAGS.split_whitespace())
            .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/radio/driver/device.cpp"))
            .args(soapy.split_whitespace())
            .arg("-o")
            .arg(&unfinished)
            .status();
        assert!(status.expect("a C++ compiler is needed").success());
        fs::rename(unfinished, &module).unwrap();
    }
    module
}
