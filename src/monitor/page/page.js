// Fills the page from a view, and on the live page fetches the next one.
// `page.rs` joins this to `plot.js`, and drops the import.

import { draw, element } from "./plot.js";

/**
 * The JSON that `view.rs` writes.
 * @typedef {(number | null)[]} Values
 * @typedef {{modulation: string, before: number[], after: number[], evm_before_db: number, evm_after_db: number}} Cloud
 * @typedef {{label: string, step: number, received: number[], restored: number[]}} Stretch
 * @typedef {{sample: number, stretch: Stretch, interpolated: boolean, channel_db: Values, curve: number[], curve_step: number}} Detail
 * @typedef {{good: number, saved: number, bad: number, snr_db: number | null, saturated_share: number | null, mean_db: number | null, peak_db: number | null}} Tally
 * @typedef {{sample: number, ok: boolean, modulation: string, snr_db: number | null, evm_before_db: number | null, evm_after_db: number | null, method: string, data: string}} Row
 *
 * @typedef {object} View
 * @property {boolean} live
 * @property {{title: string, waveform: string, rate: number | null, waveform_rate: number | null, frequency: number | null}} subject
 * @property {string} status
 * @property {string} cause
 * @property {number} samples
 * @property {Tally} total
 * @property {Values} spectrum_db
 * @property {Cloud[]} clouds
 * @property {Detail | null} detail
 * @property {{start: number, width: number, tallies: Tally[]}} timeline
 * @property {Row[]} rows
 */

const REFRESH_MS = 250;
const RETRY_MS = 2000;
const NO_FRAME = "No frame was found.";
const NO_SAMPLES = "No samples yet.";

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const chooser = /** @type {HTMLSelectElement} */ (byId("modulation"));

/** @param {number | null} value @param {number} digits @param {string} [unit] */
const fixed = (value, digits, unit = "") => (value === null ? "–" : value.toFixed(digits) + unit);

/** @param {number} length @param {number} first @param {number} step */
const ramp = (length, first, step) => Array.from({ length }, (_, n) => first + n * step);

/** The SI prefix that suits `value`. @param {number} value @returns {[number, string]} */
function prefix(value) {
  const power = Math.min(Math.max(Math.floor(Math.log10(value) / 3), -2), 3);
  return [1000 ** power, ["µ", "m", "", "k", "M", "G"][power + 2] ?? ""];
}

/** @param {number} value @param {string} unit */
function si(value, unit) {
  const [size, letter] = prefix(value || 1);
  return `${Number((value / size).toPrecision(7))} ${letter}${unit}`;
}

/** The axis for bins that span `rate`. @param {number} bins @param {number | null} rate @param {number} centre */
function frequencies(bins, rate, centre) {
  const [size, letter] = rate ? prefix(Math.min(Math.max(rate / 2, centre), 1e6)) : [1, ""];
  const [middle, span] = rate ? [centre / size, rate / size] : [0, 1];
  /** @type {[number, number]} */
  const range = [middle - span / 2, middle + span / 2];
  const label = rate ? `Frequency (${letter}Hz)` : "Frequency (cycles per sample)";
  return {
    axis: { label, range },
    x: ramp(bins, middle - (Math.floor(bins / 2) * span) / bins, span / bins),
  };
}

/** The axis for samples `first` to `last`. @param {number} first @param {number} last @param {number | null} rate */
function times(first, last, rate) {
  const [size, letter] = prefix(rate ? Math.min(last / rate, 1) : Math.max(last, 1));
  const unit = size * (rate ?? 1);
  /** @type {[number, number]} */
  const range = [first / unit, last / unit];
  const counted = { "": "", k: "thousand ", M: "million ", G: "billion " }[letter];
  return { unit, axis: { label: rate ? `Time (${letter}s)` : `Time (${counted}samples)`, range } };
}

