//! Faults in the signal, for both waveforms.

use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::Scratch;

/// One waveform's receiver.
struct Link(&'static str);

const LINKS: [Link; 2] = [Link("wifi"), Link("native256")];

impl Link {
    fn transmit(&self, flags: &str, frames: usize, bytes: usize) -> Iq {
        Iq::transmit(&format!("--waveform {} {flags}", self.0), frames, bytes)
    }

    fn frames(&self) -> Iq {
        self.transmit("", 6, 600).padded()
    }

    #[track_caller]
    fn receives(&self, iq: &Iq, flags: &str) {
        let arguments = format!(
            "rx - --format cf32 --frames - --waveform {} {flags}",
            self.0
        );
        iq.arrived_in(Scratch::new().pipe(&arguments, &iq.cf32()), &arguments);
    }
}

#[test]
fn dc_10_db_above_the_frames_with_or_without_a_carrier_offset() {
    for link in LINKS {
        for offset in [0.0, 0.003, 0.01, -0.03] {
            let dc = C32::from_polar(3.2, 1.0);
            link.receives(&link.frames().shifted(offset).noisy().map(|x| x + dc), "");
        }
    }
}

#[test]
fn dc_or_a_tone_alone_gives_no_frame() {
    let dc = Iq::silence(100_000).map(|_| C32::ONE);
    let alone = [0.0, 0.0625, 0.01, -0.25].map(|tone| dc.shifted(tone));
    for link in LINKS {
        for iq in alone.iter().flat_map(|iq| [iq.clone(), iq.noisy()]) {
            let run = Scratch::new().pipe(
                &format!("rx - --format cf32 --frames - --waveform {}", link.0),
                &iq.cf32(),
            );
            assert_eq!(run.exits(0).text(), "", "{}", link.0);
        }
        link.receives(&alone[1].then(&link.frames()).noisy(), "");
    }
}

#[test]
fn a_carrier_offset_of_3_percent() {
    for link in LINKS {
        for offset in [-0.03, 0.03] {
            link.receives(&link.frames().shifted(offset).noisy(), "");
        }
    }
}

#[test]
fn a_clock_error_of_40_ppm_over_the_longest_frame() {
    for (link, bytes) in LINKS.iter().zip([4059, 4096]) {
        for modulation in ["bpsk", "qam16"] {
            let iq = link
                .transmit(&format!("--modulation {modulation}"), 1, bytes)
                .padded();
            for (ppm, offset) in [(40.0, -0.01), (-40.0, 0.0)] {
                link.receives(&iq.resampled(1.0 + ppm * 1e-6).shifted(offset).noisy(), "");
            }
        }
    }
}

#[test]
fn iq_imbalance() {
    for link in LINKS {
        let skewed = |x: C32| C32::new(1.12 * x.re, x.im + 0.087 * x.re);
        link.receives(&link.frames().shifted(0.004).noisy().map(skewed), "");
    }
}

#[test]
fn a_mirrored_spectrum() {
    for link in LINKS {
        link.receives(&link.frames().noisy().mirrored(), "--swap-iq");
    }
}

#[test]
fn a_wide_capture_off_centre_at_any_ratio_saturated_or_not() {
    for link in LINKS {
        let iq = link
            .transmit("--modulation qam64 --code 3/4", 4, 600)
            .padded();
        for (rate, offset) in [
            (25e6, -1.5e6),
            (50e6, 10e6),
            (61.44e6, -17.3e6),
            (207.1e6, 3e6),
        ] {
            let wide = iq.resampled(rate / 20e6).shifted(offset / rate).noisy();
            let flags = format!("--rate {rate} --waveform-rate 20M --offset {offset}");
            link.receives(&wide.map(|x| x + 1.0), &flags);
            link.receives(&wide.converted(8, 1.5), &flags);
            link.receives(
                &wide.converted(12, 1.5).mirrored(),
                &format!("{flags} --swap-iq"),
            );
        }
    }
}

#[test]
fn any_scale() {
    for link in LINKS {
        for scale in [1e-12, 1e-4, 1e5, 1e12] {
            link.receives(&link.frames().noisy().map(|x| x * scale), "");
        }
    }
}

#[test]
fn nan_and_infinite_samples_between_and_inside_frames() {
    for link in LINKS {
        let mut iq = link.frames().noisy();
        for (at, value) in [
            (50, f32::NAN),
            (51, f32::INFINITY),
            (120, 1e30),
            (200, 1e9),
            (2000, f32::NAN),
            (5000, f32::NEG_INFINITY),
        ] {
            iq.samples[at] = C32::new(value, value);
        }
        link.receives(&iq, "");
    }
}

#[test]
fn weak_frames_straight_after_strong_ones() {
    for link in LINKS {
        let iq = link.transmit("--gap 0", 3, 300);
        link.receives(&iq.map(|x| x * 1000.0).then(&iq).noisy(), "");
    }
}

#[test]
fn no_gap_between_frames_and_no_margin_at_either_end() {
    for link in LINKS {
        for gap in [0, 1, 16] {
            link.receives(&link.transmit(&format!("--gap {gap}"), 8, 200).noisy(), "");
        }
    }
}

#[test]
fn a_file_cut_inside_a_frame_and_a_sample() {
    for link in LINKS {
        let (scratch, mut iq) = (Scratch::new(), link.transmit("", 5, 600).noisy());
        let bytes = iq.cf32();
        scratch.write("cut.cf32", &bytes[8 * 700..bytes.len() - 8 * 700 - 3]);
        iq.sent = iq.sent[1..4].to_vec();
        let run = scratch.run(&format!("rx cut.cf32 --frames - --waveform {}", link.0));
        iq.arrived_in(run, link.0).says("inside a sample");
    }
}

#[test]
fn headers_that_lie_by_the_thousand() {
    for (link, header_end) in LINKS.iter().zip([400, 1400]) {
        let longest = link.transmit("--modulation bpsk", 1, 4000);
        let liars = Iq {
            samples: longest.samples[..header_end].repeat(1000),
            sent: Vec::new(),
        };
        let honest = link.transmit("", 3, 200);
        link.receives(&liars.then(&honest).then(&liars).then(&honest).noisy(), "");
    }
}

#[test]
fn a_clock_error_of_40_ppm_on_narrow_tones() {
    let link = Link("native1024");
    let iq = link.transmit("--modulation bpsk", 1, 4096).padded();
    for ppm in [40.0, -40.0] {
        link.receives(&iq.resampled(1.0 + ppm * 1e-6).noisy(), "");
    }
}

#[test]
fn a_huge_sample_does_not_hide_the_dc_beside_a_signal() {
    for link in LINKS {
        let wide = link.frames().resampled(2.0).shifted(0.125).noisy();
        let mut wide = wide.map(|x| x + 3.0);
        wide.samples[50] = C32::new(1e7, 0.0);
        link.receives(&wide, "--rate 40M --waveform-rate 20M --offset 5M");
    }
}
