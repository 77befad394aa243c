// The plots against time. Each is null when it has nothing to show.

import { frequencies, ramp, times } from "./units.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./view.js").Tally} Tally
 * @typedef {import("./plot.js").Plot} Plot
 * @typedef {import("./plot.js").Span} Span
 */

/** The waterfall's colours from dark to bright, as in `.shades` of the style sheet. */
const PALETTE = [
  [13, 16, 44],
  [49, 70, 140],
  [38, 150, 150],
  [130, 210, 90],
  [253, 240, 120],
];
const DARKEST = "?".charCodeAt(0);
const BRIGHTEST = "~".charCodeAt(0);
/** With fewer frames than this, the waterfall's marks and the table say it all. */
const FEW_FRAMES = 16;
/** Buckets are joined, up to so many, until a bar holds so many frames: fewer give a comb. */
const MOST_JOINED = 6;
const FRAMES_PER_BAR = 6;

/** The live page's last bucket is still filling, and would jump about. @param {View} view */
export const settled = ({ live, timeline: { tallies } }) =>
  live && tallies.length > 1 ? tallies.slice(0, -1) : tallies;

/** The time axis, and a series from each bucket's tally. @param {View} view */
function buckets(view) {
  const { subject, timeline } = view;
  const { start, width, tallies } = timeline;
  const { axis, unit } = times(start, start + Math.max(tallies.length, 1) * width, subject.rate);
  const x = ramp(tallies.length, (start + width / 2) / unit, width / unit);
  /** @param {(tally: Tally, index: number) => number | null} value */
  const over = (value) => ({ x, y: settled(view).map(value) });
  return { axis, unit, over };
}

/** @param {View} view */
const hasFewFrames = ({ live, timeline: { marks } }) =>
  marks !== null && marks.length < (live ? 1 : FEW_FRAMES);

/** @param {string} shades @param {number} bins */
function pixels(shades, bins) {
  const columns = shades.length / bins;
  const image = new ImageData(columns, bins);
  const colours = ramp(
    BRIGHTEST - DARKEST + 1,
    0,
    (PALETTE.length - 1) / (BRIGHTEST - DARKEST),
  ).map((at) => {
    const [below = [], above = below] = PALETTE.slice(Math.floor(at));
    return [...below.map((value, n) => value + (at % 1) * ((above[n] ?? 0) - value)), 255];
  });
  for (let n = 0; n < shades.length; n++) {
    const [column, row] = [Math.floor(n / bins), bins - 1 - (n % bins)];
    image.data.set(colours[shades.charCodeAt(n) - DARKEST] ?? [], 4 * (row * columns + column));
  }
  return image;
}

/**
 * Each frame, or if there are too many, each bucket by most of its packets.
 * @param {View} view @param {number} unit @param {(cycles: number) => number} place @returns {Span[]}
 */
function spans({ subject, timeline: { start, width, tallies, marks } }, unit, place) {
  const { band, rate, mirrored } = subject;
  /** @param {number | null} hz */
  const rise = (hz) =>
    hz === null || !rate ? 0 : place((mirrored ? -hz : hz) / rate) - place((band[0] + band[1]) / 2);
  if (marks) {
    return marks.map((m) => ({
      from: m.start / unit,
      to: m.end / unit,
      colour: m.verdict,
      rise: rise(m.offset_hz),
    }));
  }
  /** @type {Span[]} */
  const runs = [];
  tallies.forEach(({ good, saved, bad }, n) => {
    if (good + bad === 0) return;
    const colour = bad > good ? "bad" : 2 * saved > good ? "saved" : "good";
    const [from, to, last] = [
      (start + n * width) / unit,
      (start + (n + 1) * width) / unit,
      runs.at(-1),
    ];
    if (last?.colour === colour && last.to === from) last.to = to;
    else runs.push({ from, to, colour });
  });
  return runs;
}