/** @param {View} view */
function showSummary({ subject, status, cause, samples, total }) {
  document.title = `unclip ${subject.title}`;
  byId("title").textContent = subject.title;
  const { waveform, rate, frequency } = subject;
  const length = rate ? si(Number((samples / rate).toPrecision(3)), "s") : `${samples} samples`;
  const facts = [waveform, frequency && si(frequency, "Hz"), rate && si(rate, "S/s"), length];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  for (const [id, text] of Object.entries({ status, cause })) {
    Object.assign(byId(id), { textContent: text, hidden: !text });
  }
  const totals = Object.entries({
    "Good frames": `${total.good}`,
    "Saved by compensation": `${total.saved}`,
    "Bad frames": `${total.bad}`,
    "Mean SNR": fixed(total.snr_db, 1, " dB"),
    Saturated: fixed(100 * (total.saturated_share ?? 0), 2, "%"),
  }).map(([name, value]) => {
    const tile = element("div", "");
    tile.append(element("dt", name), element("dd", value));
    return tile;
  });
  byId("totals").replaceChildren(...totals);
}

/** @param {View} view */
function showConstellations({ clouds, detail }) {
  for (const { modulation } of clouds) {
    const listed = [...chooser.options].some((option) => option.value === modulation);
    if (!listed) chooser.add(new Option(modulation));
  }
  chooser.hidden = clouds.length < 2;
  const cloud = clouds.find(({ modulation }) => modulation === chooser.value) ?? clouds[0];
  for (const side of /** @type {const} */ (["before", "after"])) {
    const points = cloud?.[side] ?? [];
    const [x, y] = [points.filter((_, n) => n % 2 === 0), points.filter((_, n) => n % 2 === 1)];
    const name = `${cloud?.modulation}, EVM ${fixed(cloud?.[`evm_${side}_db`] ?? null, 1, " dB")}`;
    draw(byId(side), {
      title: side === "before" ? "Before compensation" : "After compensation",
      x: { label: "In phase (symbol rms = 1)", range: [-1.5, 1.5] },
      y: { label: "Quadrature (symbol rms = 1)", range: [-1.5, 1.5] },
      series: [{ kind: "cloud", colour: side, x, y, name }],
      empty: NO_FRAME,
      square: true,
      note:
        side === "before" && detail?.interpolated
          ? "Saturated values were already interpolated; --adc none shows them as received."
          : "",
    });
  }
}

/** @param {View} view */
function showSpectrum({ subject, spectrum_db }) {
  const { axis, x } = frequencies(spectrum_db.length, subject.rate, subject.frequency ?? 0);
  draw(byId("spectrum"), {
    title: "Spectrum",
    x: axis,
    y: { label: "Power per bin (dBFS)", leastSpan: 30 },
    series: [{ kind: "line", colour: "after", x, y: spectrum_db }],
    empty: "Too few samples, or only zeros.",
    note: `As captured, averaged, in ${spectrum_db.length} bins.`,
  });
}

/** @param {View} view */
function showDetail({ subject, detail, live }) {
  const { channel_db = [], curve = [], curve_step = 1 } = detail ?? {};
  const { label = "", step = 1, received = [], restored = [] } = detail?.stretch ?? {};
  const which = live ? "A recent frame" : "The frame whose EVM gained most";
  const note = `${which}, at sample ${detail?.sample}.`;
  const time = times(0, Math.max(received.length, 1) * step, subject.waveform_rate);
  const x = ramp(received.length, 0, step / time.unit);
  draw(byId("stretch"), {
    title: "Waveform",
    x: time.axis,
    y: { label, fromZero: received.every((value) => value >= 0) },
    series: [
      { kind: "line", colour: "after", x, y: restored, name: restored.length ? "restored" : "" },
      { kind: "line", colour: "before", x, y: received, name: "received" },
    ],
    empty: NO_FRAME,
    note,
  });
  const inputs = ramp(curve.length, 0, curve_step);
  const top = 1.3 * Math.max(...curve);
  const linear = inputs.map((input) => (input <= top ? input : null));
  draw(byId("curve"), {
    title: "Amplifier, as learnt",
    x: { label: "Input magnitude (rms = 1)", range: [0, inputs.at(-1) ?? 1] },
    y: { label: "Output (input rms = 1)", fromZero: true },
    series: [
      { kind: "guide", colour: "faint", x: inputs, y: linear, name: "linear" },
      { kind: "line", colour: "after", x: inputs, y: curve, name: "learnt" },
    ],
    empty: detail ? "No curve was learnt for this frame." : NO_FRAME,
    note: "From the received signal alone, scaled to a gain of 1 for small inputs.",
  });
  const tones = frequencies(channel_db.length, subject.waveform_rate, 0);
  draw(byId("channel"), {
    title: "Channel",
    x: tones.axis,
    y: { label: "Gain over its mean (dB)", leastSpan: 6 },
    series: [{ kind: "line", colour: "after", x: tones.x, y: channel_db }],
    empty: NO_FRAME,
    note: "The same frame's estimate, about the signal's centre.",
  });
}

