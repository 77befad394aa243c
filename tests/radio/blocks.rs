//! The radio blocks in a flowgraph of the user's own.

use std::process::Command;
use std::{env, fs};

use unclip::blocks::{Control, FromStream, Samples, Sink};
use unclip::dsp::C32;
use unclip::futuresdr::blocks::VectorSource;
use unclip::futuresdr::futures::executor::block_on;
use unclip::futuresdr::runtime::{self, BlockId, Flowgraph, Pmt, Runtime};
use unclip::radio::{Radio, RadioSink, RadioSource, Request};
use unclip::waveform::Waveform;

use crate::simulator;
use crate::station::wait_until;

/// SoapySDR takes its drivers from the environment, so the test runs again in a process that has it.
fn rerun_with_simulator(test: &str) -> bool {
    const MARK: &str = "UNCLIP_TEST_SIMULATOR";
    if env::var_os(MARK).is_some() {
        return false;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env::current_exe().unwrap());
    command
        .args(["--exact", test])
        .env(MARK, "1")
        .current_dir(&folder);
    let output = simulator::attach(&mut command).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("1 passed"), "{report}");
    true
}

#[test]
fn both_blocks_take_frequency_and_gain_while_they_run() {
    if rerun_with_simulator("blocks::both_blocks_take_frequency_and_gain_while_they_run") {
        return;
    }
    let radio = Radio::open("usrp,driver=sim,profile=usrp,log=log,radiate=sent").unwrap();
    let (waveform, control) = (Waveform::load("native64").unwrap(), Control::new());
    fs::write("quiet", []).unwrap();
    let listener = Radio::open("hackrf,driver=sim,profile=hackrf,log=log,air=quiet").unwrap();
    let request = Request::new(915e6);
    let source = RadioSource::new(&listener, &waveform, &request, &control).unwrap();
    let sink = RadioSink::new(&radio, &waveform, &request, &control).unwrap();
    let (offsets, sink_status) = (
        [source.tuning(), sink.tuning()].map(|t| t.offset.unwrap()),
        sink.status(),
    );

    let (gaps, gap) = std::sync::mpsc::channel();
    let note_gaps = move |samples: &Samples| {
        if let Some(lost) = samples.gap {
            gaps.send((lost, samples.frequency)).unwrap();
        }
        Ok(())
    };
    let mut graph = Flowgraph::new();
    let receive: [BlockId; 2] = [
        graph.add(source).into(),
        graph.add(Sink::new(note_gaps, &control)).into(),
    ];
    let transmit: [BlockId; 3] = [
        graph
            .add(VectorSource::<C32>::new(vec![
                C32::new(2.0, f32::NAN);
                4_000_000
            ]))
            .into(),
        graph.add(<FromStream>::default()).into(),
        graph.add(sink).into(),
    ];
    unclip::blocks::chain(&mut graph, &receive).unwrap();
    unclip::blocks::chain(&mut graph, &transmit).unwrap();
    runtime::config::set("ctrlport_enable", false);
    let runtime = Runtime::new();
    let running = runtime.start(graph).unwrap();

    for (block, way, stage, offset) in [
        (transmit[2], "tx", "PGA", offsets[1]),
        (receive[0], "rx", "LNA", offsets[0]),
    ] {
        let call =
            |port: &str, message| block_on(running.handle().call(block, port, message)).unwrap();
        assert_eq!(call("freq", Pmt::F64(9e9)), Pmt::InvalidValue);
        assert_eq!(call("gain", Pmt::U32(200)), Pmt::InvalidValue);
        assert_eq!(call("freq", Pmt::String("433.92M".into())), Pmt::Ok);
        assert_eq!(call("gain", Pmt::String(format!("{stage}=16"))), Pmt::Ok);
        wait_until(|| call("gain", Pmt::Null) == Pmt::F64(16.0));
        assert_eq!(call("freq", Pmt::Null), Pmt::F64(433.92e6));
        let log = fs::read_to_string("log").unwrap();
        assert!(
            log.contains(&format!("{way} frequency {}", 433.92e6 - offset)),
            "{log}"
        );
        assert!(log.contains(&format!("{way} gain {stage} 16")), "{log}");
    }
    let centre = Some(433.92e6 - offsets[0]);
    assert_eq!(gap.recv(), Ok((0, centre)), "retuning breaks the stream");
    control.stop();
    block_on(running.wait_async()).unwrap();
    control.result().unwrap();
    assert_eq!(sink_status.faults().clamped, 4_000_000);
}
