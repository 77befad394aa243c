//! `unclip sweep`.

use crate::scratch::Scratch;

const SAMPLE: &str = include_str!("../samples/v1/experiment.toml");

fn text(scratch: &Scratch, name: &str) -> String {
    String::from_utf8(scratch.read(name)).unwrap()
}

#[test]
fn gives_a_table_a_csv_and_a_plot() {
    let scratch = Scratch::new();
    scratch.write("two.toml", SAMPLE);
    let run = scratch.ok("sweep two.toml");
    assert_eq!(
        run.text()
            .lines()
            .filter(|line| line.starts_with("linear"))
            .count(),
        2
    );
    let csv = text(&scratch, "two.csv");
    assert!(csv.starts_with("curve,clip_ratio,ber,ber_low,ber_high,") && csv.lines().count() == 5);
    let svg = text(&scratch, "two.svg");
    assert!(svg.contains("A clipper &lt;at&gt; two drives") && svg.contains("bit error rate"));
    assert!(svg.contains("clipping ratio") && !svg.contains("clip_ratio"));
    // Only the first curve has circles: on its two points and in the legend.
    assert_eq!(svg.matches("<circle").count(), 3);

    assert_eq!(scratch.ok("sweep two.toml --threads 7").text(), run.text());
    assert_ne!(scratch.ok("sweep two.toml --seed 6").text(), run.text());
    scratch.refuses("sweep two.toml --csv two.toml", "two.toml");
}

#[test]
fn the_axis_takes_a_label() {
    let scratch = Scratch::new();
    scratch.write(
        "one.toml",
        SAMPLE.replace("[axis]", "[axis]\nlabel = 'input back-off'"),
    );
    assert!(
        scratch
            .ok("sweep one.toml --svg -")
            .text()
            .contains("input back-off")
    );
}

#[test]
fn band_limited_repair_is_exact_on_symbols_with_few_saturated_values() {
    let scratch = Scratch::new();
    let experiment = "metrics = ['ber']
        stop = { errors = 1e9, max_frames = 3000 }
        curve = [{ label = 'all' }, { label = 'few', max_saturated = 3 }]
        [link]
        tones = { fft_size = 32, guard = 7, pilots = 0 }
        modulation = 'qam64'
        method = 'none'
        real = true
        channel.adc_ratio = 1.5
        repair = { nearest = true, neighbours = 10, regularisation = 1e-9, band = [0, 8] }";
    scratch.write("few.toml", experiment);
    scratch.ok("sweep few.toml");
    let csv = text(&scratch, "few.csv");
    let rate = |line: &str| line.split(',').nth(2).unwrap().parse::<f64>().unwrap();
    let rates: Vec<_> = csv.lines().skip(1).map(rate).collect();
    assert!(rates[0] > 1e-3 && rates[1] == 0.0, "{rates:?}");

    scratch.write("none.toml", experiment.replace("= 1.5", "= 0.1"));
    scratch.refuses("sweep none.toml", "max_saturated");
}

#[test]
fn any_metric_can_be_plotted_even_with_nothing_to_show() {
    let scratch = Scratch::new();
    for metric in ["ccdf", "evm", "time", "required", "tones_right", "leakage"] {
        scratch.write(
            "one.toml",
            SAMPLE.replace("\"ber\"", &format!("\"{metric}\"")),
        );
        let run = scratch.ok("sweep one.toml --svg -");
        assert!(
            run.text().starts_with("<svg") && !run.text().contains("NaN"),
            "{metric}"
        );
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_sweep_keeps_its_finished_points() {
    use std::io::{BufRead, BufReader};

    let scratch = Scratch::new();
    // The second point has no errors, and would run for hours.
    let experiment = "axis = { key = 'ebn0', values = [0, 60] }\nstop.max_frames = 1e9";
    scratch.write("long.toml", experiment);
    let mut child = scratch.command("sweep long.toml").spawn().unwrap();
    let mut table = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(table.any(|line| line.unwrap().starts_with("curve 1")));
    let mut kill = std::process::Command::new("kill");
    assert!(
        kill.args(["-INT", &child.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
    let run = crate::scratch::Run::from(child.wait_with_output().unwrap());
    run.exits(0).says("after 1 of 2 points");
    assert_eq!(text(&scratch, "long.csv").lines().count(), 2);
    assert_eq!(text(&scratch, "long.svg").matches("<circle").count(), 2);
}
