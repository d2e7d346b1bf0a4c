import { authorityOf } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { Connection } from '../upstream/connection.js';
import { ignore } from '../errors.js';
import { Dialer, type Endpoint } from '../upstream/dialer.js';
import { type Failure, isOurs } from '../upstream/failure.js';
import { fairTimeout } from '../system/timer.js';
import type { ProbeResult } from './health.js';

type HealthSettings = Config['health'];
/** Undefined when the proxy itself ran short, and so learnt nothing. */
type Done = (result: ProbeResult | undefined) => void;
type Cancel = () => void;

const MAX_BYTES = 64 * 1024;
const GOOD: ProbeResult = { good: true };

/** Probes one upstream for as long as it runs. A probe starts only after the last has ended. */
export class Prober {
  readonly #endpoint: Endpoint;
  readonly #settings: HealthSettings;
  readonly #dialer: Dialer;
  #cancel: Cancel = ignore;

  constructor(endpoint: Endpoint, settings: HealthSettings) {
    const address = { ...endpoint.address, port: settings.port ?? endpoint.address.port };
    this.#endpoint = { ...endpoint, address };
    this.#settings = settings;
    this.#dialer = new Dialer(this.#endpoint);
  }

  start(delay: number, report: Done): void {
    const timer = setTimeout(() => {
      this.#cancel = this.#probe((result) => {
        // Jitter keeps the probes of many upstreams, and of many replicas, from falling together.
        this.start(this.#settings.interval * (0.9 + Math.random() * 0.2), report);
        report(result);
      });
    }, delay);
    this.#cancel = () => clearTimeout(timer);
  }

  stop(): void {
    this.#cancel();
  }

  #probe(done: Done): Cancel {
    const { path, timeout } = this.#settings;
    if (path !== null) return this.#request(path, done);
    const socket = this.#dialer.dial(timeout, (failure) => {
      socket.destroy();
      done(failure ? resultOf(failure) : GOOD);
    });
    return () => socket.destroy();
  }

  /** Always on a new connection, since an upstream that accepts none is of no use. */
  #request(target: string, done: Done): Cancel {
    const { method, headers, status: goodStatuses, body, timeout } = this.#settings;
    const host = authorityOf(this.#endpoint.address);
    const fields = Object.entries({ host, 'user-agent': 'ringway-probe', ...headers }).flat();
    const connection = new Connection(this.#dialer, MAX_BYTES);
    const cancelTimer = fairTimeout(timeout, () => connection.timeOut(`no answer in ${timeout}ms`));
    const cancel = (): void => {
      cancelTimer();
      connection.destroy();
    };
    const finish: Done = (result) => {
      cancel();
      done(result);
    };

    let received = Buffer.alloc(0);
    const search = (chunk: Buffer | null, ended: boolean): boolean => {
      if (chunk) received = Buffer.concat([received, chunk]).subarray(0, MAX_BYTES);
      if (received.includes(body ?? '')) finish(GOOD);
      else if (ended || received.length === MAX_BYTES) {
        finish({ good: false, cause: 'the answer lacks the text of health.body' });
      }
      return true;
    };

    connection.send(
      { method, target, fields, body: null },
      {
        onConnected: ignore,
        onSent: ignore,
        onInterim: ignore,
        onHead(status) {
          if (!goodStatuses.includes(status)) finish({ good: false, cause: `status ${status}` });
        },
        onData: (chunk) => search(chunk, false),
        onEnd: (last) => search(last, true),
        onFailure: (failure) => finish(resultOf(failure)),
      },
      timeout,
    );
    return cancel;
  }
}

function resultOf(failure: Failure): ProbeResult | undefined {
  return isOurs(failure) ? undefined : { good: false, cause: failure.cause };
}
