// Everything from the proxy enters the page as text. The page's CSP forbids parsing it as markup.

export type Tone = 'good' | 'warn' | 'bad' | 'calm' | '';

export function byId(id: string): HTMLElement {
  return document.getElementById(id)!;
}

export function html<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className = '',
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function svg(
  tag: string,
  attributes: Record<string, string | number>,
  ...children: (Node | string)[]
): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Leaves equal content alone, so that a selection survives and nothing is announced twice. */
export function show(parent: Element, ...children: (Node | string)[]): void {
  const next = parent.cloneNode() as Element;
  next.append(...children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

/** Puts lasting elements in order. Moving one takes the focus from it, so that is given back. */
export function arrange(parent: Element, children: readonly Element[]): void {
  const same =
    parent.children.length === children.length &&
    children.every((child, index) => child === parent.children[index]);
  if (same) return;
  const focused = document.activeElement as HTMLElement | null;
  parent.replaceChildren(...children);
  if (parent.contains(focused)) focused?.focus({ preventScroll: true });
}

/** Shows a filter's box if it is needed, and tests whether some texts have every word in it. */
export function filterOf(id: string, needed: boolean): (...texts: string[]) => boolean {
  const box = byId(id) as HTMLInputElement;
  box.hidden = !needed;
  const words = needed ? box.value.toLowerCase().split(/\s+/) : [];
  return (...texts) => {
    const text = texts.join(' ').toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

export function count(value: number, noun: string): string {
  return `${figure(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function percent(fraction: number): string {
  return fraction > 0 && fraction < 0.0005 ? '<0.1%' : `${(fraction * 100).toFixed(1)}%`;
}

export function figure(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: value < 10 ? 1 : 0 });
}

export function latency(seconds: number | undefined): string {
  if (seconds === undefined) return '–';
  return seconds < 1 ? `${figure(seconds * 1000)} ms` : `${figure(seconds)} s`;
}

export function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}
