import { stringify } from 'yaml';

/** A value as one line of YAML, for a message that shows what to write. */
export function inline(value: unknown): string {
  const asText = (_: unknown, part: unknown): unknown =>
    typeof part === 'number' || typeof part === 'boolean' ? String(part) : part;
  const style = { collectionStyle: 'flow', lineWidth: 0, singleQuote: true } as const;
  return stringify(value, asText, { ...style, schema: 'failsafe' }).trimEnd();
}

export function didYouMean(word: string, candidates: readonly string[]): string | undefined {
  const meant = suggest(word, candidates);
  return meant && `Did you mean "${meant}"?`;
}

/** The candidate that a mistyped word most likely meant, if any is close. */
export function suggest(word: string, candidates: readonly string[]): string | undefined {
  const typed = plain(word).slice(0, 64);
  let best: string | undefined;
  let least = Math.max(1, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const edits = distance(typed, plain(candidate));
    if (edits < least) [best, least] = [candidate, edits];
  }
  if (best !== undefined || typed.length < 4) return best;
  return candidates.find((name) => typed.startsWith(plain(name)) || plain(name).startsWith(typed));
}

export function plain(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, '');
}

/** Insertions, deletions, replacements and swaps of neighbours that turn one into the other. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        above[j]! + 1,
        row[j - 1]! + 1,
        above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? rows[i - 2]![j - 2]! + 1 : Infinity,
      );
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}
