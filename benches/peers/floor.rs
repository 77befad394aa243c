//! The least that any receiver must do: read the samples, and transform each symbol.

use std::fs::File;
use std::hint::black_box;
use std::io::Read;
use std::path::Path;
use std::time::Instant;

use unclip::dsp::{C32, Fft};
use unclip::waveform::Waveform;

/// In millions of samples a second.
pub fn speed(capture: &Path, waveform: &Waveform) -> f64 {
    let (size, prefix) = (waveform.layout().fft_size(), waveform.layout().prefix());
    let mut batch = vec![C32::ZERO; 16384usize.next_multiple_of(size + prefix)];
    let (mut file, mut fft) = (File::open(capture).expect("the capture"), Fft::new(size));
    let (started, mut samples) = (Instant::now(), 0);
    while file
        .read_exact(bytemuck::cast_slice_mut(&mut batch))
        .is_ok()
    {
        for symbol in batch.chunks_mut(size + prefix) {
            fft.forward(&mut symbol[prefix..]);
        }
        samples += black_box(&batch).len();
    }
    samples as f64 / started.elapsed().as_secs_f64() / 1e6
}
