// The plots of the signal itself. Each is null when it has nothing to show.

import { delaySpread } from "./conditions.js";
import { fixed, frequencies, ramp, times } from "./units.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./view.js").Cloud} Cloud
 * @typedef {import("./view.js").Curve} Curve
 * @typedef {import("./plot.js").Plot} Plot
 * @typedef {import("./plot.js").Series} Series
 */

/** Compensation that moves the EVM by less than this, in dB, gets no constellation of its own. */
const VISIBLE_GAIN_DB = 0.2;
/** A curve that turns the phase by less than this, in degrees, gets no plot of it. */
const VISIBLE_TURN = 0.1;
/** The transmit mask of IEEE 802.11 clause 17: offsets over the channel's width, and dB. */
const WIFI_MASK = [
  [0.45, 0],
  [0.55, -20],
  [1, -28],
  [1.5, -40],
  [2, -40],
];

/** @param {View} view @param {Cloud | undefined} cloud @param {"before" | "after"} side @returns {Plot | null} */
export function constellation({ detail }, cloud, side) {
  if (!cloud) return null;
  const changed =
    Math.abs((cloud.evm_before_db ?? 0) - (cloud.evm_after_db ?? 0)) > VISIBLE_GAIN_DB;
  if (side === "after" && !changed) return null;
  const [x = [], y = []] = [0, 1].map((axis) => cloud[side].filter((_, n) => n % 2 === axis));
  const name = `${cloud.modulation}, EVM ${fixed(cloud[`evm_${side}_db`], 1, " dB")}`;
  const interpolated =
    "Saturated values were interpolated first; --adc none shows them as received.";
  const notes = {
    before: detail?.interpolated
      ? interpolated
      : changed
        ? ""
        : "Compensation changes nothing here.",
    after: "With every pass; rx stops as soon as a frame's check holds.",
  };
  return {
    title: changed ? `${side === "before" ? "Before" : "After"} compensation` : "As received",
    x: { label: "In phase (symbol rms = 1)", range: [-1.5, 1.5] },
    y: { label: "Quadrature (symbol rms = 1)", range: [-1.5, 1.5] },
    series: [{ kind: "cloud", colour: changed ? side : "after", x, y, name }],
    square: true,
    note: notes[side],
  };
}

/** @param {View} view @returns {Plot} */
export function spectrum({ subject, spectrum_db }) {
  const { axis, ofBins } = frequencies(subject.rate, subject.frequency ?? 0);
  return {
    title: "Spectrum",
    x: axis,
    y: { label: "Power per bin (dBFS)", leastSpan: 30 },
    series: [{ kind: "line", colour: "after", x: ofBins(spectrum_db.length), y: spectrum_db }],
    note: `As captured, averaged, in ${spectrum_db.length} bins.`,
  };
}

/** @param {View} view @returns {Plot | null} */
export function emission({ subject, transmitter }) {
  if (!transmitter?.amplifier) return null;
  const { band, oversampling, output_db, distortion_db, leakage_db, limit_db } = transmitter;
  const { axis, place, ofBins } = frequencies(subject.waveform_rate, 0, oversampling);
  const [x, [low, high]] = [ofBins(output_db.length), band];
  const beside = [2 * low - high, low, 0, high, 2 * high - low].map((cycles) =>
    place(Math.min(Math.max(cycles, -oversampling / 2), oversampling / 2)),
  );
  /** @type {Series[]} */
  const series = [
    { kind: "line", colour: "after", name: "output", x, y: output_db },
    { kind: "line", colour: "before", name: "its distortion", x, y: distortion_db },
  ];
  /** @param {Series["kind"]} kind @param {string} name @param {number | null} db */
  const level = (kind, name, db) => {
    if (db === null) return;
    const y = [db, db, null, db, db];
    series.push({ kind, colour: "ink", name: `${name} ${fixed(db, 1, " dB")}`, x: beside, y });
  };
  level("line", "leakage", leakage_db);
  level("guide", "limit", limit_db);
  if (subject.waveform === "wifi") {
    const corners = [...WIFI_MASK.map(([at = 0, db]) => [-at, db]).reverse(), ...WIFI_MASK];
    const [x, y] = [corners.map(([at = 0]) => place(at)), corners.map(([, db = 0]) => db)];
    series.push({ kind: "guide", colour: "faint", name: "802.11a mask", x, y });
  }
  const floor = Math.max(Math.min(leakage_db ?? 0, limit_db ?? 0, -35) - 25, -90);
  return {
    title: "Spectrum at the amplifier",
    x: axis,
    y: { label: "Over the band's mean (dB)", range: [floor, 5] },
    series,
    note: "Leakage is the distortion's mean in the stronger adjacent band. The output also has the waveform's own skirts.",
  };
}

