//! What a run of `tx`, `rx` or `loopback` says when it ends.

use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::{Value, json};

use super::ui::{Ui, takes_stdout};
use crate::Result;
use crate::graph::config::Config;
use crate::graph::{Ending, Received, Sent, Summary, counted};
use crate::output::Station;
use crate::settings::rounded;

/// A shorter run is mostly its start, so its speed is not compared with real time.
const TELLING_RUN: Duration = Duration::from_millis(100);

pub(super) fn show(summary: &Summary, config: &Config, ui: &Ui) -> Result<()> {
    if summary.ending == Ending::Interrupted {
        ui.note("stopped early");
    }
    if let (Some(sent), Some(plain), Some(compensated)) =
        (&summary.sent, &summary.plain, &summary.received)
    {
        let table = comparison(sent, plain, compensated);
        let output = &config.output;
        let paths = [
            &output.out,
            &output.frames,
            &output.pcap,
            &output.stations,
            &output.symbols,
            &output.report,
        ];
        if output.json {
            ui.print(format_args!("{:#}", figures(sent, plain, compensated)))?;
        } else if takes_stdout(paths.into_iter().flatten()) {
            ui.note(table);
        } else {
            ui.print(table)?;
        }
    } else if let Some(sent) = &summary.sent {
        ui.note(transmission(sent));
        ui.note(on_air(sent));
    } else if let Some(received) = &summary.received {
        ui.note(reception(received, summary.elapsed));
        channels(received)
            .into_iter()
            .chain(stations(&received.stations))
            .for_each(|text| ui.note(text));
    }
    if let Some(received) = &summary.received {
        received.remarks().for_each(|remark| ui.note(remark));
        for (kind, count) in &received.unsupported {
            ui.note(format_args!(
                "{} not decoded: {kind}",
                counted(*count, "frame")
            ));
        }
    }
    summary
        .sent
        .iter()
        .flat_map(dropped)
        .for_each(|line| tracing::warn!("{line}"));
    for (name, text) in summary
        .received
        .iter()
        .flat_map(|received| received.air.remarks())
    {
        ui.note(format_args!("{name}: {text}"));
    }
    if let Some(cause) = &summary.cause {
        ui.note(format_args!("no good frames: {cause}"));
    }
    summary.notes.iter().for_each(|note| ui.note(note));
    Ok(())
}

fn transmission(sent: &Sent) -> String {
    let (frames, bytes) = (
        counted(sent.frames, unit(sent)),
        counted(sent.bytes, "byte"),
    );
    format!("sent {frames}, {bytes}: {}\n{}", sent.link, sent.quality)
}

/// What the user gets, and what the neighbours do.
fn on_air(sent: &Sent) -> String {
    let mut text = format!("bit rate {}", sent.bit_rate);
    let shown = |db| format!("; an analyser would show {db:.1} dB one channel away");
    text.extend(sent.quality.adjacent_db.map(shown));
    if sent.assumes_limiter {
        text += "\nthe leakage assumes an ideal limiter at full scale; for a real amplifier, see fit-pa and --plan-for";
    }
    text
}

fn unit(sent: &Sent) -> &'static str {
    if sent.is_stream { "packet" } else { "frame" }
}

fn dropped(sent: &Sent) -> impl Iterator<Item = String> {
    let dropped = &*sent.dropped;
    [
        (&dropped.too_long, "too long for a frame"),
        (&dropped.queue_full, "the queue was full"),
        (&dropped.unsent, "still queued at the end"),
    ]
    .map(|(count, why)| (count.load(Ordering::Relaxed), why))
    .into_iter()
    .filter(|&(count, _)| count > 0)
    .map(|(count, why)| format!("{} dropped: {why}", counted(count, "datagram")))
}

fn reception(received: &Received, elapsed: Duration) -> String {
    let Received { tally, levels, .. } = received;
    let mut text = format!(
        "frames: {} good, {} bad, {} saved by compensation",
        tally.good, tally.bad, tally.saved
    );
    if let Some(broadcast) = tally.broadcast {
        let [before, after] =
            [broadcast.mer_before, broadcast.mer_after].map(|db| db.mean().unwrap_or(f64::NAN));
        text += &format!(
            "\npackets: {} good, {} damaged, {} saved by compensation\ndvb-t, {broadcast}\n\
             MER {before:.1} dB before compensation, {after:.1} dB after",
            broadcast.good, broadcast.damaged, broadcast.saved
        );
    } else if let (Some(snr), Some(before), Some(after)) = (
        tally.snr.mean(),
        tally.evm_before.mean(),
        tally.evm_after.mean(),
    ) {
        text += &format!(
            "\nSNR {snr:.1} dB; EVM {before:.1} dB before compensation, {after:.1} dB after"
        );
    }
    let (seconds, saturated) = (elapsed.as_secs_f64(), 100.0 * levels.saturated_share());
    let speed = levels.samples as f64 / seconds.max(1e-9);
    let samples = counted(levels.samples, "sample");
    text += &format!(
        "\n{samples}, {saturated:.2}% saturated, in {seconds:.2} s: {} MS/s",
        rounded(speed / 1e6, 3)
    );
    match received
        .rate
        .filter(|_| elapsed >= TELLING_RUN)
        .map(|rate| speed / rate)
    {
        Some(pace @ 0.95..) => text += &format!(", {pace:.1} times real time"),
        Some(pace) if pace > 0.0 => {
            text += &format!(", {:.1} times slower than real time", 1.0 / pace)
        }
        _ => {}
    }
    text
}

