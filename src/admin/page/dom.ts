// Everything from the proxy enters the page as text. The page's CSP forbids parsing it as markup.

import { figure } from './words.js';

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

export function badge(tone: Tone, text: string): HTMLElement {
  return html('span', `badge ${tone}`, text);
}

/** Labels a list's button for more, and gives the part of the list to show. */
export function fold<T>(id: string, items: readonly T[], few: number, most = Infinity): T[] {
  const button = byId(id);
  const open = button.ariaExpanded === 'true';
  button.hidden = items.length <= few;
  const all = items.length > most ? `${most} of` : 'all';
  show(button, open ? 'Show fewer' : `Show ${all} ${figure(items.length)}`);
  return items.slice(0, open ? most : few);
}
