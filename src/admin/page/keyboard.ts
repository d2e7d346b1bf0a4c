import { byId } from './dom.js';

/** The arrows go from a button to the one in the next row, and `/` goes to the filter. */
export function onKey(event: KeyboardEvent): void {
  const target = event.target as HTMLElement;
  if (event.ctrlKey || event.metaKey || event.altKey || target.closest('input, dialog')) return;
  const next = event.key === '/' ? filter() : neighbour(target, event.key);
  if (!next) return;
  event.preventDefault();
  next.focus();
}

function filter(): HTMLElement | undefined {
  return ['filter', 'pool-filter'].map(byId).find((box) => box.checkVisibility());
}

function neighbour(button: HTMLElement, key: string): HTMLElement | undefined {
  const row = button.closest('#upstreams tr');
  if (!row) return undefined;
  const rows: Record<string, Element | null> = {
    ArrowUp: row.previousElementSibling,
    ArrowDown: row.nextElementSibling,
    Home: row.parentElement!.firstElementChild,
    End: row.parentElement!.lastElementChild,
  };
  return rows[key]?.querySelectorAll('button')[button.previousElementSibling ? 1 : 0];
}