fn channels(received: &Received) -> Option<String> {
    let mut channels = received.channels.clone();
    channels.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    let counts: Vec<_> = channels
        .iter()
        .map(|(place, good)| format!("{good} at {place}"))
        .collect();
    (!counts.is_empty()).then(|| format!("good frames: {}", counts.join(", ")))
}

fn stations(stations: &[Station]) -> Option<String> {
    const SHOWN: usize = 12;
    let mut table =
        "station            channel  packets    level     SNR      EVM  clip ratio  SSID"
            .to_owned();
    for station in stations.iter().take(SHOWN) {
        let [level, snr, evm] = [station.level_db, station.snr_db, station.evm_db]
            .map(|db| db.map_or(f32::NAN, |db| db.round() + 0.0));
        let ratio = match station.clip_ratio {
            Some(ratio) => format!("{ratio:.2}"),
            None => if station.measured > 0 { "linear" } else { "-" }.into(),
        };
        let channel = station
            .channel
            .map_or("-".into(), |number| number.to_string());
        let (address, packets, ssid) = (
            station.address,
            station.packets,
            station.ssid.as_deref().unwrap_or_default(),
        );
        table += format!("\n{address}  {channel:>7}  {packets:>7}  {level:>4.0} dB  {snr:>3.0} dB  {evm:>4.0} dB  {ratio:>10}  {ssid}").trim_end();
    }
    if stations.len() > SHOWN {
        table += &format!(
            "\nand {} more, which --stations lists",
            stations.len() - SHOWN
        );
    }
    (!stations.is_empty()).then_some(table)
}

fn comparison(sent: &Sent, plain: &Received, compensated: &Received) -> String {
    let row = |name: &str, cell: &dyn Fn(&Received) -> String| {
        format!("\n{name:<22}{:>14}{:>14}", cell(plain), cell(compensated))
    };
    let decibels = |mean: Option<f64>| mean.map_or("-".into(), |mean| format!("{mean:.1} dB"));
    let lost = |received: &Received| received.lost(sent.frames);
    let mut table = format!(
        "{}\n\n{:<22}{:>14}{:>14}",
        transmission(sent),
        "",
        "uncompensated",
        "compensated"
    );
    let unit = unit(sent);
    table += &row(&format!("{unit}s good"), &|received| {
        received.tally.delivered().to_string()
    });
    table += &row(&format!("{unit}s lost"), &|received| {
        lost(received).to_string()
    });
    table += &row(&format!("{unit} error rate"), &|received| {
        format!(
            "{:.1}%",
            100.0 * lost(received) as f64 / sent.frames.max(1) as f64
        )
    });
    table += &row(
        "bit error rate",
        &|received| match received.bit_errors.rate() {
            Some(0.0) => "0".into(),
            Some(rate) => format!("{rate:.1e}"),
            None => "-".into(),
        },
    );
    table += &row("EVM against decisions", &|received| {
        decibels(received.tally.evm_after.mean())
    });
    if compensated.levels.saturated > 0 {
        table += &row("values saturated", &|received| {
            format!("{:.2}%", 100.0 * received.levels.saturated_share())
        });
    }
    table
}

/// What [`comparison`] says, for programs.
fn figures(sent: &Sent, plain: &Received, compensated: &Received) -> Value {
    let column = |received: &Received| {
        let (tally, bits) = (&received.tally, &received.bit_errors);
        let lost = received.lost(sent.frames);
        json!({
            "frames_good": tally.delivered(),
            "frames_lost": lost,
            "frame_error_rate": lost as f64 / sent.frames as f64,
            "bits": bits.bits,
            "bit_errors": bits.errors,
            "bit_error_rate": bits.rate(),
            "snr_db": tally.snr.mean(),
            "evm_db": tally.evm_after.mean(),
            "saturated_share": received.levels.saturated_share(),
        })
    };
    json!({
        "link": sent.link,
        "frames_sent": sent.frames,
        "bytes_sent": sent.bytes,
        "papr_db": sent.quality.papr_db,
        "evm_db": sent.quality.evm_db,
        "leakage_db": sent.quality.leakage_db,
        "adjacent_db": sent.quality.adjacent_db,
        "uncompensated": column(plain),
        "compensated": column(compensated),
    })
}
