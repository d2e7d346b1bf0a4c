// What someone is about to press must stay where it is, however the page changes round it.

import { byId } from './dom.js';

const ITEMS = '#upstreams tr, #pools a';

// Not :hover, which on a touch screen stays on after the finger has gone.
let pointed: Element | null = null;
addEventListener('pointerover', ({ target }) => (pointed = (target as Element).closest(ITEMS)));
addEventListener('pointerout', () => (pointed = null));

/** The items under the pointer and the keyboard's focus. One that was only clicked is neither. */
function inUse(): Element[] {
  const focused = document.querySelector(':focus-visible')?.closest(ITEMS);
  return [pointed, focused].filter((item): item is Element => Boolean(item?.isConnected));
}

/** A list's order, which stands still while one of its items is in use. */
export class Order {
  readonly #list: HTMLElement;
  #places = new Map<string, number>();
  /** Whether the order that was last given differs from the one wanted. */
  held = false;

  constructor(id: string) {
    this.#list = byId(id);
  }

  /** The next order is the one wanted, as when someone has asked for another list. */
  release(): void {
    this.#places.clear();
  }

  /** While the order stands, newcomers go last, and an item that a filter drops stays. */
  of<T extends { name: string }>(sorted: readonly T[], passes: (item: T) => boolean): T[] {
    const wanted = sorted.filter(passes);
    const places = this.#places;
    const placeOf = ({ name }: T): number => places.get(name) ?? places.size;
    const given = inUse().some((item) => this.#list.contains(item))
      ? sorted
          .filter((item) => places.has(item.name) || passes(item))
          .sort((a, b) => placeOf(a) - placeOf(b))
      : wanted;
    this.held = given.some((item, index) => item !== wanted[index]);
    this.#places = new Map(given.map(({ name }, index) => [name, index]));
    return given;
  }
}

/** Draws, and then scrolls by as much as the item in use was pushed. */
export function steadily(draw: () => void): void {
  const topOf = (item: Element): number => item.getBoundingClientRect().top;
  const item = inUse().find((each) => topOf(each) > 0 && topOf(each) < innerHeight);
  const before = item && topOf(item);
  draw();
  const [body, main] = [document.body.style, document.querySelector('main')!.style];
  body.minHeight = main.paddingTop = '';
  if (!item?.isConnected || Math.abs(topOf(item) - before!) < 1) return;
  // Where the page is too short to scroll that far, either way, it is padded for now.
  const wanted = scrollY + topOf(item) - before!;
  if (wanted < 0) main.paddingTop = `${-wanted}px`;
  else body.minHeight = `${wanted + innerHeight}px`;
  scrollTo(scrollX, wanted);
}
