/** A fraction for people. What is not quite nothing never reads as 0.0%. */
export function percent(fraction: number): string {
  return fraction > 0 && fraction < 0.0005 ? '<0.1%' : `${(fraction * 100).toFixed(1)}%`;
}
