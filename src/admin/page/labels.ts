/** Names up to this long are shown whole. */
const SHORT = 10;

/** Short labels for a pool's names. Long ones lose the words that all of them start and end with. */
export function labelsFor(names: readonly string[]): string[] {
  if (names.length < 2 || names.every((name) => name.length <= SHORT)) return [...names];
  const words = names.map((name) => name.split(/(?=[.:/])/));
  const fewest = Math.min(...words.map(({ length }) => length));
  const shared = (at: number): boolean => words.every((own) => own.at(at) === words[0]!.at(at));
  let [start, end] = [0, 0];
  while (start + end < fewest - 1 && shared(-1 - end)) end++;
  while (start + end < fewest - 1 && shared(start)) start++;
  return words.map((own) => own.slice(start, own.length - end).join(''));
}

/** Keeps the end, which is where the names in one pool tend to differ. */
export function shorten(label: string, length: number): string {
  const letters = Array.from(label);
  return letters.length <= length ? label : `…${letters.slice(1 - length).join('')}`;
}
