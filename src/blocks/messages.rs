//! Packets as FutureSDR messages.

use std::collections::HashMap;

use futuresdr::runtime::dev::prelude::*;
use serde_json::Value;

use super::Input;
use super::startup::GuardedInput;
use crate::Packet;
use crate::receive::Frame;

/// Ends a chain of staged blocks: posts the packets of each decoded [`Frame`] at `input` to `out`
/// and `data`, as [`Receiver`](super::Receiver) does.
#[derive(Block, Debug, Default)]
#[message_outputs(out, data)]
pub struct ToMessages {
    #[input]
    input: GuardedInput<Input<Frame>>,
}

impl Kernel for ToMessages {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.input.listen_for_start().await;
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        ports: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.input.wait_for_start().await;
        let ended = self.input.poll_end(io);
        while let Some(frame) = self.input.pop() {
            post(ports, frame.packets().collect()).await?;
        }
        io.finished = ended;
        Ok(())
    }
}

/// Posts each packet to `out`, and the data of each good one to `data`.
pub(super) async fn post(ports: &mut MessageOutputs, packets: Vec<Packet>) -> Result<()> {
    for packet in packets {
        if let Some(data) = packet.data() {
            ports.post("data", Pmt::Blob(data.to_vec())).await?;
        }
        ports.post("out", packet.into()).await?;
    }
    Ok(())
}

/// A `MapStrPmt` with the keys of the packet's record. `payload` is a `Blob` and `symbols` a
/// `VecCF32`. The others are `U64`, `F64`, `Bool` or `String`, or `Null` if unknown.
impl From<Packet> for Pmt {
    fn from(mut packet: Packet) -> Self {
        let (payload, symbols) = (std::mem::take(&mut packet.payload), packet.symbols.take());
        // By way of text, so that an `f32` of 29.8 becomes the `f64` 29.8, as in a record.
        let record: HashMap<String, Value> = serde_json::to_vec(&packet)
            .and_then(|text| serde_json::from_slice(&text))
            .expect("a packet is a JSON object");
        let fields = record.into_iter().map(|(key, value)| (key, field(value)));
        let mut map: HashMap<_, _> = fields.collect();
        map.insert("payload".into(), Pmt::Blob(payload));
        map.extend(symbols.map(|tones| ("symbols".into(), Pmt::VecCF32(tones))));
        Pmt::MapStrPmt(map)
    }
}

fn field(value: Value) -> Pmt {
    match value {
        Value::Null => Pmt::Null,
        Value::Bool(flag) => Pmt::Bool(flag),
        Value::Number(number) => match number.as_u64() {
            Some(whole) => Pmt::U64(whole),
            None => number.as_f64().map_or(Pmt::Null, Pmt::F64),
        },
        Value::String(text) => Pmt::String(text),
        Value::Array(items) => Pmt::VecPmt(items.into_iter().map(field).collect()),
        Value::Object(map) => Pmt::MapStrPmt(map.into_iter().map(|(k, v)| (k, field(v))).collect()),
    }
}
