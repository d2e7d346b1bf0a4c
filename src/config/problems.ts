import type { Overruled } from '../api.js';
import { RingwayError } from '../errors.js';

/** One mistake in a config. */
export interface Problem {
  /** The file, environment variable or flag that holds it. */
  readonly source: string;
  readonly line?: number;
  /** As in `upstreams[2].weight`. Empty for a fault of the whole file. */
  readonly setting: string;
  readonly message: string;
}

export function describeOverruled(overruled: readonly Overruled[]): string {
  const each = overruled.map(({ setting, variable }) => `${setting} (${variable})`);
  return `Variables replace what the file says of: ${each.join(', ')}`;
}

const MOST_SHOWN = 100;

/** Every mistake in a config, one to a line of the message. */
export class ConfigError extends RingwayError {
  override name = 'ConfigError';
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    const shown = problems.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0)).slice(0, MOST_SHOWN);
    const rest = problems.length - shown.length;
    super([...shown.map(describeProblem), ...(rest > 0 ? [`and ${rest} more`] : [])].join('\n'));
    this.problems = shown;
  }
}

export function describeProblem({ source, line, setting, message }: Problem): string {
  const where = line === undefined ? source : `${source}:${line}`;
  // A mistake may hold anything, and must not move a terminal's cursor or start a new line.
  return [where, setting, message]
    .filter(Boolean)
    .join(': ')
    .replace(/\p{Cc}/gu, '?');
}

/** Gathers the problems of one config, and knows where each setting was written. */
export class Report {
  /** Where the file has each setting. */
  readonly lines = new Map<string, number>();
  /** The variable or flag that a setting came from, if not from the file. */
  readonly overrides = new Map<string, string>();
  /** Of those, the variables that have replaced something that was written. */
  readonly overruled: Overruled[] = [];
  /** Names in the file with nothing at all after them. */
  readonly blanks = new Set<string>();
  /** Optional sections that were written, and came out as off. */
  readonly turnedOff = new Set<string>();
  readonly #problems = new Map<string, Problem>();
  readonly #source: string;
  #outer: { readonly report: Report; readonly path: string } | undefined;

  constructor(source: string) {
    this.#source = source;
  }

  /** This same report, for those who name settings from inside one section. */
  within(path: string): Report {
    const inner = new Report(this.#source);
    inner.#outer = { report: this, path };
    return inner;
  }

  /** Only a setting's first problem is kept, since any later one follows from it. */
  add(setting: string, message: string): void {
    if (this.#outer) return this.#outer.report.add(childPath(this.#outer.path, setting), message);
    if (!this.#problems.has(setting)) this.#problems.set(setting, this.place(setting, message));
  }

  /** Adds where the setting was written. */
  place(setting: string, message: string): Problem {
    const override = nearest(this.overrides, setting);
    const line = override === undefined ? nearest(this.lines, setting) : undefined;
    return { source: override ?? this.#source, line, setting, message };
  }

  get isEmpty(): boolean {
    return this.#outer?.report.isEmpty ?? this.#problems.size === 0;
  }

  throwIfAny(matters: (problem: Problem) => boolean = () => true): void {
    const problems = [...this.#problems.values()].filter(matters);
    if (problems.length > 0) throw new ConfigError(problems);
  }
}

/** The entry for a setting, or else for the closest thing that contains it. */
function nearest<T>(entries: ReadonlyMap<string, T>, setting: string): T | undefined {
  for (;;) {
    const entry = entries.get(setting);
    if (entry !== undefined || setting === '') return entry;
    setting = setting.slice(0, Math.max(0, setting.lastIndexOf('.'), setting.lastIndexOf('[')));
  }
}

export function childPath(parent: string, child: string | number): string {
  if (typeof child === 'number') return `${parent}[${child}]`;
  return parent === '' ? child : `${parent}.${child}`;
}
