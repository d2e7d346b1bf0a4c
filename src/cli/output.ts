/** Writes bytes to standard output, and waits until they are taken so that none pile up. */
export function writeBytes(bytes: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(bytes, 'latin1', (error) => (error ? reject(error) : resolve()));
  });
}

/** Pads rows into columns. `align` has an `l` or an `r` for each. */
export function table(rows: readonly (readonly string[])[], align: string): string {
  const widths = rows[0]!.map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  );
  const pad = (cell: string, column: number): string =>
    align[column] === 'r' ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];

/** A bar of up to `width` characters. */
export function bar(fraction: number, width = 20): string {
  const eighths = Math.round(fraction * width * 8) || 0;
  return '█'.repeat(eighths >> 3) + EIGHTHS[eighths & 7]!;
}

export function count(number: number): string {
  return number.toLocaleString('en-US');
}
