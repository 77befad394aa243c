// The report and the live page of the real binary, in Chromium.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

const PLOTS = [
  "before",
  "after",
  "spectrum",
  "stretch",
  "curve",
  "channel",
  "frames",
  "snr",
  "saturation",
  "level",
];
const MARKUP = "<img src=x onerror=console.error(1)><!--";
const PAYLOAD = "</script><img src=x onerror=console.error(2)>";
const OVERDRIVEN = "--modulation qam64 --code none --distortion rapp --clip-ratio 1.3 --snr 34";

const binary = resolve(
  process.env.UNCLIP ?? fileURLToPath(new URL("../../target/release/unclip", import.meta.url)),
);
const folder = mkdtempSync(join(tmpdir(), "unclip-pages-"));
const onPath = (process.env.PATH ?? "").split(delimiter).map((entry) => join(entry, "chromium"));
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? onPath.find(existsSync),
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ],
});

after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/** @param {string} line Arguments between spaces. @param {string[]} more Arguments as they are. */
const unclip = (line, ...more) =>
  execFileSync(binary, [...line.split(" "), ...more], {
    cwd: folder,
    stdio: "pipe",
    maxBuffer: 1 << 28,
  });

/** Overdriven frames that each begin with markup. @param {number} frames */
function capture(frames) {
  writeFileSync(join(folder, "data"), PAYLOAD.padEnd(1500, ".").repeat(frames));
  return unclip(`tx data --out - --gap 2000 ${OVERDRIVEN}`);
}

/** Opens a page, and collects its errors and whatever it fetches. @param {string} url */
async function open(url) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });
  const seen = { errors: /** @type {string[]} */ ([]), requests: /** @type {string[]} */ ([]) };
  page.on("console", (message) => seen.errors.push(message.text()));
  page.on("pageerror", (error) => seen.errors.push(error.message));
  page.on("request", (sent) => seen.requests.push(sent.url()));
  await page.goto(url);
  return { page, ...seen };
}

/** @param {string} name */
const openReport = (name) => open(pathToFileURL(join(folder, name)).href);

/** @param {Page} page @param {string} name */
const total = async (page, name) =>
  Number.parseFloat(await page.locator(`dt:text-is("${name}") + dd`).innerText());

/** Checks the plots at a desk's width and at a phone's. @param {Page} page @param {string[]} plots @param {string} name */
async function assertDrawn(page, plots, name) {
  for (const [size, width] of Object.entries({ wide: 1200, narrow: 375 })) {
    await page.setViewportSize({ width, height: 900 });
    await page.waitForFunction(() => document.documentElement.scrollWidth <= window.innerWidth);
    for (const plot of plots) {
      const { labels, paths } = await page.locator(`#${plot}`).evaluate((figure) => ({
        labels: [...figure.querySelectorAll(".label")].map((label) => label.textContent ?? ""),
        paths: [...figure.querySelectorAll(".series")]
          .map((path) => path.getAttribute("d"))
          .join(""),
      }));
      assert.equal(
        labels.filter((label) => /\(.+\)|per bar/.test(label)).length,
        2,
        `${plot}: ${labels}`,
      );
      assert.ok(paths.split(/[ML]/).length > 5 && !paths.includes("NaN"), `${plot} is not drawn`);
    }
    const path = join(process.env.SCREENSHOTS ?? folder, `${name}-${size}.png`);
    await page.screenshot({ path, fullPage: true });
  }
}

/** Starts a receiver on a pipe, with its live page. @param {import("node:test").TestContext} context */
async function listen(context) {
  const child = spawn(
    binary,
    "rx - --format cf32 --rate 1M --frames live.jsonl --monitor 0".split(" "),
    { cwd: folder },
  );
  context.after(() => child.kill());
  // The receiver starts once it has seen some samples.
  const silence = Buffer.alloc(1 << 20);
  child.stdin.write(silence);
  const url = await new Promise((found) => {
    child.stderr.on("data", (text) => `${text}`.match(/http:\S+/)?.forEach(found));
  });
  return { child, silence, url: new URL(url) };
}

test("a report draws every plot, and fetches nothing", async () => {
  unclip("loopback --rate 20M --taps 1,0,0.2-0.1j --report link.html");
  const { page, errors, requests } = await openReport("link.html");
  await assertDrawn(page, PLOTS, "report");
  const evm = async (/** @type {string} */ side) =>
    Number((await page.locator(`#${side} figcaption span`).innerText()).match(/EVM (\S+)/)?.[1]);
  assert.ok((await evm("after")) < (await evm("before")) - 5);
  assert.ok((await total(page, "Saved by compensation")) > 100);
  assert.deepEqual([errors, requests.length], [[], 1]);
});

test("a saturated capture shows its values restored beyond the rail", async () => {
  const link = "--rate 4M --waveform-rate 1M --distortion none --adc-bits 8 --adc-ratio 1.4";
  unclip(`loopback ${link} --frame-bytes 200 --report adc.html`);
  const { page, errors } = await openReport("adc.html");
  await assertDrawn(page, ["stretch", "saturation"], "saturated");
  const { received, restored } = JSON.parse((await page.locator("#view").textContent()) ?? "")
    .detail.stretch;
  const peak = (/** @type {number[]} */ values) => Math.max(...values.map(Math.abs));
  assert.ok(peak(received) < 1.01 && peak(restored) > 1.5);
  assert.ok((await total(page, "Saturated")) > 5);
  assert.deepEqual(errors, []);
});

