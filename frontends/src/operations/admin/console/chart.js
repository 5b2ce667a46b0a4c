// A line chart of the last minutes.

import { make, styled } from "./dom.js";

/**
 * @typedef {{age_s: number, value: number | null}} Point A value of null is a gap in the line.
 * @typedef {{name: string, style: string, points: Point[]}} Line
 */

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [600, 170, 52, 8, 20];
export const LONGEST_S = 300;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * The least of 1, 2, 4, 6, 8, 10, 20 and so on that is no less, so that its half is round too.
 * @param {number} value
 */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/**
 * @param {Line[]} lines Each with its oldest point first.
 * @param {(value: number) => string} words
 */
export function chart(lines, words) {
  const all = lines.flatMap((line) => line.points);
  const highest = roundUp(Math.max(10, ...all.map((point) => point.value ?? 0)));
  const span_s = [30, 60, 120].find((span) => all.every((point) => point.age_s <= span)) ?? LONGEST_S;
  const x = (/** @type {number} */ age_s) => WIDTH - 2 - ((WIDTH - 2 - LEFT) * age_s) / span_s;
  const y = (/** @type {number} */ value) => TOP + (HEIGHT - TOP - BOTTOM) * (1 - value / highest);
  const grid = [0, highest / 2, highest].flatMap((value) => [
    shape("line", { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }),
    shape("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, words(value)),
  ]);
  const times = [
    shape("text", { x: LEFT, y: HEIGHT - 3 }, `${span_s} s ago`),
    shape("text", { x: WIDTH, y: HEIGHT - 3, "text-anchor": "end" }, "now"),
  ];
  const paths = lines.map(({ style, points }) => {
    // A step of no length shows a lone point as a dot.
    const step = (/** @type {Point} */ { age_s, value }, /** @type {number} */ at) =>
      value === null
        ? ""
        : `${points[at - 1]?.value == null ? "M" : "L"}${x(age_s).toFixed(1)} ${y(value).toFixed(1)}h0`;
    return shape("path", { class: style, d: points.map(step).join("") });
  });
  const legend = lines.map(({ name, style, points }) => {
    const value = points.at(-1)?.value ?? null;
    return make("span", {}, styled(style, "● "), `${name} `, make("b", {}, value === null ? "–" : words(value)));
  });
  const label = lines.map((line) => line.name).join(" and ");
  const attributes = { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label };
  return [shape("svg", attributes, ...grid, ...times, ...paths), make("div", { class: "legend" }, ...legend)];
}