/** @param {View} view @returns {Plot | null} */
export function waterfall(view) {
  const { subject, timeline } = view;
  if (!timeline.waterfall) return null;
  const { bins, low_db, high_db, shades } = timeline.waterfall;
  const [time, { axis, place }] = [
    buckets(view),
    frequencies(subject.rate, subject.frequency ?? 0),
  ];
  const marked = spans(view, time.unit, place);
  const strip = timeline.marks ? "marks each frame" : "shows how most packets fared";
  return {
    title: "Waterfall",
    x: time.axis,
    y: axis,
    series: [],
    picture: {
      pixels: pixels(shades, bins),
      scale: [`${low_db}`, `${high_db} dBFS`],
      spans: marked,
      band: timeline.marks ? [place(subject.band[0]), place(subject.band[1])] : [0, 0],
    },
    note: `Each column shows the strongest moments of its time.${marked.length ? ` The strip above ${strip}.` : ""}`,
  };
}

/** @param {View} view @returns {Plot | null} */
export function packets(view) {
  if (hasFewFrames(view)) return null;
  const [{ axis, unit }, { rate }, { start, width }] = [buckets(view), view.subject, view.timeline];
  // The last bucket is not full, and is left out.
  const tallies = view.timeline.tallies.slice(0, -1);
  const frames = view.timeline.marks?.length ?? view.frames;
  const joined = Math.min(Math.ceil((FRAMES_PER_BAR * tallies.length) / frames), MOST_JOINED) || 1;
  const firsts = ramp(Math.floor(tallies.length / joined), 0, joined);
  const x = firsts.map((first) => (start + (first + joined / 2) * width) / unit);
  /** @param {(tally: Tally) => number} count */
  const rates = (count) =>
    firsts.map((first) => {
      const sum = tallies.slice(first, first + joined).reduce((sum, t) => sum + count(t), 0);
      return (sum * (rate ?? 1e6)) / (joined * width);
    });
  const isFast = Math.max(...rates((t) => t.good + t.bad)) >= 5000;
  /** @param {(tally: Tally) => number} count */
  const bars = (count) => ({ x, y: rates(count).map((y) => y / (isFast ? 1000 : 1) || null) });
  const [slow, fast] = rate ? ["second", "ms"] : ["million samples", "1000 samples"];
  return {
    title: "Rate",
    x: axis,
    y: { label: `Packets (per ${isFast ? fast : slow})`, fromZero: true },
    series: [
      { kind: "bars", colour: "bad", name: "bad", ...bars((t) => t.good + t.bad) },
      { kind: "bars", colour: "saved", name: "saved", ...bars((t) => t.good) },
      { kind: "bars", colour: "good", name: "good", ...bars((t) => t.good - t.saved) },
    ],
  };
}

/** @param {View} view @returns {Plot | null} */
export function snr(view) {
  if (hasFewFrames(view)) return null;
  const { axis, over } = buckets(view);
  return {
    title: "Signal-to-noise ratio",
    x: axis,
    y: { label: "SNR (dB)", leastSpan: 10 },
    series: [{ kind: "dots", colour: "after", ...over((t) => t.snr_db) }],
  };
}

/** The live page keeps it even at zero, to tune the gain by. @param {View} view @returns {Plot | null} */
export function saturation(view) {
  if (!view.live && !view.total.saturated_share) return null;
  const { axis, over } = buckets(view);
  const shares = over((t) => (t.saturated_share === null ? null : 100 * t.saturated_share));
  return {
    title: "ADC saturation",
    x: axis,
    y: { label: "I and Q values on a rail (%)", fromZero: true },
    series: [{ kind: "line", colour: "before", ...shares }],
  };
}

/** @param {View} view @returns {Plot} */
export function level(view) {
  const { axis, over } = buckets(view);
  return {
    title: "Power and peaks",
    x: axis,
    y: { label: "Level (dBFS)", leastSpan: 20 },
    series: [
      { kind: "line", colour: "before", name: "peak I or Q", ...over((t) => t.peak_db) },
      { kind: "line", colour: "after", name: "mean power", ...over((t) => t.mean_db) },
    ],
  };
}
