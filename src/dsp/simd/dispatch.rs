//! Chooses the instruction set, and compiles each kernel for every one of them.

use std::sync::LazyLock;

#[cfg(target_arch = "aarch64")]
use super::neon;
use super::portable;
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};

/// An instruction set, with the proof that this processor has it.
#[derive(Clone, Copy)]
pub(crate) enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
    Portable(portable::Portable),
}

/// Evaluates an expression with `$simd` bound to the instruction set in use.
///
/// Each use declares its own functions, so that a profile names the kernel by its place in the
/// source, as in `Viterbi::decode::AtLine<64_u32>::avx2`.
macro_rules! vectorized {
    (|$simd:ident| $kernel:expr) => {{
        struct AtLine<const N: u32>;
        impl AtLine<{ line!() }> {
            #[cfg(target_arch = "x86_64")]
            $crate::dsp::simd::avx512::with_features! {
                fn avx512<R>(kernel: impl FnOnce() -> R) -> R { kernel() }
            }
            #[cfg(target_arch = "x86_64")]
            $crate::dsp::simd::avx2::with_features! {
                fn avx2<R>(kernel: impl FnOnce() -> R) -> R { kernel() }
            }
            #[cfg(target_arch = "aarch64")]
            #[inline(never)]
            fn neon<R>(kernel: impl FnOnce() -> R) -> R {
                kernel()
            }
            #[inline(never)]
            fn portable<R>(kernel: impl FnOnce() -> R) -> R {
                kernel()
            }
        }
        match $crate::dsp::simd::dispatch::level() {
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code)]
            $crate::dsp::simd::dispatch::Level::Avx512($simd) => {
                let kernel = $crate::dsp::simd::dispatch::once(
                    #[inline(always)]
                    || $kernel,
                );
                // SAFETY: the level exists only if `detect` has found these features.
                unsafe { AtLine::avx512(kernel) }
            }
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code)]
            $crate::dsp::simd::dispatch::Level::Avx2($simd) => {
                let kernel = $crate::dsp::simd::dispatch::once(
                    #[inline(always)]
                    || $kernel,
                );
                // SAFETY: the level exists only if `detect` has found these features.
                unsafe { AtLine::avx2(kernel) }
            }
            #[cfg(target_arch = "aarch64")]
            $crate::dsp::simd::dispatch::Level::Neon($simd) => AtLine::neon(
                #[inline(always)]
                || $kernel,
            ),
            $crate::dsp::simd::dispatch::Level::Portable($simd) => AtLine::portable(
                #[inline(always)]
                || $kernel,
            ),
        }
    }};
}
pub(crate) use vectorized;

/// Makes a closure an `FnOnce`, which is called with no shim that would lack the instruction set.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn once<R, K: FnOnce() -> R>(kernel: K) -> K {
    kernel
}

/// The instruction sets that this processor can run, best first.
fn available() -> Vec<(&'static str, Level)> {
    let levels = [
        #[cfg(target_arch = "x86_64")]
        avx512::Avx512::detect().map(|simd| ("avx512", Level::Avx512(simd))),
        #[cfg(target_arch = "x86_64")]
        avx2::Avx2::detect().map(|simd| ("avx2", Level::Avx2(simd))),
        #[cfg(target_arch = "aarch64")]
        neon::Neon::detect().map(|simd| ("neon", Level::Neon(simd))),
        Some(("portable", Level::Portable(portable::Portable))),
    ];
    levels.into_iter().flatten().collect()
}

static CHOSEN: LazyLock<Level> = LazyLock::new(|| {
    let levels = available();
    let Ok(wanted) = std::env::var("UNCLIP_SIMD") else {
        return levels[0].1;
    };
    let named = levels.iter().find(|l| l.0.eq_ignore_ascii_case(&wanted));
    named.map_or_else(
        || {
            let names: Vec<_> = levels.iter().map(|l| l.0).collect();
            let names = names.join(", ");
            tracing::warn!("UNCLIP_SIMD={wanted} is ignored: this processor runs {names}");
            levels[0].1
        },
        |l| l.1,
    )
});

/// The instruction set in use: the best there is, unless `UNCLIP_SIMD` names another.
#[inline]
pub(crate) fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    *CHOSEN
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

/// Runs `test` once on each instruction set that this processor has.
#[cfg(test)]
pub(crate) fn on_every_level(mut test: impl FnMut()) {
    for (name, level) in available() {
        println!("instruction set: {name}");
        FORCED.set(Some(level));
        test();
    }
    FORCED.set(None);
}
