//! The settings of a native waveform, and the tones that follow from them.

use serde::{Deserialize, Serialize};

use crate::waveform::Layout;
use crate::{Error, Result, settings};

/// A variant of the native waveform, as a TOML file holds it. Both ends of a link need the same.
///
/// Tones are numbered from the centre: `-fft_size / 2` is the lowest.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NativeSpec {
    /// The number of tones, from 32 to 8192.
    pub fft_size: usize,
    /// The cyclic prefix in samples. Default: an eighth of the symbol.
    pub prefix: Option<usize>,
    /// Samples of the prefix over which one symbol fades into the next.
    pub window: usize,
    /// Empty tones at the top of the band. The bottom mirrors them. Default: 3/40 of the tones.
    pub guard: Option<usize>,
    /// Whether tone 0 is left empty, as radios with a DC spike need.
    pub null_dc: bool,
    /// The number of evenly spread pilots. Default: one for every 32 tones, and at least 4.
    pub pilots: Option<usize>,
    /// The pilots' tones, instead of a number.
    pub pilot_tones: Option<Vec<i64>>,
    /// The number of reserved tones.
    pub reserved: usize,
    /// How those are placed.
    pub placement: Placement,
    /// The seed of a random placement.
    pub seed: u32,
    /// The reserved tones, instead of a number.
    pub reserved_tones: Option<Vec<i64>>,
}

/// Where reserved tones go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Placement {
    /// Anywhere in the band, drawn from a seed.
    #[default]
    Random,
    /// Evenly spread. Sparse recovery does badly on these.
    Uniform,
    /// On power residues that form a difference set, such as 49 tones of 197.
    DifferenceSet,
}

impl Default for NativeSpec {
    fn default() -> Self {
        Self {
            fft_size: 256,
            prefix: None,
            window: 0,
            guard: None,
            null_dc: true,
            pilots: None,
            pilot_tones: None,
            reserved: 0,
            placement: Placement::Random,
            seed: 1,
            reserved_tones: None,
        }
    }
}

impl NativeSpec {
    /// The settings of `native64`, `native256` or `native1024`.
    pub fn preset(name: &str) -> Result<Self> {
        let presets = [
            ("native64", Some((64, 16, 0, 5))),
            ("native256", Some((256, 32, 4, 19))),
            ("native1024", Some((1024, 128, 16, 79))),
            // Listed so that the message for a misspelt name offers it.
            ("wifi", None),
        ];
        let (fft_size, prefix, window, guard) = settings::choose("waveform", name, &presets)?
            .ok_or_else(|| Error::setting("wifi is not a variant of the native waveform"))?;
        Ok(Self {
            fft_size,
            prefix: Some(prefix),
            window,
            guard: Some(guard),
            ..Self::default()
        })
    }

    pub(super) fn layout(&self) -> Result<Layout> {
        let size = self.fft_size;
        require((32..=8192).contains(&size), || {
            format!("fft_size is {size}, but must be from 32 to 8192")
        })?;
        let prefix = self.prefix.unwrap_or(size / 8);
        require(prefix <= size, || {
            format!("prefix ({prefix}) is longer than the symbol (fft_size {size})")
        })?;
        require(self.window <= prefix / 2, || {
            format!(
                "window ({}) must be at most half the prefix ({prefix})",
                self.window
            )
        })?;

        let mut free = self.band()?;
        // Listed tones come first, so that spread ones can make way for them.
        let mut reserved =
            self.take(&mut free, "reserved_tones", self.reserved_tones.as_deref())?;
        let mut pilots = self.take(&mut free, "pilot_tones", self.pilot_tones.as_deref())?;
        require(self.reserved_tones.is_none() || self.reserved == 0, || {
            "give reserved or reserved_tones, not both".into()
        })?;
        require(self.pilot_tones.is_none() || self.pilots.is_none(), || {
            "give pilots or pilot_tones, not both".into()
        })?;
        if self.reserved > 0 {
            let tones = self.place_reserved(&free)?;
            reserved = self.take(&mut free, "the reserved tones", Some(&tones))?;
        }
        if self.pilot_tones.is_none() {
            let tones = spread(&free, self.pilots.unwrap_or((size / 32).max(4)), "pilots")?;
            pilots = self.take(&mut free, "pilots", Some(&tones))?;
        }
        require(!free.is_empty(), || {
            "the pilot and reserved tones leave none for data".into()
        })?;
        let data = free.iter().map(|&tone| self.column(tone)).collect();
        Ok(Layout::new(size, prefix, data, pilots, reserved))
    }

    fn column(&self, tone: i64) -> usize {
        (tone + self.fft_size as i64 / 2) as usize
    }

