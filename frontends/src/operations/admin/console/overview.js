// The first page. The server keeps only counts, so the charts are of what this tab has seen.

import { alarmTable } from "./activity.js";
import { chart, LONGEST_S } from "./chart.js";
import { byId, definitions, fill, make, progress, styled, table } from "./dom.js";
import { bytes, compact, count, duration, kindName, latency } from "./words.js";

/**
 * @import {Cluster, Listener, Status} from "./api.js"
 * @typedef {{time_s: number, rate: number, failures: number, median: number | null, tail: number | null}} Sample
 */

/** @type {Sample[]} */
let samples = [];
/** @type {Status | undefined} */
let previous;

/**
 * Called for every status, whichever page is shown.
 * @param {Status} status
 */
export function observe(status) {
  const [before, time_s] = [previous, Date.parse(status.time) / 1000];
  previous = status;
  const seconds = before?.started === status.started ? time_s - Date.parse(before.time) / 1000 : 0;
  if (!before || seconds <= 0) return;
  const growth = (/** @type {(listener: Listener) => number} */ of) => total(status, of) - total(before, of);
  const buckets = [...status.latency_bounds_us, 0].map((_, at) => growth((it) => it.latencies[at] ?? 0));
  samples = samples.filter((sample) => time_s - sample.time_s <= LONGEST_S);
  samples.push({
    time_s,
    rate: growth((it) => it.requests) / seconds,
    failures: growth((it) => it.failed) / seconds,
    median: quantile(0.5, buckets, status.latency_bounds_us),
    tail: quantile(0.99, buckets, status.latency_bounds_us),
  });
}

/**
 * The admin listener is left out, or the console would chart its own questions.
 * @param {Status} status
 * @param {(listener: Listener) => number} of
 */
function total(status, of) {
  return status.listeners.reduce((sum, listener) => sum + (listener.name === "admin" ? 0 : of(listener)), 0);
}

/**
 * Interpolated within its bucket, as Prometheus does.
 * @param {number} share
 * @param {number[]} buckets
 * @param {number[]} bounds
 */
function quantile(share, buckets, bounds) {
  let rank = share * buckets.reduce((sum, inside) => sum + inside, 0);
  for (const [at, inside] of buckets.entries()) {
    const lower = bounds[at - 1] ?? 0;
    if (inside > 0 && rank <= inside) return lower + (((bounds[at] ?? lower) - lower) * rank) / inside;
    rank -= inside;
  }
  return null;
}

/** @param {Status} status */
export function showOverview(status) {
  fill("tiles", ...tiles(status));
  showCharts(Date.parse(status.time) / 1000);
  showTables(status);
  fill("overview-alarms", alarmTable(status.alarms));
  byId("cluster").hidden = !status.cluster;
  if (status.cluster) fill("cluster", ...cluster(status.cluster));
  byId("pool-peers").hidden = status.pool_peers.length === 0;
  const peers = table(status.pool_peers, {
    Instance: (peer) => String(peer.id),
    Link: (peer) => (peer.trouble === null ? styled("good", "up") : styled("bad", peer.trouble)),
    Conflicts: (peer) => peer.conflicts.join("; "),
  });
  fill("pool-peers", make("h2", {}, "Pool network"), peers);
}

/** @param {Status} status */
function tiles(status) {
  const tile = (/** @type {string} */ name, /** @type {(Node | string)[]} */ [figure = "", ...notes]) =>
    make(
      "div",
      { class: "card" },
      styled("quiet", name),
      make("div", { class: "figure" }, figure),
      make("div", { class: "quiet" }, ...notes),
    );
  const { used_bytes, memory_limit_bytes, memory_alarm, congestion_level } = status.overload;
  const side = status.side === "active" ? styled("good", "Active") : styled("warn", "Standby");
  const locks = status.write_locks.filter((lock) => lock.holder).map((lock) => lock.registry);
  return [
    tile("Server", [
      status.is_ready ? side : styled("bad", "Not ready"),
      `${status.version}, up for ${duration(status.uptime_s)}`,
    ]),
    tile("Provisioning", [
      status.provisioning ? "On" : styled("warn", "Off"),
      congestion_level ? styled("bad", `congestion level ${congestion_level}`) : "no congestion",
    ]),
    tile("Level", [count(status.level), styled(status.disk === "sound" ? "" : "bad", `disk ${status.disk}`)]),
    tile("Memory", [
      styled(memory_alarm === "none" ? "" : "bad", bytes(used_bytes)),
      `of ${bytes(memory_limit_bytes)}`,
    ]),
    tile("Clients", [
      count(total(status, (it) => it.connections)),
      locks.length ? make("a", { href: "#connections" }, `write lock: ${locks.join(", ")}`) : "no write lock held",
    ]),
  ];
}

/** @param {number} now_s */
function showCharts(now_s) {
  const line = (/** @type {string} */ name, /** @type {string} */ style, /** @type {keyof Sample} */ key) => ({
    name,
    style,
    points: samples.map((sample) => ({ age_s: now_s - sample.time_s, value: sample[key] })),
  });
  fill("rate", ...chart([line("failed", "bad", "failures"), line("all", "accent", "rate")], compact));
  fill("latency", ...chart([line("median", "accent", "median"), line("99th percentile", "warn", "tail")], latency));
}

/** @param {Status} status */
function showTables({ listeners, records, shards, io }) {
  fill(
    "listeners",
    table(listeners, {
      Name: (it) => it.name,
      Address: (it) => it.address + (it.is_tls ? " (TLS)" : ""),
      Clients: (it) => it.connections,
      Requests: (it) => it.requests,
      Failed: (it) => it.failed,
    }),
  );
  const counts = (/** @type {Record<string, number>} */ kinds) =>
    Object.entries(kinds).flatMap(([kind, stored]) => (stored ? [`${kindName(kind)} ${count(stored)}`] : []));
  fill(
    "records",
    definitions(Object.entries(records).map(([name, kinds]) => [name, counts(kinds).join(" · ") || "none"])),
  );
  const stored = shards.reduce((sum, shard) => sum + shard.records, 0);
  fill(
    "shards",
    table([...shards.entries()], {
      Shard: ([index]) => `${index} (${io})`,
      Share: ([, shard]) => progress(shard.records, stored || 1),
      Records: ([, shard]) => shard.records,
      Requests: ([, shard]) => shard.requests,
    }),
  );
}

/** @param {Cluster} cluster */
function cluster({ node_id, nodes, trouble }) {
  const style = (/** @type {string} */ state) =>
    ({ coherent: "good", resync: "warn", loading: "warn" })[state] ?? "bad";
  const rows = table(nodes, {
    Node: (node) => `${node.id}${node.id === node_id ? " (this one)" : ""}`,
    Address: (node) => node.address,
    Role: (node) => node.role,
    Side: (node) => node.side,
    State: (node) => styled(style(node.state), node.state + (node.trouble ? `: ${node.trouble}` : "")),
    Level: (node) => (node.is_level_unknown ? "unknown" : node.level),
    Lag: (node) => (node.is_level_unknown ? "unknown" : node.lag),
  });
  return [make("h2", {}, "Cluster"), trouble ? make("p", { class: "bad" }, trouble) : "", rows];
}
