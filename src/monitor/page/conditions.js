// What the frames' records say about the air and the converter, as tiles.

import { counted, fixed, percent, si } from "./units.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./view.js").Conditions} Conditions
 * @typedef {import("./text.js").Tile} Tile
 */

const RAILS = {
  exact: "",
  moved: "rails moved by a filter or mixer",
  filtered: "rails hidden by a filter",
  wrapped: "values wrapped around",
};
const CULPRITS = { frame: "the frames", neighbour: "a neighbour" };
/** Spurs that lie closer than this, over the waveform's rate, are one. */
const SAME_SPUR = 0.002;
const MOST_SPURS = 3;

/** @param {Conditions[]} records @param {(record: Conditions) => number | null | undefined} figure */
function median(records, figure) {
  const values = records.flatMap((record) => figure(record) ?? []).sort((a, b) => a - b);
  return values[Math.floor(values.length / 2)] ?? null;
}

/** @param {number | null} hz @param {string} side */
const offset = (hz, side) => (hz === null ? "" : ` ${side} ${hz > 0 ? "+" : ""}${si(hz, "Hz", 4)}`);

/** The records of each spur, the commonest first. @param {View} view */
function spurs({ survey, subject }) {
  /** @type {Conditions[][]} */
  const groups = [];
  for (const record of survey.filter(({ spur_db }) => spur_db != null)) {
    const apart = (/** @type {Conditions[]} */ [first]) =>
      Math.abs((first?.spur_hz ?? 0) - (record.spur_hz ?? 0));
    const group = groups.find((each) => apart(each) <= SAME_SPUR * (subject.waveform_rate ?? 0));
    if (group) group.push(record);
    else groups.push([record]);
  }
  return groups.sort((a, b) => b.length - a.length).slice(0, MOST_SPURS);
}

/** Each figure is the median over the frames that have it. @param {View} view @returns {Tile[]} */
export function conditionTiles(view) {
  const { survey, frames, live, undecodable } = view;
  /** @type {Tile[]} */
  const tiles = [];
  /** @param {string} name @param {Conditions[]} records @param {string} value @param {string} [more] */
  const add = (name, records, value, more) => {
    if (records.length === 0) return;
    const share =
      survey.length === frames
        ? `${records.length} of ${counted(frames, "frame")}`
        : `${percent(records.length / survey.length)} of ${live ? "the latest" : "sampled"} frames`;
    tiles.push([name, value, [more, `in ${share}`].filter(Boolean).join(", ")]);
  };
  for (const [culprit, words] of Object.entries(CULPRITS)) {
    const records = survey.filter(({ saturated_by }) => saturated_by === culprit);
    const kinds = new Set(records.map(({ rails }) => rails && RAILS[rails]));
    add("ADC saturated by", records, words, [...kinds].filter(Boolean).join(", "));
  }
  for (const records of spurs(view)) {
    const [hz, db] = [median(records, (r) => r.spur_hz), median(records, (r) => r.spur_db)];
    add(`Spur${offset(hz, "at")}`, records, fixed(db, 1, " dBc"));
  }
  const bursts = survey.filter(({ burst_db }) => burst_db != null);
  const [hz, db] = [median(bursts, (r) => r.burst_hz), median(bursts, (r) => r.burst_db)];
  add(`Bursts${offset(hz, "near")}`, bursts, fixed(db, 1, " dBc"));
  const struck = survey.filter(({ impulses }) => impulses);
  add("Impulses", struck, `${median(struck, (r) => r.impulses)} a frame`);
  const moving = survey.filter(({ doppler_hz }) => doppler_hz != null);
  add("Doppler spread (rms)", moving, si(median(moving, (r) => r.doppler_hz) ?? 0, "Hz", 2));
  for (const [kind, count] of undecodable) {
    tiles.push(["Cannot be decoded", counted(count, "frame"), kind]);
  }
  return tiles;
}

/** The level and the saturation without the silence between frames. @param {View} view @returns {Tile} */
export function withinFrames({ survey }) {
  const share = median(survey, (record) => record.saturated_share);
  const level = median(survey, (record) => record.level_db);
  return ["Within frames", fixed(level, 1, " dBFS"), share ? `${percent(share)} saturated` : ""];
}

/** The frames' median, in words, if it is known. @param {View} view */
export function delaySpread({ survey }) {
  const spread = median(survey, (record) => record.delay_spread_us);
  return spread === null ? "" : `delay spread ${si(spread / 1e6, "s", 2)} rms`;
}
