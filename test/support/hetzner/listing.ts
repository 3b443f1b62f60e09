import { refuse } from "./refusal.ts";

const FILTERS = ["name", "status", "type", "architecture", "fingerprint"];

function holds(term, labels) {
  const [, negated, key, operator, operand] =
    /^(!?)([\w./-]+)(?:\s*(==?|!=|in\b|notin\b)\s*(.*))?$/.exec(term.trim()) ??
    refuse("invalid_input", `invalid label selector ${term}`);
  if (!operator) return key in labels !== Boolean(negated);
  const values = operand.replace(/^\(|\)$/g, "").split(/\s*,\s*/);
  return values.includes(labels[key]) !== ["!=", "notin"].includes(operator);
}

export function selects(selector, labels) {
  return selector.split(/,(?![^(]*\))/).every((term) => holds(term, labels));
}

/** Filters and pages a collection. Unless asked for `id:asc` it is newest first, as nothing else is promised. */
export function listing(key, all, query) {
  const selector = query.get("label_selector");
  const found = all
    .filter((item) => FILTERS.every((field) => !query.has(field) || query.getAll(field).includes(item[field])))
    .filter((item) => !selector || selects(selector, item.labels))
    .sort((a, b) => (["id", "id:asc"].includes(query.get("sort")) ? a.id - b.id : b.id - a.id));
  const page = Number(query.get("page") ?? 1) || 1;
  const size = Math.min(50, Number(query.get("per_page") ?? 25) || 25);
  const last = Math.max(1, Math.ceil(found.length / size));
  const pagination = {
    page,
    per_page: size,
    previous_page: page > 1 ? page - 1 : null,
    next_page: page < last ? page + 1 : null,
    last_page: null,
    total_entries: null,
  };
  return { [key]: found.slice((page - 1) * size, page * size), meta: { pagination } };
}

export function checkLabels(labels = {}) {
  const word = /^([a-z\d]([\w.-]{0,61}[a-z\d])?)?$/i;
  for (const [key, value] of Object.entries(labels)) {
    if (!key || !word.test(key.replace(/^.*\//, "")) || !word.test(value)) refuse("invalid_input", `bad label ${key}`);
  }
  return labels;
}