/** @param {View} view @returns {Plot | null} */
export function stretch({ subject, detail, live }) {
  if (!detail?.stretch.restored.length) return null;
  const { label, step, received, restored } = detail.stretch;
  const { axis, unit } = times(0, received.length * step, subject.waveform_rate);
  const x = ramp(received.length, 0, step / unit);
  return {
    title: "Waveform",
    x: axis,
    y: { label, fromZero: received.every((value) => value >= 0) },
    series: [
      { kind: "line", colour: "after", x, y: restored, name: "restored" },
      { kind: "line", colour: "before", x, y: received, name: "received" },
    ],
    note: `${live ? "A recent frame" : "The plotted frame that gained most"}, at sample ${detail.sample}.`,
  };
}

/** The learnt curve, and for `loopback` the true one. @param {View} view @param {"magnitude" | "phase_deg"} part */
function curves({ detail, transmitter }, part) {
  /** @param {Curve | null | undefined} curve @param {Series["kind"]} kind @param {Series["colour"]} colour @param {string} name @returns {Series[]} */
  const trace = (curve, kind, colour, name) =>
    curve
      ? [
          {
            kind,
            colour,
            name,
            x: ramp(curve[part].length, curve.step, curve.step),
            y: curve[part],
          },
        ]
      : [];
  const series = [
    ...trace(detail?.curve, "line", "after", "learnt"),
    ...trace(transmitter?.curve, "guide", "ink", "simulated"),
  ];
  /** @type {Plot["x"]} */
  const x = { label: "Input magnitude (rms = 1)", range: [0, series[0]?.x.at(-1) ?? 1] };
  const largest = Math.max(0, ...series.flatMap(({ y }) => y.map((value) => Math.abs(value ?? 0))));
  return { x, series, largest };
}

/** @param {View} view @returns {Plot | null} */
export function curve(view) {
  const { x, series, largest } = curves(view, "magnitude");
  if (series.length === 0) return null;
  const ends = [0, Math.min(1.2 * largest, x.range?.[1] ?? 1)];
  return {
    title: "Amplifier, AM/AM",
    x,
    y: { label: "Output (input rms = 1)", fromZero: true },
    series: [...series, { kind: "guide", colour: "faint", name: "linear", x: ends, y: ends }],
    note: `Scaled to a gain of 1 for small inputs.${view.detail?.curve ? " Learnt from one received frame, with any clipping ahead of the amplifier." : ""}`,
  };
}

/** @param {View} view @returns {Plot | null} */
export function phase(view) {
  const { x, series, largest } = curves(view, "phase_deg");
  if (largest < VISIBLE_TURN) return null;
  return {
    title: "Amplifier, AM/PM",
    x,
    y: { label: "Phase shift (degrees)", leastSpan: 20 },
    series,
    note: "Against the phase of small inputs.",
  };
}

/** @param {View} view @returns {Plot | null} */
export function channel(view) {
  const { subject, detail } = view;
  if (!detail) return null;
  const { axis, ofBins } = frequencies(subject.waveform_rate, 0);
  const y = detail.channel_db;
  return {
    title: "Channel",
    x: axis,
    y: { label: "Gain over its mean (dB)", leastSpan: 6 },
    series: [{ kind: "line", colour: "after", name: delaySpread(view), x: ofBins(y.length), y }],
    note: `About the signal's centre, from the frame at sample ${detail.sample}.`,
  };
}
