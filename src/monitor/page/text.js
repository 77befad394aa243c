// The page's words and figures: the heading, the tiles and the tables.

import { conditionTiles, withinFrames } from "./conditions.js";
import { settled } from "./history.js";
import { element, refill } from "./plot.js";
import { fixed, percent, si } from "./units.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./view.js").Row} Row
 * @typedef {[name: string, value: string, remark?: string]} Tile
 */

/**
 * @template Line
 * @typedef {[heading: string, cell: (line: Line) => string | null | undefined, className?: string]} Column
 */

/** The live tiles take the last so many buckets, which is half a second. */
const NOW = 4;
/** The transmitter's figures stop here, in dB. */
const FLOOR_DB = -100;

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id @param {Tile[]} tiles */
function showTiles(id, tiles) {
  const boxes = tiles.map(([name, value, remark]) => {
    const box = element("div", "");
    box.append(element("dt", name), element("dd", value));
    if (remark) box.append(element("dd", remark, "remark"));
    return box;
  });
  refill(byId(id), boxes);
  byId(id).hidden = boxes.length === 0;
}

/** @param {View} view */
function showHeading({ subject, status, cause, remarks, samples, timeline, live }) {
  document.title = `unclip ${subject.title}`;
  const { title, waveform, rate, frequency } = subject;
  /** @param {number} count */
  const time = (count) => (rate ? si(count / rate, "s", 3) : `${count} samples`);
  const length =
    time(samples) + (timeline.start > 0 && !live ? ` from ${time(timeline.start)}` : "");
  const facts = [waveform, frequency && si(frequency, "Hz"), rate && si(rate, "S/s"), length];
  const texts = { title, facts: facts.filter(Boolean).join(" · "), status, cause };
  for (const [id, text] of Object.entries(texts)) {
    refill(byId(id), [new Text(text)]);
    byId(id).hidden = !text;
  }
  refill(
    byId("remarks"),
    remarks.map((remark) => element("li", remark)),
  );
  byId("remarks").hidden = remarks.length === 0;
}

/** The converter's tiles: of the last moments, or of the whole run. @param {View} view @returns {Tile[]} */
function converterTiles(view) {
  const { live, total, transmitter, survey } = view;
  const tallies = (live ? settled(view).slice(-NOW) : [total]).filter((t) => t.mean_db !== null);
  if (tallies.length === 0) return [];
  /** @param {number[]} values */
  const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
  const power = 10 * Math.log10(mean(tallies.map((t) => 10 ** ((t.mean_db ?? 0) / 10))));
  const peak = Math.max(...tallies.map((t) => t.peak_db ?? -Infinity));
  const share = mean(tallies.map((t) => t.saturated_share ?? 0));
  /** @type {Tile} */
  const level = ["Level", fixed(power, 1, " dBFS"), `I/Q peak ${fixed(peak, 1)}`];
  const levels = live || survey.length > 0 ? [level, withinFrames(view)] : [level];
  if (share > 0) return [...levels, ["ADC saturation", percent(share), "of I and Q values"]];
  // Filtered or wrapped values lie on no rail, and only frames show them.
  if (survey.some(({ rails }) => rails)) {
    const isHidden = survey.some(({ rails }) => rails && rails !== "exact");
    return [
      ...levels,
      ["ADC saturation", isHidden ? "hidden" : "earlier", "only the frames show it"],
    ];
  }
  // Above a link that the amplifier clips, "none" would seem to deny it.
  return transmitter && !live ? levels : [...levels, ["ADC saturation", "none", "in the receiver"]];
}

/** @param {View} view @returns {Tile[]} */
function packetTiles({ losses, total: { good, saved, bad } }) {
  /** @type {Tile[]} */
  const tiles = [
    ["Good packets", `${good}`, saved ? "saved ones too" : ""],
    ["Saved", `${saved}`, "by compensation"],
    ["Bad packets", `${bad}`],
  ];
  if (losses) {
    const [sent, lost] = losses;
    const unseen = lost > bad ? `; ${lost - bad} never detected` : "";
    tiles.push(["Lost packets", `${lost}`, `of ${sent} sent${unseen}`]);
  }
  return tiles;
}