/** @param {View} view */
function showTimeline({ subject, timeline: { start, width, tallies } }) {
  const { axis, unit } = times(start, start + Math.max(tallies.length, 1) * width, subject.rate);
  const x = ramp(tallies.length, (start + width / 2) / unit, width / unit);
  /** @param {(tally: Tally) => number | null} value */
  const over = (value) => ({ x, y: tallies.map(value) });
  draw(byId("frames"), {
    title: "Frames",
    x: axis,
    y: { label: "Frames per bar", fromZero: true, leastSpan: 4 },
    series: [
      { kind: "bars", colour: "before", name: "bad", ...over((t) => t.good + t.bad || null) },
      { kind: "bars", colour: "after", name: "saved", ...over((t) => t.good || null) },
      {
        kind: "bars",
        colour: "good",
        name: "good",
        ...over((t) => t.good - t.saved || null),
      },
    ],
    empty: NO_FRAME,
  });
  draw(byId("snr"), {
    title: "Signal-to-noise ratio",
    x: axis,
    y: { label: "SNR (dB)", leastSpan: 10 },
    series: [{ kind: "dots", colour: "after", ...over((t) => t.snr_db) }],
    empty: NO_FRAME,
  });
  const percent = over((t) => (t.saturated_share === null ? null : 100 * t.saturated_share));
  draw(byId("saturation"), {
    title: "Saturation",
    x: axis,
    y: { label: "I and Q values on a rail (%)", fromZero: true },
    series: [{ kind: "line", colour: "before", ...percent }],
    empty: NO_SAMPLES,
  });
  draw(byId("level"), {
    title: "Level",
    x: axis,
    y: { label: "Level (dBFS)", leastSpan: 20 },
    series: [
      { kind: "line", colour: "before", name: "peak I or Q", ...over((t) => t.peak_db) },
      { kind: "line", colour: "after", name: "mean power", ...over((t) => t.mean_db) },
    ],
    empty: NO_SAMPLES,
  });
}

/** @param {View} view */
function showRows({ rows }) {
  byId("latest").hidden = rows.length === 0;
  const lines = rows.map((row) => {
    const figures = [row.snr_db, row.evm_before_db, row.evm_after_db].map((value) =>
      fixed(value, 1),
    );
    const line = element("tr", "");
    line.append(
      element("td", `${row.sample}`),
      row.ok ? element("td", "good", "good") : element("td", "bad", "before"),
      ...[row.modulation, ...figures, row.method, row.data].map((text) => element("td", text)),
    );
    return line;
  });
  byId("rows").replaceChildren(...lines);
}

/** @type {View} */
let view = JSON.parse(byId("view").textContent ?? "");

function show() {
  for (const part of [
    showSummary,
    showConstellations,
    showSpectrum,
    showDetail,
    showTimeline,
    showRows,
  ]) {
    part(view);
  }
}

/** Asks again only once the last answer is drawn, so a slow browser just sees fewer views. */
async function follow() {
  const next = await fetch("view.json")
    .then((reply) => reply.json())
    .catch(() => null);
  Object.assign(byId("state"), {
    textContent: next ? "● live" : "the run has ended",
    className: next ? "live" : "",
  });
  view = next ?? view;
  show();
  setTimeout(follow, next ? REFRESH_MS : RETRY_MS);
}

chooser.addEventListener("change", show);
window.addEventListener("resize", show);
show();
if (view.live) follow();
