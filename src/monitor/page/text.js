// The page's words and figures: the heading, the tiles and the table.

import { conditionTiles } from "./conditions.js";
import { settled } from "./history.js";
import { element } from "./plot.js";
import { fixed, percent, si } from "./units.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./view.js").Row} Row
 * @typedef {[name: string, value: string, remark?: string]} Tile
 * @typedef {[heading: string, cell: (row: Row) => string | null | undefined, className?: string]} Column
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
  byId(id).replaceChildren(...boxes);
  byId(id).hidden = boxes.length === 0;
}

/** @param {View} view */
function showHeading({ subject, status, cause, samples }) {
  document.title = `unclip ${subject.title}`;
  byId("title").textContent = subject.title;
  const { waveform, rate, frequency } = subject;
  const length = rate ? si(samples / rate, "s", 3) : `${samples} samples`;
  const facts = [waveform, frequency && si(frequency, "Hz"), rate && si(rate, "S/s"), length];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  for (const [id, text] of Object.entries({ status, cause })) {
    Object.assign(byId(id), { textContent: text, hidden: !text });
  }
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
  const level = ["Level", fixed(power, 1, " dBFS"), `I/Q peak ${fixed(peak, 1, " dBFS")}`];
  if (share > 0) return [level, ["ADC saturation", percent(share), "of I and Q values"]];
  // Filtered or wrapped values lie on no rail, and have a tile among the conditions.
  if (!live && survey.some(({ rails }) => rails)) return [level];
  // Above a link that the amplifier clips, "none" would seem to deny it.
  return transmitter && !live ? [level] : [level, ["ADC saturation", "none", "in the receiver"]];
}

/** @param {View} view @returns {Tile[]} */
function packetTiles({ total: { good, saved, bad, snr_db } }) {
  /** @type {Tile[]} */
  const tiles = [
    ["Good packets", `${good}`, saved ? "with the saved ones" : ""],
    ["Saved", `${saved}`, "by compensation"],
    ["Bad packets", `${bad}`],
  ];
  return snr_db === null ? tiles : [...tiles, ["Mean SNR", fixed(snr_db, 1, " dB")]];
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

/** Those that are empty in every row are left out. @type {Column[]} */
const COLUMNS = [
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

/** @param {View} view */
function showRows({ rows }) {
  byId("latest").hidden = rows.length === 0;
  const columns = COLUMNS.filter(([, cell]) => rows.some(cell));
  byId("headings").replaceChildren(...columns.map(([heading]) => element("th", heading)));
  const lines = rows.map((row) => {
    const line = element("tr", "");
    for (const [, cell, className] of columns) {
      line.append(
        element("td", cell(row) ?? "", className === "verdict" ? verdict(row) : className),
      );
    }
    return line;
  });
  byId("rows").replaceChildren(...lines);
}

/** @param {View} view */
export function showText(view) {
  showHeading(view);
  const [converter, packets] = [converterTiles(view), packetTiles(view)];
  showTiles("totals", view.live ? [...converter, ...packets] : [...packets, ...converter]);
  showTiles("conditions", conditionTiles(view));
  showTiles("drive", transmitterTiles(view));
  showRows(view);
}
