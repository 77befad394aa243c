//! A compensator of your own: it clips its own decisions as the transmitter would have, and
//! subtracts the distortion that this shows.

use unclip::compensate::{Compensation, CompensationOptions, Compensator, Context};
use unclip::dsp::{C32, Fft, Modulation};
use unclip::fec::Code;
use unclip::receive::{
    Chunk, Equalizer, Estimate, Frame, FrontEnd, FrontEndOptions, Outcome, Synchronizer, Transform,
};
use unclip::transmit::{Burst, Framer, Modulator, Output, OutputOptions};
use unclip::waveform::{Place, Waveform};

const CLIP_RATIO: f32 = 1.6;
const PASSES: u32 = 4;
const FRAMES: u64 = 20;

/// Undoes a digital clipper whose clipping ratio is known.
struct Reclip {
    fft: Fft,
    decided: Vec<C32>,
    clipped: Vec<C32>,
}

impl Compensator for Reclip {
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        outcome.method = Some("reclip");
        // The budget shrinks when a live receiver falls behind.
        while outcome.passes < context.budget(PASSES) {
            for row in frame.payload_rows() {
                self.correct(frame, row, &mut estimate.tones_mut()[row]);
            }
            outcome.passes += 1;
            if context.check(frame, estimate) {
                break;
            }
        }
        outcome
    }
}

impl Reclip {
    fn correct(&mut self, frame: &Frame, row: usize, tones: &mut [C32]) {
        let (layout, modulation) = (frame.layout(), frame.header().modulation);
        let decide = |(column, &tone)| {
            frame
                .known_tone(row, column)
                .unwrap_or_else(|| modulation.decide(tone))
        };
        self.decided.clear();
        self.decided.extend(tones.iter().enumerate().map(decide));

        // The transforms are unscaled, so each unit tone adds 1 to the samples' mean power.
        let level = CLIP_RATIO * ((layout.data().len() + layout.pilots().len()) as f32).sqrt();
        self.clipped.clone_from(&self.decided);
        self.fft.inverse(&mut self.clipped);
        for sample in &mut self.clipped {
            *sample *= (level / sample.norm()).min(1.0);
        }
        self.fft.forward(&mut self.clipped);

        // The equalizer has already made up for the gain that clipping takes away.
        let pairs = self.clipped.iter().zip(&self.decided);
        let gain = pairs
            .map(|(clipped, decided)| (clipped * decided.conj()).re)
            .sum::<f32>()
            / self.decided.iter().map(C32::norm_sqr).sum::<f32>();
        let received = &frame.equalized().tones()[row];
        for &column in layout.data() {
            tones[column] = received[column] - (self.clipped[column] / gain - self.decided[column]);
        }
    }
}

fn main() -> unclip::Result<()> {
    let waveform = Waveform::default();
    let reclip = Reclip {
        fft: Fft::new(waveform.layout().fft_size()),
        decided: Vec::new(),
        clipped: Vec::new(),
    };
    // `blocks::Compensator` runs such a stage in a flowgraph.
    let mut compensation = Compensation::new(&waveform, &CompensationOptions::off())?
        .with_compensator(Box::new(reclip));

    let (mut chunk, mut frame) = (Chunk::default(), Frame::new(&waveform));
    let mut synchronizer = Synchronizer::new(&waveform);
    let (mut transform, mut equalizer) = (Transform::new(&waveform), Equalizer::new(&waveform));
    FrontEnd::new(&waveform, &FrontEndOptions::default())?
        .process(&clipped_frames(&waveform)?, &mut chunk);
    synchronizer.push(&chunk);

    let (mut good, mut saved) = (0, 0);
    while synchronizer.pull(&mut frame) {
        transform.run(&mut frame);
        equalizer.process(&mut frame)?;
        compensation.process(&mut frame)?;
        good += u64::from(frame.ok());
        saved += u64::from(frame.saved());
    }
    println!("{good} of {FRAMES} frames are good, {saved} of them thanks to the compensator");
    assert!(saved > FRAMES / 2);
    Ok(())
}

/// Uncoded 64-QAM through the clipper, with plenty of silence after each frame.
fn clipped_frames(waveform: &Waveform) -> unclip::Result<Vec<C32>> {
    let mut options = OutputOptions::default();
    options.distortion = Some("clipper".into());
    options.clip_ratio = Some(CLIP_RATIO.into());
    options.gap = Some(2000);
    let mut framer = Framer::new(waveform, Modulation::Qam64, Code::None)?;
    let mut modulator = Modulator::new(waveform);
    let mut output = Output::new(waveform, &options, 1.0, 0.0)?;

    let (mut burst, mut samples) = (Burst::new(waveform), Vec::new());
    for index in 0..FRAMES {
        let place = Place::new(1, index * 1500, index + 1 == FRAMES);
        framer.frame(&[index as u8; 1500], place, &mut burst)?;
        modulator.modulate(&mut burst);
        output.process(&burst, &mut samples);
    }
    Ok(samples)
}
