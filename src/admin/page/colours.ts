const PALETTE = [
  '#3b82d9',
  '#e8913a',
  '#2aa889',
  '#a872d8',
  '#d9648f',
  '#4fb8d9',
  '#b5a424',
  '#8a94a6',
];

let slots = new Map<string, number>();

/** An upstream keeps its colour for as long as it stays, and a newcomer takes the first free one. */
export function assignColours(names: readonly string[]): void {
  const taken = new Set(names.map((name) => slots.get(name)));
  let free = 0;
  const nextFree = (): number => {
    while (taken.has(free)) free++;
    return free++;
  };
  slots = new Map(names.map((name) => [name, slots.get(name) ?? nextFree()]));
}

export function paint<T extends HTMLElement | SVGElement>(element: T, name: string | null): T {
  const slot = slots.get(name ?? '');
  if (slot === undefined) return element;
  // Past the palette, hues step by the golden angle so that neighbours always differ.
  const colour = PALETTE[slot] ?? `oklch(${slot % 2 ? 0.74 : 0.62} 0.13 ${(slot * 137.5) % 360})`;
  element.style.setProperty('--colour', colour);
  return element;
}
