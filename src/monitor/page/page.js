// Fills the page from a view, and on the live page fetches the next one.
// `page.rs` joins the modules into one script, and drops their imports.

import { level, packets, saturation, snr, waterfall } from "./history.js";
import { draw, hasData } from "./plot.js";
import { channel, constellation, curve, emission, phase, spectrum, stretch } from "./signal.js";
import { byId, showText } from "./text.js";

const REFRESH_MS = 250;
const RETRY_MS = 500;
/** So long without an answer, or without samples, is worth saying. */
const PATIENCE_MS = 2000;
const ENDS = {
  finished: "the run has ended",
  stopped: "the run was stopped early",
  failed: "the run failed",
};

const chooser = /** @type {HTMLSelectElement} */ (byId("modulation"));

/** @type {import("./view.js").View} */
let view = JSON.parse(byId("view").textContent ?? "");
/** When the receiver last answered, and when it last had new samples. */
let [answered, fed] = [new Date(), new Date()];

function chosenCloud() {
  for (const { modulation } of view.clouds) {
    const listed = [...chooser.options].some((option) => option.value === modulation);
    if (!listed) chooser.add(new Option(modulation));
  }
  chooser.hidden = view.clouds.length < 2;
  return view.clouds.find(({ modulation }) => modulation === chooser.value) ?? view.clouds[0];
}

function show() {
  document.body.classList.toggle("live", view.live);
  showText(view);
  const cloud = chosenCloud();
  const others = { emission, curve, phase, spectrum, stretch, channel };
  const history = { waterfall, packets, snr, level, saturation };
  const plots = [
    { id: "before", plot: constellation(view, cloud, "before") },
    { id: "after", plot: constellation(view, cloud, "after") },
    ...Object.entries({ ...others, ...history }).map(([id, make]) => ({ id, plot: make(view) })),
  ];
  // A figure's width depends on which of the others are left out. A live one keeps its room.
  for (const { id, plot } of plots) {
    const [figure, isEmpty] = [byId(id), !(plot && hasData(plot))];
    figure.hidden = isEmpty && !(view.live && figure.hasChildNodes());
    figure.classList.toggle("idle", isEmpty);
  }
  for (const { id, plot } of plots) if (plot && hasData(plot)) draw(byId(id), plot);
}

/** How the run stands: a class for the style sheet, and words. @param {boolean} answers */
function state(answers) {
  if (view.end) return [view.end, view.served || view.end !== "finished" ? ENDS[view.end] : ""];
  if (!answers) return ["old", `no answer since ${answered.toLocaleTimeString()}`];
  const isSilent = Date.now() - fed.getTime() > PATIENCE_MS;
  if (isSilent) return ["old", `no samples since ${fed.toLocaleTimeString()}`];
  return ["running", "● live"];
}

/** @param {boolean} answers */
function showState(answers) {
  const [className, textContent] = state(answers);
  Object.assign(byId("state"), { className, hidden: !textContent });
  if (byId("state").textContent !== textContent) Object.assign(byId("state"), { textContent });
  document.body.classList.toggle("old", className === "old");
}

/** Asks again only once the last answer is drawn, so a slow browser just sees fewer views. */
async function follow() {
  /** @type {import("./view.js").View | null} */
  const next = await fetch("view.json", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((reply) => reply.json())
    .catch(() => null);
  if (next && next.run !== view.run) return location.reload();
  if (next && !view.ended) {
    answered = new Date();
    if (next.samples !== view.samples) fed = answered;
    view = next;
    show();
  } else {
    // A selection may have held some of it back.
    showText(view);
  }
  showState(next !== null);
  setTimeout(follow, next && !next.ended ? REFRESH_MS : RETRY_MS);
}

chooser.addEventListener("change", show);
window.addEventListener("resize", show);
show();
showState(true);
if (view.served) follow();
