// Fills the page from a view, and on the live page fetches the next one.
// `page.rs` joins the modules into one script, and drops their imports.

import { level, packets, saturation, snr, waterfall } from "./history.js";
import { draw, hasData } from "./plot.js";
import { channel, constellation, curve, emission, phase, spectrum, stretch } from "./signal.js";
import { byId, showText } from "./text.js";

const REFRESH_MS = 250;
const RETRY_MS = 2000;

const chooser = /** @type {HTMLSelectElement} */ (byId("modulation"));

/** @type {import("./view.js").View} */
let view = JSON.parse(byId("view").textContent ?? "");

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
  // A figure's width depends on which of the others are left out.
  for (const { id, plot } of plots) byId(id).hidden = !(plot && hasData(plot));
  for (const { id, plot } of plots) if (plot && !byId(id).hidden) draw(byId(id), plot);
}

/** Asks again only once the last answer is drawn, so a slow browser just sees fewer views. */
async function follow() {
  const next = await fetch("view.json")
    .then((reply) => reply.json())
    .catch(() => null);
  const running = next?.ended === false;
  Object.assign(byId("state"), {
    textContent: running ? "● live" : "the run has ended",
    className: running ? "running" : "",
  });
  // A page that has ended is left alone, so that its text can be selected.
  if (next && (running || !view.ended || next.samples !== view.samples)) {
    view = next;
    show();
  }
  setTimeout(follow, running ? REFRESH_MS : RETRY_MS);
}

chooser.addEventListener("change", show);
window.addEventListener("resize", show);
show();
if (view.served) follow();
