// The pages of connections and of alarms.

import { read } from "./api.js";
import { fill, styled, table } from "./dom.js";
import { duration, moment } from "./words.js";

/** @import {Alarm, Connection, Happening, Lock} from "./api.js" */

export async function showConnections() {
  /** @type {{connections: Connection[], write_locks: Lock[]}} */
  const { connections, write_locks } = await read("v1/connections");
  fill(
    "locks",
    table(write_locks, {
      Registry: (lock) => lock.registry,
      "Held by": (lock) => (lock.holder ? styled("warn", lock.holder) : styled("quiet", "nobody")),
      Waiting: (lock) => lock.waiting,
    }),
  );
  fill(
    "clients",
    table(connections, {
      Listener: (it) => it.listener,
      Client: (it) => it.address + (it.is_tls ? " (TLS)" : ""),
      Access: (it) => it.access,
      "Since (UTC)": (it) => moment(it.since),
      Idle: (it) => duration(it.idle_s),
      Requests: (it) => it.requests,
      "Write lock": (it) => styled("warn", it.write_lock ?? ""),
    }),
  );
}

export async function showAlarms() {
  /** @type {{active: Alarm[], history: Happening[]}} */
  const { active, history } = await read("v1/alarms");
  fill("raised", alarmTable(active));
  fill(
    "history",
    table(history, {
      "Time (UTC)": (it) => moment(it.time),
      What: (it) => styled({ raised: "bad", cleared: "good" }[it.kind] ?? "quiet", it.kind),
      Name: (it) => `${it.number} ${it.name}`,
      Subject: (it) => it.subject,
      Detail: (it) => it.detail,
    }),
  );
}

/** @param {Alarm[]} alarms */
export function alarmTable(alarms) {
  return table(
    alarms,
    {
      Severity: (it) => styled(it.severity === "critical" ? "bad" : "warn", it.severity),
      Alarm: (it) => `${it.number} ${it.name}`,
      Subject: (it) => it.subject,
      Detail: (it) => it.detail,
      "Since (UTC)": (it) => moment(it.since),
    },
    "No alarm is raised.",
  );
}
