import { messageOf } from '../errors.js';
import { appendHolds } from '../holds/hold-file.js';
import { type Hold, ISSUED } from '../holds/store.js';
import { askOwner, takeLock } from '../state/lock.js';
import type { PoolClaims } from './handover.js';

/** The folder may change hands between the question and the attempt to borrow it. */
const TRIES = 10;
const LOCK_WAIT_MS = 50;

/** Leaves the holds of a process that has given its folder up to the next owner, or else in the file. */
export async function bequeath(
  { pool, claims }: PoolClaims,
  folder: string,
  file: string,
): Promise<(Hold | null)[]> {
  let cause = 'another process is using it';
  for (let tries = 0; tries < TRIES; tries++) {
    const reply = await askOwner(folder, { pool, claims }).catch((error: unknown) => {
      cause = messageOf(error);
    });
    if (reply) return reply.answer as (Hold | null)[];
    const refuse = (): Promise<never> => Promise.reject(new Error('the proxy is stopping'));
    const lock = await takeLock(folder, refuse, LOCK_WAIT_MS);
    if (!lock) continue;
    try {
      const holds = claims.map(({ digest, upstream, issued }) => ({
        digest,
        upstream,
        age: 0,
        quiet: 0,
        rank: issued ? ISSUED : 0,
      }));
      appendHolds(file, holds);
      return holds;
    } finally {
      lock.release();
    }
  }
  throw new Error(cause);
}
