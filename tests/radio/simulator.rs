//! Builds the simulated driver and the stand-ins for vendor libraries, and points a command at them
//! and at nothing else.

use std::collections::BTreeSet;
use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const SIMULATED: [&str; 1] = ["device.cpp"];
const STAND_INS: [&str; 3] = ["libairspy.cpp", "libhackrf.cpp", "librtlsdr.cpp"];
/// Debian's drivers for those libraries.
const REAL_DRIVERS: [&str; 3] = [
    "libairspySupport.so",
    "libHackRFSupport.so",
    "librtlsdrSupport.so",
];

/// Parts of `-ffast-math`, which as a whole would change the rounding of the process that loads it.
const FLAGS: &str = "-std=c++17 -O3 -Wall -Wextra -Werror -shared -fPIC -pthread \
    -ffinite-math-only -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno";

static MODULE: LazyLock<PathBuf> = LazyLock::new(|| build(&SIMULATED));

/// Hides the system's drivers, some of which search the network, and offers only `driver=sim`.
pub fn attach(command: &mut Command) -> &mut Command {
    command
        .env("SOAPY_SDR_ROOT", MODULE.with_file_name("empty"))
        .env("SOAPY_SDR_PLUGIN_PATH", &*MODULE)
}

/// Also offers the real drivers. The stand-ins are loaded first, so no call reaches a real radio.
#[allow(dead_code, reason = "the live benchmark needs only `attach`")]
pub fn attach_all(command: &mut Command) -> &mut Command {
    static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| build(&STAND_INS));
    static MODULES: LazyLock<OsString> = LazyLock::new(|| {
        let folder = Path::new(pkg_config("--variable=libdir").trim()).join("SoapySDR/modules0.8");
        let real = REAL_DRIVERS.map(|name| folder.join(name));
        assert!(
            real.iter().all(|module| module.exists()),
            "install soapysdr-module-airspy, soapysdr-module-hackrf and soapysdr-module-rtlsdr"
        );
        env::join_paths(real.iter().chain([&*MODULE])).unwrap()
    });
    // LD_PRELOAD splits at spaces, and the loader would carry on without the library.
    assert!(!LIBRARY.to_string_lossy().contains([' ', ':']));
    attach(command)
        .env("SOAPY_SDR_PLUGIN_PATH", &*MODULES)
        .env("LD_PRELOAD", &*LIBRARY)
}

fn pkg_config(question: &str) -> String {
    let answer = Command::new("pkg-config")
        .args(question.split(' '))
        .arg("SoapySDR")
        .output();
    String::from_utf8(answer.expect("pkg-config is needed").stdout).unwrap()
}

/// Compiles a shared library, unless that has been done since any source last changed.
fn build(names: &[&str]) -> PathBuf {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/radio/driver");
    let texts = fs::read_dir(&sources)
        .unwrap()
        .map(|file| fs::read(file.unwrap().path()).unwrap());
    let mut hasher = DefaultHasher::new();
    (texts.collect::<BTreeSet<_>>(), names, FLAGS).hash(&mut hasher);
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("simulated-radio");
    let library = folder.join(format!("sim-{:x}.so", hasher.finish()));
    fs::create_dir_all(folder.join("empty")).unwrap();
    // Tests may run in several processes.
    let turn = File::create(folder.join("lock")).unwrap();
    turn.lock().unwrap();
    if !library.exists() {
        let unfinished = folder.join("unfinished");
        let status = Command::new(env::var_os("CXX").unwrap_or("c++".into()))
            .args(FLAGS.split_whitespace())
            .args(names.iter().map(|name| sources.join(name)))
            .args(pkg_config("--cflags --libs").split_whitespace())
            .arg("-o")
            .arg(&unfinished)
            .status();
        assert!(status.expect("a C++ compiler is needed").success());
        fs::rename(unfinished, &library).unwrap();
    }
    library
}
