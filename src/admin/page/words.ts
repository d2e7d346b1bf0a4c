// Numbers and times, as people read them.

// Made once: with hundreds of pools, toLocaleString would take most of each refresh.
const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat('en-US', { maximumFractionDigits: 1 });
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact' });

export function count(value: number, noun: string): string {
  return `${figure(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function percent(fraction: number): string {
  return fraction > 0 && fraction < 0.0005 ? '<0.1%' : `${(fraction * 100).toFixed(1)}%`;
}

export function figure(value: number): string {
  return (value < 10 ? TENTHS : WHOLE).format(value);
}

/** For a narrow column. */
export function brief(value: number): string {
  return value < 100_000 ? figure(value) : SHORT.format(value);
}

export function latency(seconds: number | undefined): string {
  if (seconds === undefined) return '–';
  return seconds < 1 ? `${figure(seconds * 1000)} ms` : `${figure(seconds)} s`;
}

export function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1).replace(/\.$/, '')}.`;
}

export function duration(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  const hours = Math.floor(seconds / 3600);
  return hours < 48 ? `${hours} h` : count(Math.floor(hours / 24), 'day');
}

export function day(time: string | number): string {
  return new Date(time).toLocaleDateString('en-GB', { dateStyle: 'medium' });
}

/** With its date, unless that is today. */
export function clock(time: string | number): string {
  const date = new Date(time);
  const hour = date.toLocaleTimeString('en-GB');
  return date.toDateString() === new Date().toDateString() ? hour : `${day(time)}, ${hour}`;
}

export function joined(parts: readonly (string | false | undefined)[], by = ' · '): string {
  return parts.filter(Boolean).join(by);
}

export function some(names: readonly string[], most: number): string {
  const rest = names.length - most;
  return names.slice(0, most).join(', ') + (rest > 0 ? ` and ${figure(rest)} more` : '');
}
