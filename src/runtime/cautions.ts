import type { Warning } from '../api.js';
import { describeProblem, type Problem } from '../config/problems.js';
import type { Config } from '../config/schema.js';

/** Tells once of each setting that will disappoint, in the words and on the stream that `check` uses. */
export class Cautions {
  #present: readonly Problem[] = [];

  get warnings(): Warning[] {
    return this.#present.map((caution) => ({ type: 'caution', message: describeProblem(caution) }));
  }

  follow({ cautions, log }: Config): void {
    // An edit further up the file changes only its line.
    const isNew = ({ setting, message }: Problem): boolean =>
      !this.#present.some((told) => told.setting === setting && told.message === message);
    if (!['error', 'fatal', 'silent'].includes(log.level))
      for (const caution of cautions.filter(isNew))
        console.error(`Warning: ${describeProblem(caution)}`);
    this.#present = cautions;
  }
}
