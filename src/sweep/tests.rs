//! Experiments against closed forms.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::{Experiment, Metric, Point};
use crate::Result;

fn parse(text: &str) -> Result<Experiment> {
    Experiment::parse(text, "trial.toml".as_ref())
}

fn run_on(threads: usize, experiment: &Experiment) -> Vec<Point> {
    let threads = NonZeroUsize::new(threads).unwrap();
    let measure = |index| experiment.measure(index, threads, |_| ControlFlow::Continue(()));
    (0..experiment.points())
        .map(|index| measure(index).unwrap().unwrap())
        .collect()
}

fn values(text: &str, metric: Metric) -> Vec<f64> {
    let points = run_on(2, &parse(text).unwrap());
    points
        .iter()
        .map(|point| point.value(metric).unwrap())
        .collect()
}

/// The Eb/N0 in dB at which Gray-coded square QAM has a bit error rate of 1e-3 in white noise.
fn closed_form(bits: f64) -> f64 {
    let size = bits.exp2();
    let ber = |db: &f64| {
        let distance = (1.5 * bits * 10f64.powf(db / 10.0) / (size - 1.0)).sqrt();
        2.0 / bits * (1.0 - size.sqrt().recip()) * libm::erfc(distance)
    };
    (0..3000)
        .map(|step| f64::from(step) / 100.0)
        .find(|db| ber(db) <= 1e-3)
        .unwrap()
}

fn excess_over_closed_form(link: &str, frames: usize) -> Vec<f64> {
    let text = format!(
        "axis = {{ key = 'modulation', values = ['qpsk', 'qam16', 'qam64'] }}
         stop.max_frames = {frames}
         [link]
         search.find = 'ebn0'
         {link}"
    );
    let needed = values(&text, Metric::Required).into_iter();
    needed
        .zip([2.0, 4.0, 6.0])
        .map(|(db, bits)| db - closed_form(bits))
        .collect()
}

#[test]
fn with_the_channel_known_the_link_is_within_a_tenth_of_a_db_of_theory() {
    let excess = excess_over_closed_form("symbols = 16\nmethod = 'none'", 200);
    assert!(excess.iter().all(|db| db.abs() < 0.1), "{excess:?}");
}

#[test]
fn the_whole_receiver_is_within_one_db_of_theory() {
    let excess = excess_over_closed_form("level = 'receiver'", 40);
    assert!(
        excess.iter().all(|db| (-0.2..1.0).contains(db)),
        "{excess:?}"
    );
}

#[test]
fn rayleigh_fading_follows_its_closed_form() {
    let text = "stop = { errors = 1e9, max_frames = 20000 }
                [link]
                waveform = 'native64'
                modulation = 'qpsk'
                method = 'none'
                ebn0 = 10
                channel.rayleigh = 4";
    let ratio = values(text, Metric::Ber)[0] / (0.5 - 0.5 * (10f64 / 11.0).sqrt());
    // Four standard deviations.
    assert!((ratio - 1.0).abs() < 0.03, "{ratio}");
}

#[test]
fn evm_rate_and_papr_follow_their_closed_forms() {
    let text = "stop = { errors = 1e9, max_frames = 8000 }
                [link]
                tones = { fft_size = 256, guard = 0, null_dc = false, pilots = 0 }
                method = 'none'
                channel.snr = 20";
    let point = &run_on(2, &parse(text).unwrap())[0];
    let papr = 10.0 * (-(1.0 - 0.999f64.powf(1.0 / 256.0)).ln()).log10();
    for (metric, expected, tolerance) in [
        (Metric::Evm, -20.0, 0.02),
        (Metric::Rate, 101f64.log2(), 1e-3),
        (Metric::Papr, papr, 0.4),
    ] {
        let value = point.value(metric).unwrap();
        assert!((value - expected).abs() < tolerance, "{metric:?}: {value}");
    }
}

