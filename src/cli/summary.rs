//! What a run of `tx`, `rx` or `loopback` says when it ends.

use std::time::Duration;

use super::Ui;
use crate::Result;
use crate::graph::config::Config;
use crate::graph::{Ending, Received, Sent, Summary};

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
            &output.symbols,
            &output.report,
        ];
        if paths
            .into_iter()
            .flatten()
            .any(|path| path == "-" || path == "/dev/stdout")
        {
            ui.note(table);
        } else {
            ui.print(table)?;
        }
    } else if let Some(sent) = &summary.sent {
        ui.note(transmission(sent));
    } else if let Some(received) = &summary.received {
        ui.note(reception(received, summary.elapsed));
    }
    summary
        .received
        .iter()
        .flat_map(remarks)
        .for_each(|remark| ui.note(remark));
    if let Some(cause) = &summary.cause {
        ui.note(format_args!("no good frames: {cause}"));
    }
    summary.notes.iter().for_each(|note| ui.note(note));
    Ok(())
}

fn transmission(sent: &Sent) -> String {
    let (frames, bytes) = (counted(sent.frames, "frame"), counted(sent.bytes, "byte"));
    format!("sent {frames}, {bytes}: {}\n{}", sent.link, sent.quality)
}

fn reception(received: &Received, elapsed: Duration) -> String {
    let Received { tally, levels, .. } = received;
    let mut text = format!(
        "frames: {} good, {} bad, {} saved by compensation",
        tally.good, tally.bad, tally.saved
    );
    if let (Some(snr), Some(before), Some(after)) = (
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
        "\n{samples}, {saturated:.2}% saturated, in {seconds:.2} s: {:.1} MS/s",
        speed / 1e6
    );
    if let Some(rate) = received.rate {
        text += &format!(", {:.1} times real time", speed / rate);
    }
    text
}

/// Whatever happened that usually does not.
fn remarks(received: &Received) -> impl Iterator<Item = String> {
    let Received {
        tally,
        levels,
        delivery,
        ..
    } = received;
    let unsupported = received.unsupported.iter();
    let (foreign, stray) = delivery
        .as_ref()
        .map_or((0, 0), |data| (data.foreign_frames, data.stray_frames));
    [
        (received.abandoned, "frame", "cut short"),
        (
            received.shed_passes,
            "frame",
            "compensated less, to keep up",
        ),
        (received.shed_frames, "frame", "dropped, to keep up"),
        (foreign, "frame", "of other transfers left out of the data"),
        (
            stray,
            "frame",
            "left out of the data for an implausible byte offset",
        ),
        (
            tally.skipped_symbols,
            "symbol",
            "left uncompensated: not clipped, or beyond the method",
        ),
        (
            levels.too_dense,
            "saturated value",
            "too dense to interpolate",
        ),
        (
            levels.invalid,
            "value",
            "taken as zero: NaN, infinite or huge",
        ),
    ]
    .into_iter()
    .filter(|&(count, ..)| count > 0)
    .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)))
    .chain(
        unsupported
            .map(|(kind, count)| format!("{} not decoded: {kind}", counted(*count, "frame"))),
    )
}

fn comparison(sent: &Sent, plain: &Received, compensated: &Received) -> String {
    let row = |name: &str, cell: &dyn Fn(&Received) -> String| {
        format!("\n{name:<22}{:>14}{:>14}", cell(plain), cell(compensated))
    };
    let decibels = |mean: Option<f64>| mean.map_or("-".into(), |mean| format!("{mean:.1} dB"));
    let lost = |received: &Received| sent.frames.saturating_sub(received.tally.good);
    let mut table = format!(
        "{}\n\n{:<22}{:>14}{:>14}",
        transmission(sent),
        "",
        "uncompensated",
        "compensated"
    );
    table += &row("frames good", &|received| received.tally.good.to_string());
    table += &row("frames lost", &|received| lost(received).to_string());
    table += &row("frame error rate", &|received| {
        format!(
            "{:.1}%",
            100.0 * lost(received) as f64 / sent.frames.max(1) as f64
        )
    });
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

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
