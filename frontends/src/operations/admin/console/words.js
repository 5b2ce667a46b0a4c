// Figures as people read them.

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** @param {number} value */
export function count(value) {
  return value.toLocaleString("en");
}

/** @param {number} value */
export function compact(value) {
  return COMPACT.format(value);
}

/** @param {number} value */
export function bytes(value) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(value, 1)) / 10));
  return `${SHORT.format(value / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} microseconds */
export function latency(microseconds) {
  const power = Math.min(2, Math.floor(Math.log10(Math.max(microseconds, 1)) / 3));
  return `${SHORT.format(microseconds / 1000 ** power)} ${["µs", "ms", "s"][power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/**
 * In UTC, as the logs are.
 * @param {string} time
 */
export function moment(time) {
  return `${time.slice(0, 10)} ${time.slice(11, 19)}`;
}

/** @param {string} kind As the API names it. */
export function kindName(kind) {
  return kind.replaceAll("_", " ").replace(/\b(dn|imsi|imei|msisdn|nai)\b/, (word) => word.toUpperCase());
}

/** @param {unknown} error */
export function reason(error) {
  return error instanceof Error ? error.message : String(error);
}
