// Stands for Redis: the store that passes the same contract, which can be cut off and wiped.
import { MemoryStore } from '../../../dist/holds/memory-store.js';

export class Redis {
  down = false;
  #lines = new Set();
  #open;
  #store;

  constructor(policy, clock) {
    this.#open = () => {
      this.#store = new MemoryStore(policy, { clock });
      this.#store.onMoved((...move) => this.#lines.forEach((line) => line.moved(...move)));
    };
    this.#open();
  }

  wipe() {
    this.#open();
    for (const line of this.#lines) line.wiped = true;
  }

  /** As a replica's Holds sees it. A line notices a wipe in its next call. */
  connect() {
    const redis = this;
    const line = {
      wiped: false,
      get problem() {
        return redis.down ? 'down' : undefined;
      },
      onMoved: (listener) => (line.moved = listener),
      onIssued: (listener) => (line.issued = listener),
      onRecovered: (listener) => (line.recovered = listener),
      find: async (digest) => this.#store.peek(digest),
      close: () => this.#lines.delete(line),
      claim: async (claims) => {
        const { wiped } = line;
        const holds = claims.map((claim) =>
          this.#store.settle({ ...claim, contests: claim.age > 0 && (claim.contests || wiped) }),
        );
        for (const { digest, upstream } of claims.filter(({ issued, age }) => issued && !age))
          for (const other of this.#lines) if (other !== line) other.issued(digest, upstream);
        line.wiped = false;
        if (wiped) line.recovered();
        return holds;
      },
    };
    this.#lines.add(line);
    return line;
  }
}
