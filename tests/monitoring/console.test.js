// The console, as an operator uses it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";
import { serve } from "./server.js";

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM,
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
});
after(() => browser.close());

/** The test fails if a script does, if the page's policy is broken, or if anything is asked of another host. */
async function open(t, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 }, ...options });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().includes(new URL(url).origin) || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

const shot = (page, name) => page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
const sees = (page, place, hasText) => page.locator(place, { hasText }).first().waitFor();

async function lookUp(page, key) {
  await page.getByRole("searchbox").fill(key);
  await page.keyboard.press("Enter");
}

async function upload(page, name, text) {
  await page
    .getByLabel("File", { exact: true })
    .setInputFiles({ name, mimeType: "text/csv", buffer: Buffer.from(text) });
  await page.getByRole("button", { name: "Import" }).click();
}

test("the overview follows the load", async (t) => {
  const server = await serve(t);
  const [page, client] = [await open(t, server.url), await server.client()];
  await sees(page, "#tiles", "Active");
  assert.equal(await page.locator("#shards tbody tr").count(), 2);
  const rounds = 30;
  for (let round = 0; round < rounds; round++) {
    const dns = Array.from({ length: 100 }, (_, n) => 447000000000 + (round * 100 + n) * 97);
    const lookups = dns.slice(0, 50 + 50 * Math.sin(round / 25)).map((dn) => `rtrv_sub(dn ${dn})`);
    await client.ask(...dns.map((dn) => `ent_sub(dn ${dn}, rn d101)`), ...lookups, "dlt_sub(dn 99999)");
    await sleep(100);
  }
  await shot(page, "overview");
  await sees(page, "#records", `DN ${(rounds * 100 + 3).toLocaleString("en")}`);
  for (const line of ["#rate path.accent", "#latency path.accent"]) {
    const heights = [...(await page.locator(line).getAttribute("d")).matchAll(/ ([\d.]+)h/g)].map((it) =>
      Number(it[1]),
    );
    assert.ok(Math.min(...heights) < 150, `${line} never left the axis`);
  }
  await server.stop();
  await sees(page, "#trouble", "does not answer");
});

test("a search shows a block's pieces and a pool's members, which lead on", async (t) => {
  const page = await open(t, (await serve(t)).url);
  await lookUp(page, "+44 7700 900200");
  await sees(page, "h2", "Subscriber 447700900200");
  await sees(page, "h3", "Members: 2");
  // This is the README's picture.
  await shot(page, "lookup");
  const widths = await page.locator(".piece").evaluateAll((all) => all.map((it) => it.getBoundingClientRect().width));
  assert.deepEqual(
    widths.map((width) => Math.round(width / widths[1])),
    [4, 1, 4],
  );
  await page.locator(".piece").nth(1).click();
  await sees(page, "h2", "DN block 447700900500 to 447700900599");
  await page.goBack();
  await page.getByRole("link", { name: "447700900202" }).click();
  await sees(page, "h2", "Subscriber 447700900202");
  await lookUp(page, "<img src=x>/?");
  await sees(page, "#view-lookup", "<img src=x>/? was not found");
});

test("the holder of a write lock is named, and alarms have a history", async (t) => {
  const server = await serve(t);
  const [page, client] = [await open(t, server.url), await server.client()];
  await client.ask("begin_txn(type write)");
  await page.getByRole("link", { name: "write lock: portability" }).click();
  await sees(page, "#locks", client.address);
  await shot(page, "connections");
  await client.ask("abort_txn()");
  await page.locator("#locks", { hasNotText: client.address }).waitFor();
  await server.connectAndLeave("sds_xml");
  await page.getByRole("link", { name: "Alarms" }).click();
  await sees(page, "#raised", "14101 No Remote Client Connections");
  await sees(page, "#history", "14120 Connection Established");
  await shot(page, "alarms");
});

test("with a token, a file is tried, imported with its failed lines shown as text, and exported", async (t) => {
  const server = await serve(t, 'admin.token = "plum"');
  const page = await open(t, `${server.url}#files`);
  for (const token of ["fig", "plum"]) {
    await page.getByLabel("Token").fill(token);
    await page.getByRole("button", { name: "Sign in" }).click();
    if (token === "fig") await sees(page, "#sign-in", "That is not the token");
  }
  const table = "MSISDN;RN;Remark\n+44 7700 900001;d101;\n4.47701E+11;d101;\n<img src=x>;d101;\n";
  await page.getByLabel("Dry run").check();
  await upload(page, "ported.csv", table);
  await sees(page, "#job", "1 would load, 2 would fail");
  await page.getByLabel("Dry run").uncheck();
  await upload(page, "nothing.bin", "?");
  await sees(page, "#import-state", "nothing.bin was not imported");

  const holder = await server.client();
  await holder.ask("begin_txn(type write)");
  await upload(page, "<b>ported.csv", table);
  await page.locator("#job progress").waitFor();
  await holder.ask("abort_txn()");
  for (const text of ["1 loaded, 2 failed", "scientific notation", "<img src=x>", "<b>ported.csv"]) {
    await sees(page, "#job", text);
  }
  assert.equal(await page.locator("main img").count(), 0);

  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name: "Export" }).click(),
  ]);
  assert.match(download.suggestedFilename(), /^dialbook-pdbi-level-\d+\.pdbi$/);
  assert.match(readFileSync(await download.path(), "utf8"), /ent_sub\(dn 447700900001, rn d101\)/);
  await sees(page, "#jobs", "export");
  await shot(page, "files");
});

test("a cluster's nodes are shown with their lag, if it is known", async (t) => {
  // Both addresses lead to the test's own socket, which answers nothing. A lone voter needs no answer.
  const replica = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  t.after(() => replica.close());
  await once(replica, "listening");
  const { port } = replica.address();
  const members = `[{ id = 1, address = "localhost:${port}" }, { id = 2, address = "127.0.0.1:${port}", role = "replica" }]`;
  const server = await serve(
    t,
    `[cluster]\nnode_id = 1\nlisten = "127.0.0.1:0"\nsecret = "a secret for tests"\nmembers = ${members}`,
    [],
  );
  const page = await open(t, server.url);
  await sees(page, "#tiles", "Active");
  await (await server.client()).ask("ent_sub(dn 447700900001)", "ent_sub(dn 447700900002)", "ent_sub(dn 447700900003)");
  await sees(page, "#cluster tr", /voter.*active.*30$/i);
  await sees(page, "#cluster tr", /replica.*unreachable.*unknownunknown$/);
  await shot(page, "cluster");
});

test("it fits a phone, in the dark", async (t) => {
  const page = await open(t, (await serve(t)).url, { viewport: { width: 390, height: 800 }, colorScheme: "dark" });
  await sees(page, "#tiles", "Active");
  await shot(page, "phone");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
});
