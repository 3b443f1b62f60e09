export type Child = Node | string | false | null | undefined | readonly Child[];
type Handler = (event: Event) => void;
type Attributes = Record<string, string | number | boolean | undefined | Handler>;

const EVENTS = ["onclick", "oninput", "onsubmit"] as const;

/** Makes an element. A string child is always a text node, so nothing from the fleet can become markup. */
export function h<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, attributes: Attributes, ...children: Child[]) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    else if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  element.append(...flatten(children));
  return element;
}

function flatten(child: Child): (Node | string)[] {
  if (!child) return [];
  return typeof child === "string" || child instanceof Node ? [child] : child.flatMap(flatten);
}

/**
 * Makes `parent`'s children look like `wanted`'s, keeping the nodes that it can, so that a refresh disturbs no focus,
 * selection or typing. A node with `data-key` is reused only for that key: a button never comes to mean another row.
 */
export function patch(parent: Node, wanted: Node): void {
  const spare = Map.groupBy(parent.childNodes, kindOf);
  const pairs = [...wanted.childNodes].map((next) => ({ next, kept: spare.get(kindOf(next))?.shift() }));
  for (const node of [...spare.values()].flat()) node.remove();
  for (const [index, { next, kept }] of pairs.entries()) {
    if (kept) update(kept, next);
    const there = parent.childNodes[index] ?? null;
    if (there !== (kept ?? next)) parent.insertBefore(kept ?? next, there);
  }
}

function kindOf(node: Node): string {
  return `${node.nodeName} ${node instanceof Element ? node.getAttribute("data-key") : ""}`;
}

function update(kept: Node, next: Node): void {
  if (kept.nodeValue !== next.nodeValue) kept.nodeValue = next.nodeValue;
  if (!(kept instanceof Element && next instanceof Element)) return;
  for (const name of kept.getAttributeNames()) if (!next.hasAttribute(name)) kept.removeAttribute(name);
  for (const { name, value } of next.attributes) if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  for (const event of EVENTS) Reflect.set(kept, event, Reflect.get(next, event));
  patch(kept, next);
}

export function typed({ target }: Event): string {
  return target instanceof HTMLInputElement || target instanceof HTMLSelectElement ? target.value : "";
}
