// Which page is shown, and keeping it current.

import { showAlarms, showConnections } from "./activity.js";
import { credentials, Refusal, read, signIn } from "./api.js";
import { byId, fill, onSubmit } from "./dom.js";
import { showFiles, startExport, startImport } from "./files.js";
import { observe, showOverview } from "./overview.js";
import { addressOf, showLookup } from "./search.js";
import { reason } from "./words.js";

/** @import {Status} from "./api.js" */

const PERIOD_MS = 1000;

/** @type {Map<string, (argument: string, status: Status, isNew: boolean) => unknown>} */
const VIEWS = new Map();
VIEWS.set("overview", (_, status) => showOverview(status));
VIEWS.set("connections", showConnections);
VIEWS.set("alarms", showAlarms);
VIEWS.set("files", showFiles);
// A lookup takes a snapshot, and is not repeated unasked.
VIEWS.set("lookup", (key, _, isNew) => isNew && showLookup(key));

/** @type {Status | undefined} */
let status;

/** The view and its argument, from an address such as `#lookup/447700900123`. */
function place() {
  const [, name = "", argument = ""] = /^#([a-z]*)\/?(.*)/.exec(location.hash) ?? [];
  try {
    return { name: VIEWS.has(name) ? name : "overview", argument: decodeURIComponent(argument) };
  } catch {
    return { name: "overview", argument: "" };
  }
}

/** @param {boolean} isNew */
async function show(isNew) {
  const { name, argument } = place();
  for (const view of VIEWS.keys()) byId(`view-${view}`).hidden = view !== name;
  for (const tab of document.querySelectorAll("nav a")) {
    tab.setAttribute("aria-current", String(tab.getAttribute("href") === `#${name}`));
  }
  if (status) await VIEWS.get(name)?.(argument, status, isNew);
}

/** @param {unknown} error Null if all is well. */
function report(error) {
  const needsToken = error instanceof Refusal && error.status === 401;
  if (needsToken) status = undefined;
  byId("sign-in").hidden = !needsToken;
  /** @type {HTMLElement} */ (document.querySelector("main")).hidden = !status;
  byId("trouble").hidden = error === null || needsToken;
  fill("trouble", error === null ? "" : `What is shown may be out of date: ${reason(error)}. Trying again.`);
  fill("sign-in-trouble", needsToken && credentials().authorization ? "That is not the token." : "");
}

async function refresh() {
  const isFirst = !status;
  status = /** @type {Status} */ (await read("v1/status"));
  observe(status);
  fill("alarm-count", status.alarms.length ? String(status.alarms.length) : "");
  await show(isFirst);
  report(null);
}

async function keepCurrent() {
  if (byId("sign-in").hidden) await refresh().catch(report);
  setTimeout(keepCurrent, PERIOD_MS);
}

onSubmit("search", (fields) => {
  const address = addressOf(String(fields.get("key")).trim());
  if (location.hash === address) return show(true).catch(report);
  location.hash = address;
});
onSubmit("sign-in", (fields) => {
  signIn(String(fields.get("token")).trim());
  return refresh().catch(report);
});
onSubmit("import", startImport);
onSubmit("export", startExport);
addEventListener("hashchange", () => show(true).catch(report));
keepCurrent();
