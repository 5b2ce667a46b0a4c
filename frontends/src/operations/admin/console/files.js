// The page of imports and exports.

import { call, Refusal, read, upload } from "./api.js";
import { byId, fill, make, progress, styled, table } from "./dom.js";
import { bytes, count, moment, reason } from "./words.js";

/** @import {FailedLine, Job} from "./api.js" */

/** @type {Record<string, string>} */
const EXTENSIONS = { pdbi: "pdbi", "epap-raw": "csv", "udr-xml": "xml", "sds-csv": "csv", "sds-xml": "xml" };

/** @param {string} chosen The id of the job whose details are shown, if any. */
export async function showFiles(chosen) {
  /** @type {{jobs: Job[]}} */
  const { jobs } = await read("v1/jobs");
  fill(
    "jobs",
    table(
      jobs,
      {
        Job: (job) => make("a", { href: `#files/${job.id}` }, `${job.id} ${title(job)}`),
        Format: (job) => job.format,
        From: (job) => job.origin,
        "Started (UTC)": (job) => moment(job.started),
        State: state,
        Succeeded: (job) => job.succeeded,
        Failed: (job) => job.failed,
      },
      "Nothing has been imported or exported since the server started.",
    ),
  );
  const forgotten = (/** @type {unknown} */ error) =>
    error instanceof Refusal ? [make("p", {}, error.message)] : Promise.reject(error);
  if (chosen) fill("job", ...(await read(`v1/jobs/${encodeURIComponent(chosen)}`).then(details, forgotten)));
  byId("job").hidden = !chosen;
}

/** @param {Job} job */
function title(job) {
  return `${job.dry_run ? "dry run" : job.kind} ${job.name}`.trim();
}

/** @param {Job} job */
function state(job) {
  if (job.state === "running") return progress(job.lines, job.total_lines);
  if (job.state === "failed") return styled("bad", `failed: ${job.error}`);
  return job.failed ? styled("warn", "completed, with failed lines") : styled("good", "completed");
}

/** @param {Job & {failures: FailedLine[]}} job */
function details(job) {
  const [succeeded, failed] = [count(job.succeeded), count(job.failed)];
  let summary = `${succeeded} loaded, ${failed} failed.`;
  if (job.dry_run) summary = `${succeeded} would load, ${failed} would fail. Nothing is changed.`;
  if (job.kind === "export") summary = `${succeeded} lines written.`;
  if (job.failures.length < job.failed) summary += ` The first ${count(job.failures.length)} failures are shown.`;
  const failures = table(job.failures, {
    Line: (it) => it.line,
    Text: (it) => make("code", {}, it.text),
    Code: (it) => `${it.code} ${it.name}`,
    Reason: (it) => it.reason,
  });
  return [
    make("h2", {}, `Job ${job.id}: ${title(job)}`),
    make("p", {}, state(job)),
    make("p", {}, summary),
    ...job.notes.map((note) => make("p", { class: "warn" }, note)),
    job.failures.length ? failures : "",
  ];
}

/** @param {FormData} fields */
export async function startImport(fields) {
  const file = /** @type {File} */ (fields.get("file"));
  /** @type {Record<string, string>} */
  const options = {};
  if (fields.get("format")) options.format = String(fields.get("format"));
  if (fields.has("dry_run")) options.dry_run = "true";
  const show = (/** @type {number} */ sent) => fill("import-state", `Sending ${file.name}`, progress(sent, file.size));
  try {
    show(0);
    const job = await upload(file, options, show);
    fill("import-state");
    location.hash = `#files/${job.id}`;
  } catch (error) {
    fill("import-state", styled("bad", `${file.name} was not imported: ${reason(error)}`));
  }
}

/**
 * The file is saved only once it is whole. A plain link could carry no token, either.
 * @param {FormData} fields
 */
export async function startExport(fields) {
  const format = String(fields.get("format"));
  try {
    fill("export-state", "Exporting", progress(0, null));
    const response = await call(`v1/export?${new URLSearchParams({ format })}`);
    const name = `dialbook-${format}-level-${response.headers.get("dialbook-level")}.${EXTENSIONS[format]}`;
    const file = await response.blob();
    const href = URL.createObjectURL(file);
    make("a", { href, download: name }).click();
    URL.revokeObjectURL(href);
    fill("export-state", `Exported ${name}, ${bytes(file.size)}.`);
  } catch (error) {
    fill("export-state", styled("bad", `The export failed: ${reason(error)}`));
  }
}
