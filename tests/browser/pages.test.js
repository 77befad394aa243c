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
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath, pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

const PLOTS = [
  "before",
  "after",
  "spectrum",
  "stretch",
  "curve",
  "phase",
  "channel",
  "waterfall",
  "packets",
  "snr",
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
const tile = (page, name) => page.locator(`dt:text-is("${name}") + dd`);

/** @param {Page} page @param {string} name */
const total = async (page, name) => Number.parseFloat(await tile(page, name).innerText());

/** @param {Page} page @param {"before" | "after"} side */
const evm = async (page, side) =>
  Number((await page.locator(`#${side} figcaption span`).innerText()).match(/EVM (\S+)/)?.[1]);

/** @param {Page} page @returns {Promise<import("../../src/monitor/page/view.js").View>} */
const viewOf = async (page) => JSON.parse((await page.locator("#view").textContent()) ?? "");

/** A table's rows, by its headings. @param {Page} page */
const table = (page, id = "rows") =>
  page.locator(`#${id}`).evaluate((/** @type {HTMLTableElement} */ { rows }) => {
    const [names = [], ...lines] = [...rows].map(({ cells }) =>
      [...cells].map((c) => c.textContent),
    );
    return lines.map((line) => Object.fromEntries(names.map((name, n) => [name, line[n]])));
  });

/** The live page's address. @param {import("node:stream").Readable} messages */
const address = (messages) =>
  new Promise((found) => {
    messages.on("data", (text) => `${text}`.match(/http:\S+/)?.forEach(found));
  });

/**
 * An 802.11a frame at 6 Mb/s, as cf32, made here from the standard's clause 17: `tx` sends only data
 * frames.
 * @param {Buffer} mpdu Without its FCS.
 */
function wifiFrame(mpdu) {
  /** @param {number} value @param {number} length */
  const bitsOf = (value, length) => Array.from({ length }, (_, n) => (value >>> n) & 1);
  /** @param {number} state */
  const scrambler = (state) => () => {
    state = ((state << 1) | (((state >> 6) ^ (state >> 3)) & 1)) & 127;
    return state & 1;
  };
  const parity = (/** @type {number[]} */ bits) => bits.reduce((sum, bit) => sum ^ bit);
  /** @param {number[]} bits */
  const encode = (bits) =>
    bits.flatMap((_, n) =>
      [
        [0, 2, 3, 5, 6],
        [0, 1, 2, 3, 6],
      ].map((taps) => parity(taps.map((t) => bits[n - t] ?? 0))),
    );
  /** Tones -26 to 26, as samples `from` to 64. @param {number[]} tones @param {number} from */
  const symbol = (tones, from, phase = 0) =>
    Array.from({ length: 64 - from }, (_, n) =>
      [Math.cos, Math.sin].map((wave) =>
        tones.reduce(
          (sum, x, k) => sum + (x / 32) * wave(phase + ((k - 26) * (n + from) * Math.PI) / 32),
          0,
        ),
      ),
    ).flat();
  const signs = (/** @type {string} */ text) => [...text].map((sign) => "-0+".indexOf(sign) - 1);
  const short = signs("00+000-000+000-000-000+0000000-000-000+000+000+000+00").map((x) => 2.08 * x);
  const long = signs("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++");

  const psdu = [...[...mpdu].flatMap((byte) => bitsOf(byte, 8)), ...bitsOf(crc32(mpdu), 32)];
  const header = [1, 1, 0, 1, 0, ...bitsOf(mpdu.length + 4, 12)];
  const [mask, polarity] = [scrambler(93), scrambler(127)];
  const data = Array.from(
    { length: 24 * Math.ceil((psdu.length + 22) / 24) },
    (_, n) => (psdu[n - 16] ?? 0) ^ mask(),
  );
  data.fill(0, psdu.length + 16, psdu.length + 22);
  const coded = [...encode([...header, parity(header), ...bitsOf(0, 6)]), ...encode(data)];
  const samples = [...symbol(short, -96, Math.PI / 4), ...symbol(long, -96)];
  while (coded.length > 0) {
    const [bits, pilot] = [coded.splice(0, 48), 1 - 2 * polarity()];
    const tones = bits.map((_, n) => 2 * (bits[16 * (n % 3) + Math.floor(n / 3)] ?? 0) - 1);
    for (const [tone = 0, sign = 0] of [
      [-21, 1],
      [-7, 1],
      [0, 0],
      [7, 1],
      [21, -1],
    ]) {
      tones.splice(tone + 26, 0, sign * pilot);
    }
    samples.push(...symbol(tones, -16));
  }
  return Buffer.concat([
    Buffer.alloc(4000),
    Buffer.from(new Float32Array(samples).buffer),
    Buffer.alloc(4000),
  ]);
}

/** @param {Buffer} bytes */
const crc32 = (bytes) => gzipSync(bytes).subarray(-8).readUInt32LE();

/** Checks the plots at a desk's width and at a phone's. @param {Page} page @param {string[]} plots @param {string} name */
async function assertDrawn(page, plots, name) {
  for (const [size, width] of Object.entries({ wide: 1200, narrow: 375 })) {
    await page.setViewportSize({ width, height: 900 });
    await page.waitForFunction(() => document.documentElement.scrollWidth <= window.innerWidth);
    for (const plot of plots) {
      const { labels, paths, colours } = await page.locator(`#${plot}`).evaluate((figure) => ({
        labels: [...figure.querySelectorAll(".label")].map((label) => label.textContent ?? ""),
        paths: [...figure.querySelectorAll(".series")]
          .map((path) => path.getAttribute("d"))
          .join(""),
        colours: new Set(
          figure.querySelector("canvas")?.getContext("2d")?.getImageData(0, 0, 240, 128).data,
        ).size,
      }));
      assert.equal(labels.filter((label) => /\(.+\)/.test(label)).length, 2, `${plot}: ${labels}`);
      const isDrawn = colours > 20 || (paths.split(/[ML]/).length > 5 && !paths.includes("NaN"));
      assert.ok(isDrawn && (await page.locator(`#${plot}`).isVisible()), `${plot} is not drawn`);
    }
    const path = join(process.env.SCREENSHOTS ?? folder, `${name}-${size}.png`);
    await page.screenshot({ path, fullPage: true });
  }
}

/** Starts a receiver on a pipe, with its live page. @param {import("node:test").TestContext} context */
async function listen(context, port = "0") {
  const child = spawn(
    binary,
    `rx - --format cf32 --rate 1M --frames live.jsonl --monitor ${port}`.split(" "),
    { cwd: folder },
  );
  context.after(() => child.kill("SIGKILL"));
  // The receiver starts once it has seen some samples.
  const silence = Buffer.alloc(1 << 20);
  child.stdin.write(silence);
  return { child, silence, url: new URL(await address(child.stderr)) };
}

test("loopback's report shows its amplifier, agrees with its table, and fetches nothing", async () => {
  const link = "--rate 20M --taps 1,0,0.2-0.1j --distortion saleh --clip-ratio 2.2";
  const printed = JSON.parse(`${unclip(`loopback ${link} --json --report link.html`)}`);
  const { page, errors, requests } = await openReport("link.html");
  await assertDrawn(page, [...PLOTS, "emission"], "loopback");
  assert.ok((await evm(page, "after")) < (await evm(page, "before")) - 5);
  assert.ok(Math.abs((await evm(page, "after")) - printed.compensated.evm_db) < 1);
  assert.ok((await total(page, "Saved")) > 100);
  assert.equal(await tile(page, "Amplifier").innerText(), "saleh");
  assert.equal(await total(page, "Input back-off"), 6.8);
  assert.ok(Math.abs((await total(page, "PAPR")) - printed.papr_db) < 0.06);
  assert.equal(await page.locator("#saturation").isVisible(), false);

  const { transmitter, detail } = await viewOf(page);
  // At 1.5 times the rms.
  const [learnt, simulated] = [detail, transmitter].map((each) =>
    Number(each?.curve?.phase_deg[29]),
  );
  assert.ok(Number(simulated) > 5 && Math.abs(Number(learnt) - Number(simulated)) < 2);
  assert.deepEqual([errors, requests.length], [[], 1]);
});

test("a leakage limit is drawn, with the leakage under it", async () => {
  unclip("loopback --max-leakage -45 --code 3/4 --frame-bytes 300 --report masked.html");
  const { page, errors } = await openReport("masked.html");
  await assertDrawn(page, ["emission"], "masked");
  assert.match(await page.locator("#emission figcaption").innerText(), /limit -45.0 dB/);
  assert.match(await page.locator("#drive").innerText(), /under the limit/);
  // Under a limit the transmitter, like the plot, measures whole bursts.
  const { transmitter } = await viewOf(page);
  // The band above this waveform's is from 0.42 to 1.27 of its rate: bins 310 to 419.
  const beside =
    transmitter?.distortion_db.slice(310, 419).map((db) => 10 ** (Number(db) / 10)) ?? [];
  const plotted = 10 * Math.log10(beside.reduce((sum, power) => sum + power) / beside.length);
  assert.ok(Math.abs(plotted - Number(transmitter?.leakage_db)) < 0.3, `${plotted} dB`);
  assert.deepEqual(errors, []);
});

test("a spur is named, with its frequency and level", async () => {
  writeFileSync(join(folder, "text"), PAYLOAD.repeat(300));
  const link = "--waveform wifi --rate 20M --snr 30";
  unclip(`tx text --out spur.cf32 ${link} --spur -6,offset=0.15`);
  unclip("rx spur.cf32 --waveform wifi --rate 20M --report spur.html");
  const { page, errors } = await openReport("spur.html");
  await assertDrawn(page, ["waterfall", "channel"], "spur");
  assert.ok(Math.abs((await total(page, "Spur at +3 MHz")) + 6) < 1);
  assert.match(await page.locator("#channel figcaption").innerText(), /delay spread/);
  assert.deepEqual(errors, []);
});

test("saved Wi-Fi frames are plotted with every pass, and their records do not change", async () => {
  writeFileSync(join(folder, "text"), PAYLOAD.repeat(130));
  unclip("tx text --out wifi.cs8 --waveform wifi --snr 30 --adc-bits 8 --adc-ratio 0.6");
  const receive = "rx wifi.cs8 --waveform wifi --rate 20M --frames -";
  assert.equal(`${unclip(`${receive} --report wifi.html`)}`, `${unclip(receive)}`);
  const { page, errors } = await openReport("wifi.html");
  await assertDrawn(page, ["before", "after", "waterfall", "stretch", "saturation"], "wifi");
  assert.ok((await evm(page, "before")) > -12 && (await evm(page, "after")) < -25);
  assert.equal(await page.locator("#waterfall .mark.saved").count(), 4);
  assert.equal(await page.locator("#curve").isVisible(), false);
  const [row] = await table(page);
  assert.deepEqual(
    [row?.Check, row?.Type, row?.["Mb/s"], row?.["Compensated for"], row?.Data],
    ["saved", "data", "24.0", "ADC (ep)", undefined],
  );
  assert.deepEqual(errors, []);
});

test("each packet of an aggregate is counted and listed", async () => {
  unclip("loopback --waveform wifi --mcs 5 --aggregate 4 --frame-bytes 200 --report ht.html");
  const { page } = await openReport("ht.html");
  const sent = JSON.parse(
    `${unclip("loopback --waveform wifi --mcs 5 --aggregate 4 --frame-bytes 200 --json")}`,
  );
  assert.equal(await total(page, "Good packets"), sent.compensated.frames_good);
  const rows = (await table(page)).slice(0, 4);
  assert.deepEqual(
    rows.map((row) => [row.Mode, row["Mb/s"], row.Part]),
    [4, 3, 2, 1].map((n) => ["HT MCS 5", "52.0", `${n} of 4`]),
  );
});

test("a network's name stays text", async () => {
  const name = "</script><img src=x onerror=a()>";
  const station = "0200000000a1";
  const header = `80000000ffffffffffff${station}${station}7000${"00".repeat(12)}0020`;
  const beacon = Buffer.concat([Buffer.from(header, "hex"), Buffer.from(name), Buffer.alloc(50)]);
  writeFileSync(join(folder, "beacon.cf32"), wifiFrame(beacon));
  unclip("rx beacon.cf32 --waveform wifi --report beacon.html");
  const { page, errors } = await openReport("beacon.html");
  const [row] = await table(page);
  assert.deepEqual(
    [row?.Type, row?.From, row?.To, row?.SSID, row?.Bytes],
    ["beacon", "02:00:00:00:00:a1", "ff:ff:ff:ff:ff:ff", name, "124"],
  );
  const [sender] = await table(page, "stations");
  assert.deepEqual([sender?.Address, sender?.SSID, sender?.Packets], [row?.From, name, "1"]);
  assert.deepEqual([errors, await page.locator("img").count()], [[], 0]);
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
  assert.ok((await total(page, "ADC saturation")) > 5);
  assert.deepEqual(errors, []);
});

test("file names and payloads stay text, and a long run gives no larger page", async () => {
  const samples = capture(200);
  writeFileSync(join(folder, `${MARKUP}.cf32`), samples);
  writeFileSync(join(folder, "long.cf32"), Buffer.concat(Array(10).fill(samples)));
  unclip("rx --report short.html", `${MARKUP}.cf32`);
  unclip("rx long.cf32 --report long.html");
  const size = (/** @type {string} */ name) => statSync(join(folder, name)).size;
  assert.ok(size("long.html") < 1.1 * size("short.html") && size("long.html") < 300_000);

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
  assert.deepEqual([errors, await total(page, "Good packets")], [[], 0]);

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
  assert.equal(await total(page, "Good packets"), 0);
  for (const least of [150, 350]) {
    child.stdin.write(samples);
    while ((await total(page, "Good packets")) <= least) await sleep(50);
  }
  await assertDrawn(page, [...PLOTS, "saturation"], "live");
  for (const id of ["level", "saturation"]) {
    const bottom = await page
      .locator(`#${id}`)
      .evaluate((box) => box.getBoundingClientRect().bottom);
    assert.ok(bottom < 900, `${id} is not on a phone's first screen`);
  }
  child.stdin.write(silence);
  await page.getByText("● live").waitFor();
  assert.ok((await page.locator("#rows").innerText()).includes(PAYLOAD));
  assert.deepEqual([errors, await page.locator("img").count()], [[], 0]);

  child.stdin.end();
  assert.deepEqual(await once(child, "exit"), [0, null]);
  await page.getByText("the run has ended").waitFor();
  writeFileSync(join(folder, "same.cf32"), Buffer.concat([silence, samples, samples, silence]));
  assert.equal(
    readFileSync(join(folder, "live.jsonl"), "utf8"),
    `${unclip("rx same.cf32 --rate 1M --frames -")}`,
  );
});

test("the live page tells a silent pipe from a lost receiver, and follows a new run", async (context) => {
  const samples = capture(20);
  const { child, url } = await listen(context);
  const { page } = await open(url.href);
  const isOld = () => page.evaluate(() => document.body.classList.contains("old"));
  const tableTop = () =>
    page.locator("#latest").evaluate((box) => /** @type {HTMLElement} */ (box).offsetTop);
  const top = await tableTop();
  child.stdin.write(samples);
  while ((await total(page, "Good packets")) < 15) await sleep(50);
  await page.locator("#before").waitFor();
  assert.deepEqual([await isOld(), await tableTop()], [false, top]);

  await page.locator("#rows td").first().selectText();
  const selected = () => page.evaluate(() => `${getSelection()}`);
  const text = await selected();
  child.stdin.write(samples);
  while ((await total(page, "Good packets")) < 35) await sleep(50);
  assert.ok(text && (await selected()) === text);

  await page.getByText("no samples since").waitFor();
  await page.locator("#history").scrollIntoViewIfNeeded();
  assert.ok((await isOld()) && Number((await page.locator("#state").boundingBox())?.y) >= 0);
  child.kill("SIGSTOP");
  await page.getByText("no answer since").waitFor();
  child.kill("SIGCONT");
  await page.getByText("no samples since").waitFor();
  child.kill("SIGKILL");
  await page.getByText("no answer since").waitFor();

  const again = await listen(context, url.port);
  await page.locator('dt:text-is("Good packets") + dd:text-is("0")').waitFor();
  await page.getByText("no samples since").waitFor();
  again.child.stdin.end(samples);
  await page.getByText("the run has ended").waitFor();
  assert.deepEqual([await total(page, "Good packets"), await isOld()], [20, false]);
});

test("both pages say that a run was stopped early", async (context) => {
  writeFileSync(join(folder, "slow.cf32"), capture(50));
  const line = "rx slow.cf32 --rate 10k --monitor 0 --report stopped.html";
  const child = spawn(binary, line.split(" "), { cwd: folder });
  context.after(() => child.kill());
  const { page } = await open(await address(child.stderr));
  await page.waitForResponse(/view.json/);
  child.kill("SIGINT");
  await Promise.all([once(child, "exit"), page.getByText("stopped early").waitFor()]);
  const name = ["stopped.html", "stopped.partial.html"].find((it) => existsSync(join(folder, it)));
  await (await openReport(name ?? "")).page.getByText("stopped early").waitFor();
});

test("the live page follows a radio's gain, and says when it is unplugged", async (context) => {
  const driver = fileURLToPath(new URL("../radio/driver/device.cpp", import.meta.url));
  // No other driver is loaded, since some search the network.
  const env = {
    ...process.env,
    SOAPY_SDR_ROOT: folder,
    SOAPY_SDR_PLUGIN_PATH: join(folder, "sim.so"),
  };
  if (spawnSync(binary, ["radios", "driver=sim"], { env }).status !== 0) {
    return context.skip("the binary was built without the feature soapy");
  }
  const flags = "-std=c++17 -O2 -shared -fPIC -o sim.so -lSoapySDR".split(" ");
  execFileSync("c++", [driver, ...flags], { cwd: folder });
  writeFileSync(join(folder, "text"), PAYLOAD.repeat(100));
  unclip("tx text --out air.cf32 --waveform wifi --gap 3000");
  const radio =
    "driver=sim,profile=pluto,air=air.cf32,air_rate=5e6,air_repeat=100000,loss=50,unplug_at=2e7";
  const line = `rx --radio ${radio} --waveform wifi --rate 5M --freq 915M --gain auto --monitor 0`;
  const child = spawn(binary, line.split(" "), { cwd: folder, env });
  context.after(() => child.kill());
  const exit = once(child, "exit");
  const { page } = await open(await address(child.stderr));
  await page.getByText(/keep the gain; gain [3-6]\d dB/).waitFor();
  // That state lasts only a second, so the page itself watches for it from now on.
  const isSilent = () =>
    document.querySelector("#state")?.textContent?.includes("no samples since");
  const silence = page.waitForFunction(isSilent, null, { polling: 50, timeout: 120_000 });
  // It is the median of the latest frames, so it comes near -13 dBFS a moment after the gain has.
  await tile(page, "Within frames")
    .filter({ hasText: /^-([7-9]|1\d)\.\d dBFS/ })
    .waitFor();
  await assertDrawn(page, ["level", "waterfall"], "radio");
  await silence;
  await page.locator("#state.failed").waitFor();
  assert.match(await page.locator("#cause").innerText(), /check its cable/);
  assert.deepEqual(await exit, [1, null]);
});

test("a saturated capture's report has the terminal's advice, and the figures within frames", async () => {
  writeFileSync(join(folder, "text"), PAYLOAD.repeat(200));
  unclip(
    "tx text --out sparse.cs8 --waveform wifi --gap 60000 --snr 35 --adc-bits 8 --adc-ratio 1",
  );
  const line = "rx sparse.cs8 --waveform wifi --rate 20M --start 0.001 --report sparse.html";
  const { stderr } = spawnSync(binary, line.split(" "), { cwd: folder, encoding: "utf8" });
  const { page } = await openReport("sparse.html");
  const advice = await page.locator("#remarks").innerText();
  assert.ok(/lower the gain/.test(advice) && stderr.includes(advice), advice);
  assert.ok((await total(page, "Within frames")) > (await total(page, "Level")) + 8);
  assert.match(await page.locator("#totals").innerText(), /[23]\d% saturated/);
  assert.equal((await viewOf(page)).timeline.start, 20_000);
  await assertDrawn(page, ["waterfall", "level"], "sparse");
});

test("a filtered converter is not called unsaturated, nor are failed frames called noise", async () => {
  unclip(
    "loopback --waveform wifi --distortion none --adc-ratio 1.2 --adc-filtered --report filtered.html",
  );
  const filtered = (await openReport("filtered.html")).page;
  assert.notEqual(await tile(filtered, "ADC saturation").innerText(), "none");

  writeFileSync(join(folder, "text"), PAYLOAD.repeat(100));
  unclip(
    "tx text --out faint.cf32 --waveform wifi --modulation qam64 --code 3/4 --gap 60000 --snr 5",
  );
  unclip("rx faint.cf32 --waveform wifi --report faint.html");
  const { page } = await openReport("faint.html");
  assert.ok((await table(page)).length > 0);
  assert.match(await page.locator("#cause").innerText(), /fail their check/);
});

test("loopback's report counts the frames that were never detected", async () => {
  const link = "--distortion none --modulation bpsk --code 1/2 --frame-bytes 50 --snr -2";
  const printed = JSON.parse(`${unclip(`loopback ${link} --json --report lossy.html`)}`);
  const { page } = await openReport("lossy.html");
  assert.equal(await total(page, "Lost packets"), printed.compensated.frames_lost);
  assert.ok(printed.compensated.frames_lost > (await total(page, "Bad packets")));
});

test("television has both pages", async (context) => {
  unclip("loopback --waveform dvb-t --report television.html");
  const report = await openReport("television.html");
  await assertDrawn(report.page, ["before", "after", "waterfall"], "television");
  assert.equal(await total(report.page, "Lost packets"), 0);

  writeFileSync(join(folder, "in.ts"), Buffer.alloc(188 * 4000, 0x47));
  unclip("tx in.ts --out television.cs8 --waveform dvb-t --snr 30 --adc-ratio 1.5");
  const line = "rx television.cs8 --waveform dvb-t --monitor 0 --replay 0.03";
  const child = spawn(binary, line.split(" "), { cwd: folder });
  context.after(() => child.kill());
  const { page, errors } = await open(await address(child.stderr));
  while ((await table(page)).length < 2) await sleep(50);
  await assertDrawn(page, ["after", "waterfall"], "television-live");
  assert.deepEqual([errors, report.errors], [[], []]);
});

test("long ticks stay clear of their axis's title, and legends can be read", async () => {
  writeFileSync(join(folder, "narrow.cf32"), capture(20));
  unclip("rx narrow.cf32 --rate 250k --freq 2437.125M --report narrow.html");
  const { page } = await openReport("narrow.html");
  const title = await page.locator("#waterfall .label").last().boundingBox();
  for (const tick of await page.locator("#waterfall .tick-y").all()) {
    assert.ok(Number((await tick.boundingBox())?.x) >= Number(title?.x) + Number(title?.width));
  }
  const colour = await page
    .locator(".key.before")
    .first()
    .evaluate((key) => getComputedStyle(key).color);
  const [r = 1, g = 1, b = 1] = (colour.match(/\d+/g) ?? []).map(
    (code) => ((Number(code) / 255 + 0.055) / 1.055) ** 2.4,
  );
  // WCAG's least contrast for small text, against white.
  assert.ok(1.05 / (0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05) >= 4.5);
});

test("a file plays at its own pace, and on a terminal its page stays", async (context) => {
  const samples = capture(50);
  writeFileSync(join(folder, "slow.cf32"), samples);
  // The file lasts two seconds. Python's pty stands in for the terminal.
  const line = `rx slow.cf32 --rate ${samples.length / 8 / 2} --monitor 0`.split(" ");
  const terminal =
    "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  const started = performance.now();
  const child = spawn("python3", ["-c", terminal, binary, ...line], { cwd: folder });
  context.after(() => child.kill());
  const url = await address(child.stdout);
  const over = async () => (await (await fetch(`${url}view.json`)).json()).ended;
  while (!(await over())) await sleep(50);
  assert.ok(performance.now() - started > 1900);

  const { page, errors } = await open(url);
  await page.getByText("the run has ended").waitFor();
  assert.deepEqual([await total(page, "Good packets"), errors, child.exitCode], [50, [], null]);
  child.stdin.write("\x03");
  assert.deepEqual(await once(child, "exit"), [0, null]);

  // Without a terminal nothing waits, and a replay changes no record.
  const records = (/** @type {string} */ flags) => `${unclip(`rx slow.cf32 --rate 100k ${flags}`)}`;
  assert.equal(records("--frames - --monitor 0 --replay 5"), records("--frames -"));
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