#[test]
fn the_counts_do_not_depend_on_the_number_of_threads() {
    let text = "stop = { errors = 300, min_frames = 9, max_frames = 200 }
                link = { distortion = 'clipper', clip_ratio = 1.4, channel = { snr = 20, rayleigh = 3 } }
                curve = [{ method = 'wiht' }, { method = 'auto' }, { level = 'receiver', frame_bytes = 300 }]";
    let experiment = parse(text).unwrap();
    let counts = |threads| {
        let points = run_on(threads, &experiment);
        points
            .iter()
            .map(|p| (p.count(Metric::Ber), p.value(Metric::Evm)))
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(1), counts(5));
}

#[test]
fn the_baselines_bracket_a_method() {
    let text = "stop = { errors = 1e9, max_frames = 100 }
                link = { modulation = 'qam64', distortion = 'clipper', clip_ratio = 1.7, channel.snr = 30 }
                curve = [{ method = 'none' }, { method = 'wiht' }, { baseline = 'oracle' }, { baseline = 'unclipped' }]";
    let points = run_on(2, &parse(text).unwrap());
    let evm: Vec<_> = points
        .iter()
        .map(|point| point.value(Metric::Evm).unwrap())
        .collect();
    assert!(evm[..3].is_sorted_by(|a, b| a > b), "{evm:?}");
    assert!((evm[2] - evm[3]).abs() < 1.0, "{evm:?}");
    assert!((0.95..=1.0).contains(&points[1].value(Metric::TonesRight).unwrap()));
}

#[test]
fn saturation_of_a_real_signal_is_repaired() {
    let text = "stop = { errors = 1e9, max_frames = 500 }
                curve = [{}, { repair = {} }]
                [link]
                tones = { fft_size = 32, guard = 7, pilots = 0 }
                real = true
                method = 'none'
                channel.adc_ratio = 2";
    let evm = values(text, Metric::Evm);
    assert!(
        (-23.0..-19.0).contains(&evm[0]) && evm[1] < evm[0] - 10.0,
        "{evm:?}"
    );
}

#[test]
fn a_search_keeps_to_a_leakage_limit_at_a_price() {
    let text = "stop.max_frames = 40
                curve = [{}, { search.max_leakage = -40 }, { search.max_leakage = -90 }]
                [link]
                symbols = 8
                method = 'none'
                distortion = 'limiter'
                search = { find = 'peak_snr', clip_ratio = [0.5, 2.5] }";
    let points = run_on(2, &parse(text).unwrap());
    let [needed, leakage] = [Metric::Required, Metric::Leakage].map(|metric| {
        points
            .iter()
            .map(|p| p.value(metric).unwrap())
            .collect::<Vec<_>>()
    });
    // 16-QAM needs 16.5 dB on a tone. At a drive of 1.64 the distortion, at -23.2 dB, adds 1.1 dB
    // to that, the gain 0.3 dB and the peak 4.3 dB, and 216 tones of 256 take 0.7 dB away.
    assert!((needed[0] - 21.5).abs() < 0.5, "{needed:?}");
    assert!(
        needed[1] > needed[0] + 0.5 && (leakage[1] + 40.0).abs() < 1.5,
        "{needed:?} {leakage:?}"
    );
    assert_eq!(needed[2], f64::INFINITY);
}

#[test]
fn a_curve_replaces_keys_however_they_are_spelt() {
    let text = "axis = { key = 'Channel.SNR', from = 0.1, to = 0.3, step = 0.1 }
                stop.max_frames = 20
                link = { METHOD = 'cancel', channel.taps = [1] }
                curve = { label = 'a, \"b\"', Method = 'none' }";
    let experiment = parse(text).unwrap();
    let rows: Vec<_> = run_on(1, &experiment)
        .iter()
        .map(|p| experiment.csv_row(p))
        .collect();
    assert!(
        rows.len() == 3 && rows[2].starts_with("\"a, \"\"b\"\"\",0.3,"),
        "{rows:?}"
    );
    assert_eq!(
        rows[0].matches(',').count(),
        experiment.csv_header().matches(',').count() + 1
    );
}

