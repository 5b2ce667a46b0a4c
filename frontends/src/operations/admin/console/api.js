// The admin API, and the parts of its answers that the console reads. /openapi.json describes them.

/**
 * @typedef {{number: number, name: string, severity: string, subject: string, detail: string, since: string}} Alarm
 * @typedef {{time: string, kind: string, number: number, name: string, subject: string, detail: string}} Happening
 * @typedef {{registry: string, holder: string | null, waiting: number}} Lock
 * @typedef {{listener: string, id: number, address: string, access: string, is_tls: boolean, since: string,
 *   idle_s: number, requests: number, write_lock: string | null}} Connection
 * @typedef {{name: string, address: string, is_tls: boolean, connections: number, requests: number, failed: number,
 *   latencies: number[]}} Listener
 * @typedef {{id: number, address: string, role: string, side: string, state: string, level: number,
 *   lag: number, is_level_unknown: boolean, trouble: string | null}} ClusterNode
 * @typedef {{node_id: number, trouble: string | null, nodes: ClusterNode[]}} Cluster
 * @typedef {{version: string, time: string, started: string, uptime_s: number, side: string, is_ready: boolean,
 *   provisioning: boolean, level: number, io: string, disk: string, shards: {records: number, requests: number}[],
 *   overload: {memory_alarm: string, memory_limit_bytes: number, used_bytes: number, congestion_level: number},
 *   records: Record<string, Record<string, number>>, listeners: Listener[], latency_bounds_us: number[],
 *   write_locks: Lock[], alarms: Alarm[], cluster: Cluster | null,
 *   pool_peers: {id: number, trouble: string | null, conflicts: string[]}[]}} Status
 * @typedef {{id: number, kind: string, name: string, format: string, origin: string, state: string, started: string,
 *   total_lines: number | null, lines: number, succeeded: number, failed: number, error: string | null,
 *   dry_run: boolean, notes: string[]}} Job
 * @typedef {{line: number, text: string, code: number, name: string, reason: string}} FailedLine
 * @typedef {Record<string, string>} Fields
 * @typedef {{first: string, last: string}} Ends
 * @typedef {Ends & {pieces: (Ends & {block: Ends, fields: Fields})[]}} Splits
 * @typedef {{kind: string, id?: string, first?: string, last?: string, fields: Fields, documents?: Fields,
 *   splits?: Splits, members?: {count: number, listed: Fields[]}}} Found
 * @typedef {{level: number, portability: Found[], subscribers: Found[], routing: Found[]}} Findings
 */

const PATIENCE_MS = 15000;
const SILENCE = "the server does not answer";

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} body
   */
  constructor(status, body) {
    // A proxy on the way may answer with a page of its own.
    super(body.startsWith('{"error":') ? JSON.parse(body).error : `HTTP status ${status}`);
    this.status = status;
  }
}

/** @param {string} token */
export function signIn(token) {
  sessionStorage.setItem("token", token);
}

/** @returns {Record<string, string>} */
export function credentials() {
  const token = sessionStorage.getItem("token");
  return token ? { authorization: `Bearer ${token}` } : {};
}

/**
 * @param {string} path
 * @param {AbortSignal} [signal]
 */
export async function call(path, signal) {
  const response = await fetch(path, { headers: credentials(), signal }).catch(() =>
    Promise.reject(new Error(SILENCE)),
  );
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

/** @param {string} path */
export async function read(path) {
  return (await call(path, AbortSignal.timeout(PATIENCE_MS))).json();
}

/**
 * `fetch` can't tell how much of a body has been sent.
 * @param {File} file
 * @param {Record<string, string>} options
 * @param {(bytes: number) => void} onProgress
 * @returns {Promise<Job>}
 */
export function upload(file, options, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", `v1/jobs?${new URLSearchParams({ name: file.name, ...options })}`);
    for (const [name, value] of Object.entries(credentials())) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress(event.loaded);
    request.onerror = () => reject(new Error(SILENCE));
    request.onload = () => {
      const { status, responseText } = request;
      return status === 202 ? resolve(JSON.parse(responseText)) : reject(new Refusal(status, responseText));
    };
    request.send(file);
  });
}
