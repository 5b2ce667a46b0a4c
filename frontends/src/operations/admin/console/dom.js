// Building the page. All that comes from the server goes in as text, and never as markup.

/** @typedef {Node | string} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * What has not changed is left alone, so that a refresh takes away neither a selection nor the focus.
 * @param {string} id
 * @param {Child[]} children
 */
export function fill(id, ...children) {
  const [place, fresh] = [byId(id), make("div", {}, ...children)];
  if (place.innerHTML !== fresh.innerHTML) place.replaceChildren(...fresh.childNodes);
}

/**
 * @param {string} style One of the classes that colour text.
 * @param {string} text
 */
export function styled(style, text) {
  return make("span", { class: style }, text);
}

/**
 * @template Item
 * @param {Item[]} items
 * @param {Record<string, (item: Item) => Child | number>} columns By heading. Numbers are set to the right.
 * @param {string} ifEmpty
 */
export function table(items, columns, ifEmpty = "None.") {
  const [first] = items;
  if (first === undefined) return make("p", { class: "quiet" }, ifEmpty);
  const cell = (/** @type {"th" | "td"} */ tag, /** @type {Child | number} */ value, shown = value) =>
    make(
      tag,
      typeof value === "number" ? { class: "number" } : {},
      typeof shown === "number" ? shown.toLocaleString("en") : shown,
    );
  const head = make("tr", {}, ...Object.entries(columns).map(([heading, of]) => cell("th", of(first), heading)));
  const rows = items.map((item) => make("tr", {}, ...Object.values(columns).map((of) => cell("td", of(item)))));
  return make("div", { class: "scroll" }, make("table", {}, make("thead", {}, head), make("tbody", {}, ...rows)));
}

/** @param {[string, Child][]} pairs */
export function definitions(pairs) {
  return make("dl", {}, ...pairs.flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]));
}

/**
 * @param {number} done
 * @param {number | null} total
 */
export function progress(done, total) {
  return make("progress", total ? { value: String(done), max: String(total) } : {});
}

/**
 * Runs `act` in place of the browser's own submission, and no second time until it has ended.
 * @param {string} id
 * @param {(fields: FormData) => void | Promise<void>} act
 */
export function onSubmit(id, act) {
  const form = /** @type {HTMLFormElement} */ (byId(id));
  const button = /** @type {HTMLButtonElement} */ (form.querySelector("button"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await act(new FormData(form));
    } finally {
      button.disabled = false;
    }
  });
}
