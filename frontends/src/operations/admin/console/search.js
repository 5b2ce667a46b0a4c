// The page of all that is known of one key.

import { Refusal, read } from "./api.js";
import { definitions, fill, make, table } from "./dom.js";
import { count, kindName, reason } from "./words.js";

/** @import {Ends, Fields, Findings, Found, Splits} from "./api.js" */

const REGISTRIES = /** @type {const} */ (["portability", "subscribers", "routing"]);
/** The fields whose values can be looked up in their turn. */
const KEY_FIELDS = /^(dn|imsi|nsdn|sp|rn|vms|grn|MSISDN|IMSI|IMEI|NAI|AccountId|PoolID)$/;
const COLOURS = ["#9cc2f7", "#f5c97b", "#93d9b3", "#e9a8cf", "#c2b4f2", "#f3a996"];

let latest = 0;

/** @param {string} key */
export function addressOf(key) {
  return `#lookup/${encodeURIComponent(key)}`;
}

/** @param {string} key */
export async function showLookup(key) {
  const turn = ++latest;
  const cards = await read(`v1/lookup/${encodeURIComponent(key)}`).then(
    (/** @type {Findings} */ findings) =>
      REGISTRIES.flatMap((name) => findings[name].map((found) => card(name, found))),
    (error) => [
      make("p", { class: error instanceof Refusal && error.status === 404 ? "card" : "card bad" }, reason(error)),
    ],
  );
  if (turn === latest) fill("view-lookup", ...cards);
}

/**
 * @param {string} registry
 * @param {Found} found
 */
function card(registry, { kind, id, first, last, fields, documents = {}, splits, members }) {
  const title = `${kindName(kind).replace(/^./, (initial) => initial.toUpperCase())} ${id ?? `${first} to ${last}`} `;
  const shownDocument = (/** @type {[string, string]} */ [name, text]) =>
    make("details", {}, make("summary", {}, name), make("pre", {}, text));
  return make(
    "article",
    { class: "card" },
    make("h2", {}, title, make("span", { class: "quiet" }, `in ${registry}`)),
    definitions(Object.entries(fields).map(([name, value]) => [name, shownValue(name, value)])),
    ...Object.entries(documents).map(shownDocument),
    ...(splits ? picture(splits, first) : []),
    ...(members ? memberList(members.count, members.listed) : []),
  );
}

/** @param {string} key */
function link(key) {
  return make("a", { href: addressOf(key) }, key);
}

/**
 * @param {string} name
 * @param {string} value
 */
function shownValue(name, value) {
  if (!KEY_FIELDS.test(name) || value === "") return value;
  return make(
    "span",
    {},
    ...value
      .split(",")
      .flatMap((key) => [", ", link(key)])
      .slice(1),
  );
}

/**
 * Fragments of one block have one colour.
 * @param {Splits} splits
 * @param {string | undefined} own The first number of the piece that was asked for.
 */
function picture({ first, last, pieces }, own) {
  const blocks = [...new Set(pieces.map((piece) => span(piece.block)))];
  const paint = (/** @type {HTMLElement} */ element, /** @type {Ends} */ block) => {
    element.style.background = COLOURS[blocks.indexOf(span(block)) % COLOURS.length] ?? "";
    return element;
  };
  const bars = pieces.map((piece) => {
    const current = String(piece.first === own);
    const attributes = { class: "piece", href: addressOf(piece.first), title: span(piece), "aria-current": current };
    const bar = paint(make("a", attributes, onOneLine(piece.fields)), piece.block);
    bar.style.flexGrow = String(size(piece));
    return bar;
  });
  const [from = first, to = last] = [pieces[0]?.first, pieces.at(-1)?.last];
  const part = from === first && to === last ? "" : ` (the nearest ${pieces.length})`;
  const rows = table(pieces, {
    From: (piece) =>
      make(
        "span",
        { "aria-current": String(piece.first === own) },
        paint(make("span", { class: "swatch" }), piece.block),
        link(piece.first),
      ),
    To: (piece) => piece.last,
    "Entered as": (piece) => span(piece.block),
    Fields: (piece) => onOneLine(piece.fields),
  });
  return [
    make("h3", {}, `The pieces of ${span({ first, last })}${part}`),
    make("div", { class: "splits" }, ...bars),
    make("div", { class: "ends" }, make("span", {}, from), make("span", {}, to)),
    rows,
  ];
}

/** @param {Ends} ends */
function span({ first, last }) {
  return `${first} to ${last}`;
}

/**
 * A DN's digits are hexadecimal, so the piece before 500 ends at 4ff. What counts is the numbers that can be dialled.
 * @param {Ends} ends
 */
function size({ first, last }) {
  const dialled = (/** @type {string} */ number) =>
    Number(number.replace(/[a-f].*/i, (rest) => "9".repeat(rest.length)));
  return Math.max(1, dialled(last) - dialled(first) + 1);
}

/** @param {Fields} fields */
function onOneLine(fields) {
  return Object.entries(fields)
    .map((pair) => pair.join(" "))
    .join(", ");
}

/**
 * @param {number} all
 * @param {Fields[]} listed
 */
function memberList(all, listed) {
  const kinds = [...new Set(listed.flatMap(Object.keys))];
  const column = (/** @type {string} */ kind) => [
    kind,
    (/** @type {Fields} */ keys) => shownValue(kind, keys[kind] ?? ""),
  ];
  const part = listed.length < all ? `, the first ${count(listed.length)} shown` : "";
  return [make("h3", {}, `Members: ${count(all)}${part}`), table(listed, Object.fromEntries(kinds.map(column)))];
}