#[test]
fn a_converter_is_undone_at_symbol_level_too() {
    let experiment = "axis = { key = 'adc', values = ['none', 'auto'] }\nstop.max_frames = 4\n\
        [link]\nmodulation = 'qam64'\nsymbols = 10\nchannel = { snr = 30, adc_ratio = 1.2 }";
    let [plain, undone] = values(experiment, Metric::Ber)[..] else {
        panic!("there are two points");
    };
    assert!(plain > 0.05 && undone < 1e-3, "{plain} {undone}");
}

#[test]
fn a_blocker_costs_frames_only_once_it_saturates_the_adc() {
    let experiment = "axis = { key = 'channel.adc_ratio', values = [5, 0.5] }\nstop.max_frames = 4\n\
        [link]\nlevel = 'receiver'\nframe_bytes = 200\nmethod = 'none'\nadc = 'none'\n\
        oversampling = 2.5\noffset = -0.5\nchannel = { snr = 30, blocker = { level = 10, offset = 0.7 } }";
    assert_eq!(values(experiment, Metric::Fer), [0.0, 1.0]);
}

#[test]
fn a_search_for_a_frame_error_rate_keeps_to_the_links_leakage() {
    let experiment = "stop.max_frames = 10\n[link]\nlevel = 'receiver'\nframe_bytes = 200\nmethod = 'none'\n\
        distortion = 'limiter'\nmax_leakage = -40\nmax_evm = -30\nsearch = { find = 'snr', fer = 0.5 }";
    // Uncoded 16-QAM loses half of such frames at a bit error rate of 4e-4, or 16.5 dB here.
    let required = values(experiment, Metric::Required)[0];
    assert!((15.7..17.7).contains(&required), "{required}");
    assert!((-44.0..=-40.0).contains(&values(experiment, Metric::Leakage)[0]));
}

#[test]
fn experiments_that_cannot_run_are_refused() {
    let cases = [
        ("[link]\n\nmethd = 'none'", "line 3"),
        ("axis = { key = 'clip_ration', values = [1] }", "clip_ratio"),
        (
            "axis = { key = 'ebn0', from = 0, to = 1e9, step = 1 }",
            "4096",
        ),
        (
            "axis = { key = 'ebn0', from = 0, to = 1, step = 0 }",
            "never reaches",
        ),
        ("link = { ebn0 = 3, channel.snr = 3 }", "one of"),
        ("link.code = '1/2'", "needs level"),
        ("link.channel.spur.level = 0", "`channel.spur` needs level"),
        (
            "link = { level = 'receiver', channel.blocker = {} }",
            "edge of the band",
        ),
        ("link.peak_snr = 20", "needs a distortion"),
        ("link.known_amplifier = true", "needs a distortion"),
        ("link.real = true", "mirrored"),
        ("link.symbols = 0", "symbols"),
        (
            "link = { method = 'l1', sparse.tones = 'reserved' }",
            "reserved",
        ),
        ("stop.max_frames = 0", "max_frames"),
        ("version = 3", "version"),
    ];
    for (text, clue) in cases {
        let error = parse(text).unwrap_err();
        assert!(
            error.is_usage() && error.to_string().contains(clue),
            "{error}"
        );
    }
}

#[test]
fn every_experiment_in_the_repository_loads() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let entries = root
        .join("experiments")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    // This one needs a model that its user fits first.
    let experiments = entries.filter(|path| path.extension() == Some("toml".as_ref()));
    let own = experiments.filter(|path| !path.ends_with("measured-amplifier.toml"));
    for path in own.chain([root.join("tests/samples/v1/experiment.toml")]) {
        assert!(
            Experiment::load(&path).unwrap().points() > 1,
            "{}",
            path.display()
        );
    }
}
