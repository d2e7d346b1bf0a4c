import { createClient } from '@redis/client';
import type { Config } from '../config/schema.js';
import { codeOf, ignore, messageOf } from '../errors.js';
import { tlsOptions } from '../upstream/dialer.js';
import { within } from '../system/timer.js';
import { CLAIM_SCRIPT, redisNames } from './redis-script.js';
import type { Claim, Digest, Hold, HoldStore, MoveListener, Policy, SharedStore } from './store.js';

type HoldSettings = NonNullable<Config['hold']>;
type Client = ReturnType<typeof connectionTo>;

const CONNECT_MS = 2000;
/** Between attempts to reconnect, and between checks while all is well. */
const CHECK_MS = 500;
const MAX_SWEEPS = 20;

/**
 * Holds that replicas share through Redis or Valkey. One late or failed call puts it out of use, so
 * that no further request waits for it, until a new connection answers in time.
 */
export class RedisStore implements HoldStore, SharedStore {
  problem: string | undefined = 'not connected yet';
  readonly #settings: HoldSettings;
  readonly #names: ReturnType<typeof redisNames>;
  readonly #onProblem: (problem: string | undefined) => void;
  #onMoved: MoveListener = ignore;
  #onRecovered = ignore;
  #policy: Policy;
  #client: Client | undefined;
  #script = '';
  #timer: NodeJS.Timeout | undefined;
  #lost = false;
  #closed = false;

  /** `onProblem` hears when it is lost, and with undefined when it is back. */
  constructor(settings: HoldSettings, onProblem: (problem: string | undefined) => void) {
    this.#settings = this.#policy = settings;
    this.#names = redisNames(settings.prefix);
    this.#onProblem = onProblem;
  }

  /** Resolves after its first attempt to connect, and goes on checking until it is closed. */
  async start(): Promise<void> {
    await (this.#client ? this.#run([]) : this.#connect()).catch(ignore);
    if (!this.#closed) this.#timer = setTimeout(() => void this.start(), CHECK_MS).unref();
  }

  configure(policy: Policy): void {
    this.#policy = policy;
  }

  async claim(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    const [, ...answers] = await this.#run(claims);
    return claims.map((_, index) => {
      const upstream = String(answers[2 * index]);
      return upstream === '' ? null : { upstream, age: Number(answers[2 * index + 1]) };
    });
  }

  async find(digest: Digest): Promise<string | undefined> {
    await this.#run([]); // Drops the holds that have ended.
    const hold = await this.#ask((client) => client.hGet(this.#names.keys[0]!, hex(digest)));
    return hold?.slice(hold.indexOf(' ') + 1);
  }

  async counts(): Promise<Map<string, number>> {
    for (let sweeps = 0; sweeps < MAX_SWEEPS; sweeps++) if ((await this.#run([]))[0] === 0) break;
    const counts = await this.#ask((client) => client.hGetAll(this.#names.keys[3]!));
    return new Map(Object.entries(counts).map(([name, count]) => [name, Number(count)]));
  }

  onMoved(listener: MoveListener): void {
    this.#onMoved = listener;
  }

  onRecovered(listener: () => void): void {
    this.#onRecovered = listener;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#disconnect('closed');
  }

  async #connect(): Promise<void> {
    const client = (this.#client = connectionTo(this.#settings));
    client.on('error', (error) => this.#lose(client, error));
    this.#script = await this.#ask(
      async () => {
        await client.connect();
        await client.subscribe(this.#names.channel, (message) => {
          this.#onMoved(
            Buffer.from(message.slice(0, 32), 'hex').toString('latin1'),
            message.slice(33),
          );
        });
        return client.scriptLoad(CLAIM_SCRIPT);
      },
      Math.max(CONNECT_MS, this.#settings.timeout),
    );
    await this.#run([]);
    if (client !== this.#client) return;
    this.problem = undefined;
    if (this.#lost) this.#onProblem(undefined);
    this.#lost = false;
    this.#onRecovered();
  }

  #run(claims: readonly Claim[]): Promise<(string | number)[]> {
    const { idle, max, maxKeys } = this.#policy;
    const whole = (milliseconds = 0): string => Math.round(milliseconds).toString();
    const values = [whole(idle), whole(max ?? 0), whole(maxKeys), this.#names.channel];
    for (const { digest, upstream, replaces, age, quiet } of claims) {
      const replaced = replaces === true ? '*' : replaces === undefined ? '' : `=${replaces}`;
      values.push(hex(digest), upstream, replaced, whole(age), whole(quiet));
    }
    const call = { keys: this.#names.keys, arguments: values };
    return this.#ask(
      (client) => client.evalSha(this.#script, call) as Promise<(string | number)[]>,
    );
  }

  async #ask<T>(
    question: (client: Client) => Promise<T>,
    timeout = this.#settings.timeout,
  ): Promise<T> {
    const client = this.#client;
    if (!client) throw new Error(this.problem);
    try {
      const answer = await within(timeout, question(client));
      if (answer === undefined) throw new Error(`no answer in ${timeout}ms`);
      return answer;
    } catch (error) {
      this.#lose(client, error);
      throw error;
    }
  }

  #lose(client: Client, error: unknown): void {
    if (client !== this.#client) return;
    this.#disconnect(codeOf(error) ?? messageOf(error));
    if (!this.#lost) this.#onProblem(this.problem);
    this.#lost = true;
  }

  /** Every call that is waiting fails at once, so none can pile up behind a silent server. */
  #disconnect(problem: string): void {
    const client = this.#client;
    this.problem = problem;
    this.#client = undefined;
    if (client?.isOpen) client.destroy();
  }
}

function hex(digest: Digest): string {
  return Buffer.from(digest, 'latin1').toString('hex');
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- too generic to name
function connectionTo({ store, tls }: HoldSettings) {
  const { protocol, hostname } = new URL(store);
  const socket = { reconnectStrategy: false, connectTimeout: CONNECT_MS } as const;
  return createClient({
    url: store,
    RESP: 3, // Lets one connection both subscribe and ask.
    socket:
      protocol === 'rediss:'
        ? { ...socket, ...tlsOptions(hostname.replace(/^\[|\]$/g, ''), tls), tls: true }
        : socket,
    disableOfflineQueue: true,
    maintNotifications: 'disabled',
  });
}
