//! Random mixes of impairments: remedies must work together, cost no packet, and name no cause
//! that is absent.

use std::collections::HashSet;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use unclip::compensate::Method;
use unclip::dsp::C32;
use unclip::impair::{ChannelOptions, Interferer};
use unclip::receive::{AdcMethod, RailKind};
use unclip::waveform::{Phy, Waveform};
use unclip::{Packet, Receiver, Transmitter};

const MIXES: u64 = 120;

#[derive(Debug)]
struct Mix {
    mcs: u8,
    aggregate: usize,
    rate: f64,
    amplifier: Option<(&'static str, f64)>,
    channel: ChannelOptions,
}

impl Mix {
    fn draw(seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (mcs, least_snr) = *[(1, 6.0), (3, 12.0), (4, 15.0), (7, 21.0)]
            .choose(rng)
            .unwrap();
        let mut sometimes = |chance, levels: std::ops::Range<f64>| -> Vec<Interferer> {
            let text = format!(
                "{},offset={}",
                rng.random_range(levels),
                rng.random_range(-0.35..0.35)
            );
            Vec::from_iter(rng.random_bool(chance).then(|| text.parse().unwrap()))
        };
        let mut channel = ChannelOptions::default();
        channel.spur = sometimes(0.4, -25.0..8.0);
        channel.burst = sometimes(0.2, -10.0..3.0);
        channel.impulse = sometimes(0.2, 10.0..22.0);
        (channel.seed, channel.cfo) = (seed, rng.random_range(-3e-3..3e-3));
        channel.snr = Some(least_snr + rng.random_range(0.0..12.0));
        channel.taps = vec![
            C32::ONE,
            C32::ZERO,
            C32::from_polar(0.3, rng.random_range(0.0..6.0)),
        ];
        channel.doppler = if rng.random_bool(0.15) { 5e-5 } else { 0.0 };
        if rng.random_bool(0.6) {
            (channel.adc_bits, channel.adc_ratio) = (Some(8), Some(rng.random_range(0.9..2.5)));
            match rng.random_range(0..6) {
                0 => channel.adc_filtered = true,
                1 => channel.adc_dc_filter = 1e-4,
                2 => (channel.adc_wrap, channel.adc_ratio) = (true, Some(3.2)),
                _ => {}
            }
        }
        let amplifier = *["rapp", "limiter", "clipper", "iq-clipper"]
            .choose(rng)
            .unwrap();
        Self {
            mcs,
            aggregate: *[1, 1, 6].choose(rng).unwrap(),
            rate: *[20e6, 20e6, 25e6, 40e6].choose(rng).unwrap(),
            amplifier: rng
                .random_bool(0.4)
                .then(|| (amplifier, rng.random_range(1.0..2.0))),
            channel,
        }
    }

    fn samples(&self) -> Vec<C32> {
        let settings = Transmitter::builder()
            .waveform(Waveform::wifi())
            .rate(self.rate);
        let mut settings = settings
            .phy(Phy::Ht)
            .mcs(self.mcs)
            .frame_bytes(300)
            .gap(1200);
        if self.aggregate > 1 {
            settings = settings.aggregate(self.aggregate);
        }
        if let Some((name, ratio)) = self.amplifier {
            settings = settings.distortion(name.parse().unwrap(), ratio);
        }
        let mut transmitter = settings.channel(self.channel.clone()).build().unwrap();
        let mut rng = StdRng::seed_from_u64(self.channel.seed);
        let (data, mut samples): (Vec<u8>, _) =
            ((0..3600).map(|_| rng.random()).collect(), Vec::new());
        transmitter.send(&data, &mut samples).unwrap();
        transmitter.finish(&mut samples);
        samples
    }

    fn receive(&self, samples: &[C32], method: Method, adc: AdcMethod) -> Vec<Packet> {
        let settings = Receiver::builder()
            .waveform(Waveform::wifi())
            .rate(self.rate);
        let mut receiver = settings.method(method).adc(adc).build().unwrap();
        [receiver.process(samples), receiver.finish()].concat()
    }

    /// Each cause that `packets` name, and whether it is in the mix.
    fn causes(&self, packets: &[Packet]) -> Vec<(&'static str, bool)> {
        let (channel, any) = (&self.channel, |is: fn(&Packet) -> bool| {
            packets.iter().any(is)
        });
        let causes = [
            (
                "spur",
                any(|p| p.spur_db.is_some()),
                !channel.spur.is_empty(),
            ),
            (
                "burst",
                any(|p| p.burst_db.is_some()),
                !channel.burst.is_empty(),
            ),
            (
                "impulses",
                any(|p| p.impulses > 0),
                !channel.impulse.is_empty(),
            ),
            (
                "motion",
                any(|p| p.doppler_hz.is_some()),
                channel.doppler > 0.0,
            ),
            (
                "rails",
                any(|p| p.rails.is_some()),
                channel.adc_ratio.is_some(),
            ),
            (
                "wrapping",
                any(|p| p.rails == Some(RailKind::Wrapped)),
                channel.adc_wrap,
            ),
            (
                "amplifier",
                any(|p| p.saved && p.method != "none"),
                self.amplifier.is_some(),
            ),
        ];
        let named = causes.into_iter().filter(|&(_, is_named, _)| is_named);
        named.map(|(name, _, is_there)| (name, is_there)).collect()
    }
}

fn good(packets: &[Packet]) -> HashSet<&[u8]> {
    packets.iter().filter_map(Packet::data).collect()
}

#[test]
fn the_defaults_keep_every_plain_packet_and_seldom_name_what_is_absent() {
    let (mut plain_total, mut total, mut named, mut absent) = (0, 0, 0, 0);
    for seed in 0..MIXES {
        let mix = Mix::draw(seed);
        let samples = mix.samples();
        let plain = mix.receive(&samples, Method::None, AdcMethod::None);
        let packets = mix.receive(&samples, Method::Auto, AdcMethod::Auto);
        assert!(good(&plain).is_subset(&good(&packets)), "{mix:?}");
        (plain_total, total) = (
            plain_total + good(&plain).len(),
            total + good(&packets).len(),
        );
        for (name, is_there) in mix.causes(&packets) {
            (named, absent) = (named + 1, absent + usize::from(!is_there));
            if !is_there {
                println!("no {name} in {mix:?}");
            }
        }
    }
    println!("{plain_total} packets become {total}; {absent} of {named} causes are absent");
    assert!(plain_total > 500 && total > plain_total + 200);
    assert!(named > 100 && 20 * absent < named);
}
