// Draws one plot as SVG. Text only ever enters the page through `textContent`.

/**
 * @typedef {"before" | "after" | "good" | "saved" | "bad" | "faint" | "ink"} Colour
 *
 * @typedef {object} Series
 * @property {"line" | "dots" | "cloud" | "guide" | "bars"} kind Bars rise from 0.
 * @property {Colour} colour
 * @property {number[]} x
 * @property {(number | null)[]} y A null breaks a line.
 * @property {string} [name] For the legend.
 *
 * @typedef {object} Axis
 * @property {string} label With its unit.
 * @property {[number, number]} [range] Exactly this; otherwise it fits the data.
 * @property {number} [leastSpan]
 * @property {boolean} [fromZero]
 *
 * @typedef {object} Picture It fills the plot, and both axes must have a range.
 * @property {ImageData} pixels
 * @property {[string, string]} scale What the darkest and the brightest colour stand for.
 * @property {Span[]} spans
 * @property {[number, number]} band The heights between which wide spans are outlined.
 *
 * @typedef {object} Span A mark on the strip above a picture.
 * @property {number} from
 * @property {number} to
 * @property {Colour} colour
 * @property {number} [rise] How far its outline lies above the picture's band.
 *
 * @typedef {object} Plot
 * @property {string} title
 * @property {Axis} x
 * @property {Axis} y
 * @property {Series[]} series
 * @property {Picture} [picture]
 * @property {string} [note]
 * @property {boolean} [square]
 *
 * @typedef {{low: number, high: number, ticks: number[], place: (value: number) => number}} Scale
 */

/** The left one grows by so many pixels for each character of a tick beyond the fourth. */
const CHARACTER = 7;
const MARGIN = { left: 54, right: 14, top: 10, bottom: 40 };
const LEAST_WIDTH = 160;
/** The height of the strip above a picture, and the least width that is outlined, in pixels. */
const STRIP = 12;
const OUTLINED = 14;

/** @param {string} tag @param {string} text @param {string} [className] */
export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Leaves alone a box that holds a selection, so that its text can be copied. @param {HTMLElement} box @param {Node[]} children */
export function refill(box, children) {
  const [selection, old] = [getSelection(), box.childNodes];
  const isSelected = selection?.isCollapsed === false && selection.containsNode(box, true);
  // A canvas equals any other, so a figure counts as changed.
  const isSame =
    box.tagName !== "FIGURE" &&
    old.length === children.length &&
    children.every((child, n) => child.isEqualNode(old[n] ?? null));
  if (!isSelected && !isSame) box.replaceChildren(...children);
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {string} [text] */
function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.textContent = text;
  return node;
}

/** @param {Axis} axis @param {number[]} values @returns {[number, number]} */
function fit(axis, values) {
  const low = axis.fromZero ? 0 : Math.min(...values);
  const high = Math.max(...values);
  const span = Math.max(1.1 * (high - low), axis.leastSpan ?? 1);
  const start = axis.fromZero ? 0 : (low + high - span) / 2;
  return [start, start + span];
}

/**
 * Maps values to the pixels `from` to `to`, with round ticks about `spacing` pixels apart.
 * @param {[number, number]} range @param {number} from @param {number} to @param {number} spacing
 * @returns {Scale}
 */
function scale([low, high], from, to, spacing) {
  const rough = ((high - low) * spacing) / Math.abs(to - from);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  const ticks = Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(10)));
  return {
    low,
    high,
    ticks,
    place: (value) => from + ((value - low) / (high - low)) * (to - from),
  };
}

/** @param {Series} series @param {Scale} across @param {Scale} up */
function outline({ kind, x, y }, across, up) {
  const joined = kind === "line" || kind === "guide";
  const half = (across.place(x[1] ?? across.high) - across.place(x[0] ?? 0)) / 2;
  const pieces = x.map((at, n) => {
    const value = y[n];
    if (value == null || at < across.low || at > across.high) return "";
    if (!joined && (value < up.low || value > up.high)) return "";
    const left = across.place(at);
    const top = up.place(Math.min(Math.max(value, up.low), up.high)).toFixed(1);
    if (kind === "bars") return `M${left - half},${up.place(0)}V${top}h${2 * half}V${up.place(0)}z`;
    const point = `${left.toFixed(1)},${top}`;
    return joined && y[n - 1] != null ? `L${point}` : `M${point}h0`;
  });
  return pieces.join("");
}