    /// The tones between the guards, in rising order.
    fn band(&self) -> Result<Vec<i64>> {
        let size = self.fft_size;
        let guard = self.guard.unwrap_or(3 * size / 40);
        require(guard < (size - 1) / 2, || {
            format!("guard ({guard} tones a side) leaves none of the {size} tones")
        })?;
        let top = ((size - 1) / 2 - guard) as i64;
        // An even size has one tone with no mirror image, which only a full band uses.
        let bottom = if guard == 0 { -(size as i64 / 2) } else { -top };
        Ok((bottom..=top)
            .filter(|&tone| tone != 0 || !self.null_dc)
            .collect())
    }

    /// Removes `tones` from `free`, and returns their columns in rising order.
    fn take(&self, free: &mut Vec<i64>, what: &str, tones: Option<&[i64]>) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for tone in tones.unwrap_or_default() {
            let at = free.binary_search(tone).map_err(|_| {
                Error::setting(format!(
                    "tone {tone} of {what} overlaps a guard, the empty DC tone or another listed tone"
                ))
            })?;
            columns.push(self.column(free.remove(at)));
        }
        columns.sort_unstable();
        Ok(columns)
    }

    fn place_reserved(&self, free: &[i64]) -> Result<Vec<i64>> {
        let even = spread(free, self.reserved, "reserved")?;
        match self.placement {
            Placement::Uniform => Ok(even),
            Placement::DifferenceSet => difference_set(self.fft_size, self.reserved),
            Placement::Random => {
                // The generator is part of the format: a library's may change between releases.
                let (mut free, mut state) = (free.to_vec(), u64::from(self.seed));
                let mut draw = |_| {
                    state = state
                        .wrapping_mul(6364136223846793005)
                        .wrapping_add(1442695040888963407);
                    free.remove((state >> 33) as usize % free.len())
                };
                Ok((0..self.reserved).map(&mut draw).collect())
            }
        }
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::setting(problem()))
    }
}

/// The middle tone of each of `count` equal parts of `free`.
fn spread(free: &[i64], count: usize, what: &str) -> Result<Vec<i64>> {
    require(count <= free.len(), || {
        format!("{what} is {count}, but only {} tones are free", free.len())
    })?;
    Ok((0..count)
        .map(|part| free[(2 * part + 1) * free.len() / (2 * count)])
        .collect())
}

/// The `count` power residues modulo `size`, if every difference among them is equally common.
fn difference_set(size: usize, count: usize) -> Result<Vec<i64>> {
    let power = |base: usize| (0..(size - 1) / count).fold(1, |product, _| product * base % size);
    let mut residues: Vec<usize> = (1..size).map(power).collect();
    residues.sort_unstable();
    residues.dedup();
    let mut differences = vec![0; size];
    for (a, b) in residues
        .iter()
        .flat_map(|a| residues.iter().map(move |b| (a, b)))
    {
        differences[(size + a - b) % size] += 1;
    }
    require(
        residues.len() == count && differences[1..].iter().all(|&n| n == differences[1]),
        || {
            format!(
                "no difference set of {count} tones in {size} is known: \
             try 9 in 37, 9 in 73, 25 in 101, 49 in 197 or 169 in 677, with guard = 0"
            )
        },
    )?;
    let tone = |residue: usize| ((residue + size / 2) % size) as i64 - size as i64 / 2;
    Ok(residues.into_iter().map(tone).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tone_has_one_job() {
        let sets = [
            (256, 51, Placement::Random),
            (256, 51, Placement::Uniform),
            (197, 49, Placement::DifferenceSet),
        ];
        for (fft_size, reserved, placement) in sets {
            let spec = NativeSpec {
                fft_size,
                reserved,
                placement,
                guard: Some(0),
                null_dc: false,
                ..Default::default()
            };
            let layout = spec.layout().unwrap();
            assert_eq!(layout.reserved().len(), reserved);
            let mut all = [layout.data(), layout.pilots(), layout.reserved()].concat();
            all.sort_unstable();
            assert_eq!(all, (0..fft_size).collect::<Vec<_>>());
        }
    }

    #[test]
    fn impossible_settings_are_named() {
        let base = NativeSpec::default;
        let cases = [
            (
                NativeSpec {
                    fft_size: 9000,
                    ..base()
                },
                "8192",
            ),
            (
                NativeSpec {
                    prefix: Some(300),
                    ..base()
                },
                "prefix (300)",
            ),
            (
                NativeSpec {
                    window: 20,
                    ..base()
                },
                "window",
            ),
            (
                NativeSpec {
                    guard: Some(200),
                    ..base()
                },
                "guard",
            ),
            (
                NativeSpec {
                    reserved: 999,
                    ..base()
                },
                "reserved is 999",
            ),
            (
                NativeSpec {
                    pilot_tones: Some(vec![3, 9]),
                    reserved_tones: Some(vec![9]),
                    ..base()
                },
                "tone 9",
            ),
            (
                NativeSpec {
                    reserved: 51,
                    placement: Placement::DifferenceSet,
                    ..base()
                },
                "49 in 197",
            ),
        ];
        for (spec, word) in cases {
            let message = spec.layout().unwrap_err().to_string();
            assert!(message.contains(word), "{message}");
        }
    }
}