/** @param {View} view @returns {Tile[]} */
function transmitterTiles({ transmitter }) {
  if (!transmitter) return [];
  const { amplifier, clip_ratio, input_papr_db, papr_db, evm_db, leakage_db, limit_db } =
    transmitter;
  /** @param {number | null} db */
  const decibels = (db) => (db !== null && db <= FLOOR_DB ? "none" : fixed(db, 1, " dB"));
  if (!amplifier || !clip_ratio) {
    return [
      ["Amplifier", "none"],
      ["PAPR", decibels(papr_db)],
    ];
  }
  const margin = (limit_db ?? 0) - (leakage_db ?? 0);
  const against = `${fixed(Math.abs(margin), 1)} dB ${margin < 0 ? "over" : "under"} the limit`;
  /** @type {Tile[]} */
  const tiles = [
    ["Amplifier", amplifier],
    [
      "Input back-off",
      decibels(20 * Math.log10(clip_ratio)),
      `clipping ratio ${fixed(clip_ratio, 2)}`,
    ],
    // Until the run ends, the figure is that of the plotted samples.
    [
      evm_db === null ? "PAPR, unfiltered" : "PAPR",
      decibels(papr_db),
      `${decibels(input_papr_db)} going in`,
    ],
    ["Leakage", decibels(leakage_db), limit_db === null ? "no --max-leakage set" : against],
  ];
  return evm_db === null ? tiles : [...tiles, ["EVM as sent", decibels(evm_db)]];
}

/** @param {Row} row */
const verdict = ({ ok, saved }) => (saved ? "saved" : ok ? "good" : "bad");

/** @param {Row} row */
function mode({ phy, mcs, modulation, code }) {
  if (phy && mcs !== null) return `${phy.toUpperCase()} MCS ${mcs}`;
  return `${modulation} ${code === "none" ? "uncoded" : code}`;
}

/** @param {Row} row */
function compensation({ method, adc }) {
  const parts = [method !== "none" && `amplifier (${method})`, adc !== "none" && `ADC (${adc})`];
  return parts.filter(Boolean).join(", ");
}

/** @type {Column<Row>[]} */
const PACKET_COLUMNS = [
  ["Time (s)", (row) => row.time_s?.toFixed(6)],
  ["Sample", (row) => (row.time_s === null ? `${row.sample}` : "")],
  ["Check", verdict, "verdict"],
  ["Type", ({ mac }) => mac && mac.kind + (mac.protected ? ", encrypted" : "")],
  ["From", ({ mac }) => mac?.from, "code"],
  ["To", ({ mac }) => mac?.to, "code"],
  ["SSID", ({ mac }) => mac?.ssid, "name"],
  ["Mode", mode],
  ["Mb/s", ({ rate_mbps }) => rate_mbps?.toPrecision(3)],
  ["Bytes", ({ bytes }) => `${bytes}`],
  [
    "Part",
    ({ aggregate_index: n, aggregate_count }) =>
      n === null ? "" : `${n + 1} of ${aggregate_count}`,
  ],
  ["SNR (dB)", ({ snr_db }) => snr_db?.toFixed(1)],
  ["EVM as received (dB)", ({ evm_before_db }) => evm_before_db?.toFixed(1)],
  ["Compensated for", compensation],
  ["Data", ({ data }) => data, "code"],
];

/** @type {Column<import("./view.js").Station>[]} */
const STATION_COLUMNS = [
  ["Address", ({ address }) => address, "code"],
  ["SSID", ({ ssid }) => ssid, "name"],
  ["Channel", ({ channel }) => channel?.toString()],
  ["Packets", ({ packets }) => `${packets}`],
  ["Level (dBFS)", ({ level_db }) => level_db?.toFixed(1)],
  ["SNR (dB)", ({ snr_db }) => snr_db?.toFixed(1)],
  ["EVM (dB)", ({ evm_db }) => evm_db?.toFixed(1)],
  ["Clipping ratio", (it) => it.clip_ratio?.toFixed(2) ?? (it.measured ? "linear" : "")],
];

/**
 * A column that is empty in every line is left out.
 * @template Line @param {string} id @param {Column<Line>[]} all @param {Line[]} lines
 */
function showTable(id, all, lines) {
  const columns = all.filter(([, cell]) => lines.some(cell));
  const headings = element("tr", "");
  headings.append(...columns.map(([heading]) => element("th", heading)));
  const rows = lines.map((line) => {
    const row = element("tr", "");
    for (const [, cell, className] of columns) {
      const text = cell(line) ?? "";
      row.append(element("td", text, className === "verdict" ? text : className));
    }
    return row;
  });
  refill(byId(id), [headings, ...rows]);
}

/** @param {View} view */
export function showText(view) {
  showHeading(view);
  const [converter, packets] = [converterTiles(view), packetTiles(view)];
  const { live, total } = view;
  /** @type {Tile[]} */
  const snr = total.snr_db === null ? [] : [["Mean SNR", fixed(total.snr_db, 1, " dB")]];
  // The live page starts with the same six tiles throughout, so that nothing below them moves.
  showTiles("totals", live ? [...converter, ...packets] : [...packets, ...snr, ...converter]);
  showTiles("conditions", [...(live ? snr : []), ...conditionTiles(view)]);
  showTiles("drive", transmitterTiles(view));
  showTable("rows", PACKET_COLUMNS, view.rows);
  showTable("stations", STATION_COLUMNS, view.stations);
  byId("latest").hidden = view.rows.length === 0 && !view.live;
  byId("census").hidden = view.stations.length === 0;
}