/** @param {Plot} plot @param {Scale} across @param {Scale} up */
function axes(plot, across, up) {
  const [left, right] = [across.place(across.low), across.place(across.high)];
  const [bottom, top] = [up.place(up.low), up.place(up.high)];
  const lines = [
    `M${left},${top}H${right}V${bottom}H${left}z`,
    ...across.ticks.map(
      (tick) => `M${across.place(tick)},${bottom + 3}V${plot.picture ? bottom : top}`,
    ),
    ...up.ticks.map((tick) => `M${left - 3},${up.place(tick)}H${plot.picture ? left : right}`),
  ];
  const sideways = `translate(12,${(top + bottom) / 2}) rotate(-90)`;
  return [
    shape("path", { class: "grid", d: lines.join("") }),
    ...across.ticks.map((tick) =>
      shape("text", { x: across.place(tick), y: bottom + 15 }, `${tick}`),
    ),
    ...up.ticks.map((tick) =>
      shape("text", { class: "tick-y", x: left - 6, y: up.place(tick) + 4 }, `${tick}`),
    ),
    shape("text", { class: "label", x: (left + right) / 2, y: bottom + 34 }, plot.x.label),
    shape("text", { class: "label", transform: sideways }, plot.y.label),
  ];
}

/**
 * The picture's canvas, to lie under the SVG, and the shapes that mark it.
 * @param {Picture} picture @param {Scale} across @param {Scale} up
 */
function paint({ pixels, spans, band }, across, up) {
  const [left, top] = [across.place(across.low), up.place(up.high)];
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: pixels.width, height: pixels.height });
  canvas.getContext("2d")?.putImageData(pixels, 0, 0);
  Object.assign(canvas.style, {
    left: `${left}px`,
    top: `${top}px`,
    width: `${across.place(across.high) - left}px`,
    height: `${up.place(up.low) - top}px`,
  });
  const marks = spans.flatMap(({ from, to, colour, rise = 0 }) => {
    const [low, high] = [Math.max(band[0] + rise, up.low), Math.min(band[1] + rise, up.high)];
    const x = across.place(Math.max(from, across.low));
    const width = Math.max(across.place(Math.min(to, across.high)) - x, 1);
    const mark = { class: `mark ${colour}`, x, width, y: top - STRIP, height: STRIP - 3 };
    const box = {
      class: "box",
      x,
      width,
      y: up.place(high),
      height: up.place(low) - up.place(high),
    };
    return (width >= OUTLINED && high > low ? [mark, box] : [mark]).map((each) =>
      shape("rect", each),
    );
  });
  return { canvas, marks };
}

/** Whether there is anything to draw. @param {Plot} plot */
export const hasData = ({ picture, series }) =>
  Boolean(picture) || series.some(({ y }) => y.some((value) => value !== null));

/** @param {HTMLElement} figure @param {Plot} plot */
export function draw(figure, plot) {
  const { picture, series, square } = plot;
  const room = Math.max(figure.clientWidth - 28, LEAST_WIDTH);
  const width = Math.min(room, square ? 420 : Infinity);
  const top = MARGIN.top + (picture ? STRIP : 0);
  const bottom = top + (square ? width - MARGIN.left - MARGIN.right : picture ? 220 : 170);
  const positions = series.flatMap(({ x }) => x);
  const values = series.flatMap(({ y }) => y.filter((value) => value !== null));
  const up = scale(plot.y.range ?? fit(plot.y, values), bottom, top, square ? 45 : 26);
  const left = MARGIN.left + CHARACTER * Math.max(0, ...up.ticks.map((y) => `${y}`.length - 4));
  const across = scale(plot.x.range ?? fit(plot.x, positions), left, width - MARGIN.right, 45);

  const height = bottom + MARGIN.bottom;
  const svg = shape("svg", { width, height, role: "img", "aria-label": plot.title });
  svg.append(...axes(plot, across, up));
  const caption = element("figcaption", "");
  caption.append(element("b", plot.title));
  for (const each of series) {
    const look = `${each.kind} ${each.colour}`;
    svg.append(shape("path", { class: `series ${look}`, d: outline(each, across, up) }));
    if (each.name)
      caption.append(element("span", each.name, `key ${each.kind}-key ${each.colour}`));
  }
  const frame = element("div", "", "frame");
  if (picture) {
    const { canvas, marks } = paint(picture, across, up);
    frame.append(canvas);
    svg.append(...marks);
    const legend = element("span", "", "faint");
    legend.append(picture.scale[0], element("i", "", "shades"), picture.scale[1]);
    const colours = new Set(picture.spans.map(({ colour }) => colour));
    caption.append(
      ...[...colours].sort().map((name) => element("span", name, `key ${name}`)),
      legend,
    );
  }
  frame.append(svg);
  refill(figure, [caption, frame, element("p", plot.note ?? "")]);
}