test("file names and payloads stay text, and a long run gives no larger page", async () => {
  const samples = capture(200);
  writeFileSync(join(folder, `${MARKUP}.cf32`), samples);
  writeFileSync(join(folder, "long.cf32"), Buffer.concat(Array(10).fill(samples)));
  unclip("rx --report short.html", `${MARKUP}.cf32`);
  unclip("rx long.cf32 --report long.html");
  const size = (/** @type {string} */ name) => statSync(join(folder, name)).size;
  assert.ok(size("long.html") < 1.1 * size("short.html") && size("long.html") < 200_000);

  const { page, errors } = await openReport("short.html");
  assert.equal(await page.locator("#title").innerText(), `${MARKUP}.cf32`);
  assert.ok((await page.locator("#rows").innerText()).includes(PAYLOAD));
  assert.deepEqual([errors, await page.locator("img").count()], [[], 0]);
});

test("a run with no frames gives the spectrum and the likeliest cause", async () => {
  writeFileSync(join(folder, "other.cf32"), capture(20));
  unclip("rx other.cf32 --waveform wifi --report other.html");
  const { page, errors } = await openReport("other.html");
  await assertDrawn(page, ["spectrum", "level"], "no-frames");
  assert.match(await page.locator("#cause").innerText(), /native256/);
  assert.deepEqual([errors, await total(page, "Good frames")], [[], 0]);

  unclip("loopback --snr -15 --frame-bytes 10 --report drowned.html");
  assert.ok(await (await openReport("drowned.html")).page.locator("#cause").isVisible());
});

test("captures with nothing to plot still give a page", async () => {
  const cases = {
    zeros: new Float32Array(20_000),
    short: new Float32Array(8).fill(0.5),
    invalid: new Float32Array(20_000).fill(Number.NaN).fill(3e38, 10_000),
  };
  for (const [name, values] of Object.entries(cases)) {
    writeFileSync(join(folder, "odd.cf32"), values);
    unclip("rx odd.cf32 --report odd.html");
    const { page, errors } = await openReport("odd.html");
    assert.ok(await page.locator("#cause").isVisible(), name);
    assert.deepEqual(errors, [], name);
  }
});

test("the live page updates, and changes nothing in the receiver", async (context) => {
  const samples = capture(200);
  const { child, silence, url } = await listen(context);
  const { page, errors } = await open(url.href);
  assert.equal(await total(page, "Good frames"), 0);
  for (const least of [150, 350]) {
    child.stdin.write(samples);
    await page.waitForFunction((n) => Number(document.querySelector("dd")?.textContent) > n, least);
  }
  await assertDrawn(page, PLOTS, "live");
  assert.match(await page.locator("#state").innerText(), /live/);
  assert.ok((await page.locator("#rows").innerText()).includes(PAYLOAD));
  assert.deepEqual([errors, await page.locator("img").count()], [[], 0]);

  child.stdin.end();
  assert.deepEqual(await once(child, "exit"), [0, null]);
  await page.getByText("the run has ended").waitFor();
  writeFileSync(join(folder, "same.cf32"), Buffer.concat([silence, samples, samples]));
  assert.equal(
    readFileSync(join(folder, "live.jsonl"), "utf8"),
    `${unclip("rx same.cf32 --rate 1M --frames -")}`,
  );
});

test("the server is local and read-only, and a stalled browser holds nothing up", async (context) => {
  const samples = capture(50);
  const { child, url } = await listen(context);
  const status = async (/** @type {import("node:http").RequestOptions} */ options) =>
    (await once(request(url, options).end(), "response"))[0].resume().statusCode;
  assert.equal(await status({ headers: { host: "localhost:1234" } }), 200);
  assert.equal(await status({ headers: { host: "localhost.example" } }), 403);
  assert.equal(await status({ setHost: false }), 403);
  assert.equal(await status({ method: "POST" }), 405);
  assert.equal(await status({ path: "/data" }), 404);

  const again = spawnSync(binary, ["loopback", "--monitor", url.port], { encoding: "utf8" });
  assert.deepEqual([again.status, again.stdout], [2, ""]);
  assert.match(again.stderr, new RegExp(`port ${url.port} is in use`));

  // Asks for far more than the sockets hold, and never reads.
  const stalled = connect(Number(url.port), url.hostname).on("error", () => {});
  context.after(() => stalled.destroy());
  stalled.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(2000));
  child.stdin.end(samples);
  assert.deepEqual(await once(child, "exit"), [0, null]);
  assert.equal(readFileSync(join(folder, "live.jsonl"), "utf8").trim().split("\n").length, 50);
});

test("a report that cannot be written is refused before the run", () => {
  const run = spawnSync(binary, ["loopback", "--report", "absent/link.html"], {
    cwd: folder,
    encoding: "utf8",
  });
  assert.deepEqual([run.status, run.stdout], [2, ""]);
  assert.match(run.stderr, /absent\/link\.html/);
});
