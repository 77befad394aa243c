//! Builds the simulated driver and the stand-ins for vendor libraries, and points a command at them
//! and at nothing else.

use std::collections::BTreeSet;
use std::env;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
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

static MODULE: LazyLock<PathBuf> = LazyLock::new(|| build(&SIMULATED, "SoapySDR"));

/// Hides the system's drivers, some of which search the network, and offers only `driver=sim`.
pub fn attach(command: &mut Command) -> &mut Command {
    command
        .env("SOAPY_SDR_ROOT", MODULE.with_file_name("empty"))
        .env("SOAPY_SDR_PLUGIN_PATH", &*MODULE)
}

/// Also offers the real drivers. The stand-ins are loaded first, so no call reaches a real radio.
#[allow(dead_code, reason = "the live benchmark needs only `attach`")]
pub fn attach_all(command: &mut Command) -> &mut Command {
    static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| build(&STAND_INS, "SoapySDR"));
    preload(command, &REAL_DRIVERS, &LIBRARY)
}

/// The same with the real SoapyUHD in their place. It could search a network, so the command gets one of its own.
#[allow(dead_code, reason = "the live benchmark needs only `attach`")]
pub fn with_usrp(command: &Command) -> Command {
    static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| build(&["libuhd.cpp"], "SoapySDR uhd"));
    let mut isolated = Command::new("unshare");
    isolated
        .args(["--map-root-user", "--net", "env"])
        .arg(format!("LD_PRELOAD={}", LIBRARY.display()))
        .arg(command.get_program())
        .args(command.get_args())
        .current_dir(command.get_current_dir().unwrap())
        // UHD prints its own greeting.
        .env("UHD_LOG_CONSOLE_LEVEL", "warning")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    // Only a process of one thread can enter a namespace, and UHD starts some as it is loaded.
    preload(&mut isolated, &["libuhdSupport.so"], &LIBRARY).env_remove("LD_PRELOAD");
    isolated
}

/// Whether this machine lets a user make a network namespace. It says so if not.
#[allow(dead_code, reason = "the live benchmark needs only `attach`")]
pub fn can_isolate() -> bool {
    static ALLOWED: LazyLock<bool> = LazyLock::new(|| {
        let trial = Command::new("unshare")
            .args(["--map-root-user", "--net", "true"])
            .status();
        trial.is_ok_and(|status| status.success())
    });
    if !*ALLOWED {
        eprintln!(
            "skipped: the real SoapyUHD is run only in a network namespace, and none can be made"
        );
    }
    *ALLOWED
}

fn preload<'a>(command: &'a mut Command, drivers: &[&str], library: &Path) -> &'a mut Command {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        Path::new(pkg_config("--variable=libdir SoapySDR").trim()).join("SoapySDR/modules0.8")
    });
    let real: Vec<_> = drivers.iter().map(|name| FOLDER.join(name)).collect();
    assert!(
        real.iter().all(|module| module.exists()),
        "install soapysdr-module-airspy, -hackrf, -rtlsdr and -uhd"
    );
    // LD_PRELOAD splits at spaces, and the loader would carry on without the library.
    assert!(!library.to_string_lossy().contains([' ', ':']));
    attach(command)
        .env(
            "SOAPY_SDR_PLUGIN_PATH",
            env::join_paths(real.iter().chain([&*MODULE])).unwrap(),
        )
        .env("LD_PRELOAD", library)
}

fn pkg_config(question: &str) -> String {
    let answer = Command::new("pkg-config")
        .args(question.split(' '))
        .output();
    String::from_utf8(answer.expect("pkg-config is needed").stdout).unwrap()
}

/// Compiles a shared library, unless that has been done since any source last changed.
fn build(names: &[&str], packages: &str) -> PathBuf {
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
        if packages.contains("uhd") {
            let header = Command::new("sh")
                .arg(sources.join("refusing.sh"))
                .output()
                .unwrap();
            assert!(header.status.success(), "install libuhd-dev");
            fs::write(folder.join("refusing.hpp"), header.stdout).unwrap();
        }
        let status = Command::new(env::var_os("CXX").unwrap_or("c++".into()))
            .arg("-isystem")
            .arg(&folder)
            .args(FLAGS.split_whitespace())
            .args(names.iter().map(|name| sources.join(name)))
            .args(pkg_config(&format!("--cflags --libs {packages}")).split_whitespace())
            .arg("-o")
            .arg(&unfinished)
            .status();
        assert!(
            status.expect("a C++ compiler is needed").success(),
            "{names:?} did not build: install the packages that docs/radios.md lists for the tests"
        );
        fs::rename(unfinished, &library).unwrap();
    }
    library
}
