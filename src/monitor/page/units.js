// Numbers as text, and the axes that carry their units.

/** @typedef {import("./plot.js").Axis} Axis */

/** @param {number | null | undefined} value @param {number} digits @param {string} [unit] */
export const fixed = (value, digits, unit = "") =>
  value == null ? "–" : value.toFixed(digits) + unit;

/** A share of 1, with two significant digits. @param {number} share */
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} length @param {number} first @param {number} step */
export const ramp = (length, first, step) => Array.from({ length }, (_, n) => first + n * step);

/** The SI prefix that suits `value`. @param {number} value @returns {[number, string]} */
function prefix(value) {
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(value) || 1) / 3), -3), 3);
  return [1000 ** power, ["n", "µ", "m", "", "k", "M", "G"][power + 3] ?? ""];
}

/** @param {number} value @param {string} unit @param {number} [digits] */
export function si(value, unit, digits = 7) {
  const [size, letter] = prefix(value);
  return `${Number((value / size).toPrecision(digits))} ${letter}${unit}`;
}

/**
 * The axis for a band `width` times as wide as `rate`, and the place on it of a frequency in cycles
 * per sample.
 * @param {number | null} rate @param {number} centre @param {number} [width]
 */
export function frequencies(rate, centre, width = 1) {
  const highest = Math.max(((rate ?? 0) * width) / 2, centre);
  const [size, letter] = rate ? prefix(Math.min(highest, 1e6)) : [1, ""];
  /** @param {number} cycles */
  const place = (cycles) => (rate ? (centre + cycles * rate) / size : cycles);
  /** @type {Axis} */
  const axis = {
    label: rate ? `Frequency (${letter}Hz)` : "Frequency (cycles per sample)",
    range: [place(-width / 2), place(width / 2)],
  };
  /** @param {number} bins */
  const ofBins = (bins) =>
    ramp(bins, -Math.floor(bins / 2), 1).map((bin) => place((bin * width) / bins));
  return { axis, place, ofBins };
}

/**
 * The axis for samples `first` to `last`, and the samples in its unit.
 * @param {number} first @param {number} last @param {number | null} rate
 */
export function times(first, last, rate) {
  const [size, letter] = prefix(rate ? Math.min(last / rate, 1) : Math.max(last, 1));
  const unit = size * (rate ?? 1);
  const many = { "": "", k: "thousand ", M: "million ", G: "billion " }[letter];
  /** @type {Axis} */
  const axis = {
    label: rate ? `Time (${letter}s)` : `Time (${many}samples)`,
    range: [first / unit, last / unit],
  };
  return { unit, axis };
}
