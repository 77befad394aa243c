//! The symbols between the preamble and the payload: which generation they announce, and how they
//! are written.

use super::modes::SHORT_SYMBOL;
use super::{short_harmonics, signal};
use crate::dsp::{C32, Grid, Modulation};
use crate::fec::Code;
use crate::waveform::{Field, Header, HeaderSymbols, Mode, Phy, Reading, Unsupported, Waveform};

/// L-SIG, and the two symbols that tell the generations apart.
pub(super) const SIGNAL_SYMBOLS: usize = 3;

/// A BPSK symbol has up to a third of its power on the other axis at the lowest SNR that can be
/// decoded. The limit leans towards trying the CRC, since saturation blurs the axes.
const TURNED: f32 = 0.42;

pub(super) struct Opening {
    legacy: Field,
    /// 802.11ax sends L-SIG again.
    repeated: Field,
    ht: Field,
    /// HT-SIG in place of L-SIG.
    greenfield: Field,
    vht: Field,
    sig_b: Field,
}

/// The position of coded bit `index` in a symbol of `tones` (eqs. 17-18, 17-19, 19-46 and 19-47).
pub(super) fn interleave(tones: usize, modulation: Modulation, index: usize) -> usize {
    let (size, axis) = (tones * modulation.bits(), modulation.axis_bits().0);
    let columns = if tones == 48 { 16 } else { 13 };
    let spread = size / columns * (index % columns) + index / columns;
    axis * (spread / axis) + (spread + size - columns * spread / size) % axis
}

/// A field with a symbol on each of `axes`.
fn field(first_symbol: usize, bits: usize, tones: usize, axes: &[C32]) -> Field {
    let mut map = vec![(0, C32::ZERO); tones * axes.len()];
    for index in 0..map.len() {
        let position = interleave(tones, Modulation::Bpsk, index % tones);
        map[index - index % tones + position] = (index, axes[index / tones]);
    }
    Field {
        first_symbol,
        bits,
        map,
    }
}

impl Default for Opening {
    fn default() -> Self {
        Self {
            legacy: field(0, signal::LEGACY_BITS, 48, &[C32::ONE]),
            repeated: field(1, signal::LEGACY_BITS, 48, &[C32::ONE]),
            ht: field(1, signal::CHECKED_BITS, 48, &[C32::I, C32::I]),
            greenfield: field(0, signal::CHECKED_BITS, 48, &[C32::I, C32::I]),
            vht: field(1, signal::CHECKED_BITS, 48, &[C32::ONE, C32::I]),
            sig_b: field(0, signal::SIG_B_BITS, 52, &[C32::ONE]),
        }
    }
}

impl Opening {
    pub fn read(&self, waveform: &Waveform, symbols: &mut dyn HeaderSymbols) -> Reading {
        if symbols.quadrature_share(0) > 1.0 - TURNED / 2.0 {
            if symbols.count() < 2 {
                return Reading::Incomplete(2);
            } else if signal::parse_ht(symbols.decode(&self.greenfield)) != Reading::Invalid {
                return Reading::Unsupported(Unsupported::Greenfield);
            }
        }
        let bits = symbols.decode(&self.legacy);
        let Some(legacy) = signal::parse_legacy(bits) else {
            return Reading::Invalid;
        };
        if (legacy.modulation, legacy.code) != (Modulation::Bpsk, Code::Half) {
            return Reading::Frame(legacy);
        }
        if symbols.count() < SIGNAL_SYMBOLS {
            return Reading::Incomplete(SIGNAL_SYMBOLS);
        }
        // A CRC-8 alone would take one legacy frame in 128 for a newer one.
        let [first, second] = [1, 2].map(|symbol| symbols.quadrature_share(symbol));
        let mut reading = Reading::Invalid;
        if first + second > 2.0 * TURNED && first > TURNED {
            reading = signal::parse_ht(symbols.decode(&self.ht));
        }
        if reading == Reading::Invalid
            && first < 1.0 - TURNED
            && symbols.decode(&self.repeated) == bits
        {
            reading = Reading::Unsupported(Unsupported::He);
        }
        if reading == Reading::Invalid && second > TURNED && legacy.length.is_multiple_of(3) {
            reading = signal::parse_vht(waveform, symbols.decode(&self.vht), &legacy);
        }
        match reading {
            // L-SIG covers at least the frame itself.
            Reading::Frame(header)
                if signal::disguise(waveform, &header).length > legacy.length + 2 =>
            {
                Reading::Invalid
            }
            // A symbol that is clearly turned belongs to a newer frame whose header was damaged.
            Reading::Invalid if second < 1.0 - TURNED / 2.0 => Reading::Frame(legacy),
            _ => reading,
        }
    }

    pub fn write(&self, waveform: &Waveform, header: &Header, tones: &mut Grid, first_row: usize) {
        let Mode { layout, pilots, .. } = &**waveform.first_mode();
        let (field, bits) = match header.phy.unwrap_or_default() {
            Phy::Legacy => (&self.legacy, signal::legacy(header)),
            Phy::Ht => (&self.ht, signal::ht(header)),
            Phy::Vht => (&self.vht, signal::vht(waveform, header)),
        };
        field.write(bits, layout, tones, first_row);
        for symbol in 0..field.first_symbol + field.symbols(layout) {
            pilots.place(layout, symbol, &mut tones[first_row + symbol]);
        }
        if field.first_symbol == 0 {
            return;
        }
        let disguise = signal::legacy(&signal::disguise(waveform, header));
        self.legacy.write(disguise, layout, tones, first_row);

        // Twelve tones of magnitude sqrt(2) have the power of the legacy 52 (eq. 17-6).
        let short = &mut tones[first_row + SHORT_SYMBOL];
        for (harmonic, value) in short_harmonics() {
            short[(32 + 4 * harmonic) as usize] = value * (13.0f32 / 6.0).sqrt();
        }
        // Every field has the same power, whatever its number of tones.
        let mode = waveform.mode(header);
        let gain = (mode.layout.active() as f32 / layout.active() as f32).sqrt();
        for row in first_row..=first_row + SHORT_SYMBOL {
            tones[row].iter_mut().for_each(|tone| *tone *= gain);
        }
        tones[first_row + SHORT_SYMBOL + 1].copy_from_slice(&mode.training[0]);
        if header.phy == Some(Phy::Vht) {
            let row = first_row + mode.opening_symbols - 1;
            self.sig_b
                .write(signal::sig_b(header.unpadded), &mode.layout, tones, row);
            pilots.place(layout, SIGNAL_SYMBOLS, &mut tones[row]);
        }
    }
}
