import type { Socket } from 'node:net';
import { authorityOf } from '../config/addresses.js';
import type { Config } from '../config/schema.js';
import { ignore, messageOf } from '../errors.js';
import { fairTimeout } from '../system/timer.js';
import { loadClient } from '../system/undici.js';
import { Dialer, type Endpoint } from '../upstream/dialer.js';
import { faultOf, isOurs } from '../upstream/failure.js';
import { Http2Pool } from '../upstream/http2-pool.js';
import { grpcCheck } from './grpc-health.js';
import type { ProbeResult } from './health.js';
import { inquire, type Inquiry, MAX_BYTES } from './http2-probe.js';

type HealthSettings = Config['health'];
/** Undefined when the proxy itself ran short, and so learnt nothing. */
type Done = (result: ProbeResult | undefined) => void;
type Cancel = () => void;

/** What a probe asks over HTTP. Null statuses take any answer as good. */
interface Question extends Pick<HealthSettings, 'method' | 'headers' | 'body'> {
  readonly path: string;
  readonly status: readonly number[] | null;
}

const LACKS_TEXT = 'the answer lacks the text of health.body';
const GOOD: ProbeResult = { good: true };
/** It reaches the app's own code, and yet asks it for no page. */
const ANYBODY_THERE: Question = {
  method: 'OPTIONS',
  path: '/',
  headers: {},
  body: null,
  status: null,
};

/** Probes one upstream for as long as it runs. A probe starts only after the last has ended. */
export class Prober {
  readonly #settings: HealthSettings;
  readonly #isStalled: () => boolean;
  /** Where probes go, and where requests do. */
  readonly #probed: Target;
  readonly #own: Target;
  #cancel: Cancel = ignore;

  constructor(endpoint: Endpoint, settings: HealthSettings, isStalled: () => boolean) {
    const address = { ...endpoint.address, port: settings.port ?? endpoint.address.port };
    // A port of its own for health is seldom HTTP/2, unless it is for gRPC's check.
    const isOwn = address.port === endpoint.address.port;
    const protocol = settings.grpc !== null ? 'h2' : isOwn ? endpoint.protocol : 'http1';
    this.#settings = settings;
    this.#isStalled = isStalled;
    this.#own = new Target(endpoint, settings.timeout);
    // A port that takes no clients expects no PROXY header.
    const proxyProtocol = address.port === endpoint.address.port ? endpoint.proxyProtocol : null;
    this.#probed =
      settings.port === null
        ? this.#own
        : new Target({ ...endpoint, address, protocol, proxyProtocol }, settings.timeout);
  }

  start(delay: number, report: Done): void {
    const timer = setTimeout(() => {
      this.#probe((result) => {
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

  /** While it is stalled, a probe that would not show whether it answers is followed by one that does. */
  #probe(done: Done): void {
    const { path, grpc, headers } = this.#settings;
    const showsAnswers = (path ?? grpc) !== null && this.#probed === this.#own;
    const question = path === null ? undefined : { ...this.#settings, path };
    const onResult: Done = (result) => {
      // Another port says nothing of whether its own takes connections.
      if (result?.good === false && this.#probed !== this.#own && result.fault !== 'silent')
        return done({ ...result, fault: 'unwell' });
      if (!result?.good || !this.#isStalled()) return done(result);
      if (showsAnswers) return done({ good: true, answered: true });
      this.#cancel = this.#own.probe({ ...ANYBODY_THERE, headers }, (second) => {
        // One that hangs up on a stranger is rude, but awake.
        const awake = second?.good !== false || second.fault === 'unwell';
        done(second && (awake ? { good: true, answered: true } : { ...second, stalled: true }));
      });
    };
    this.#cancel =
      grpc === null
        ? this.#probed.probe(question, onResult)
        : this.#probed.inquire(grpcCheck(grpc, headers), onResult);
  }
}

/** Always on a new connection, since an upstream that accepts none is of no use. */
class Target {
  readonly #dialer: Dialer;
  readonly #streams: Http2Pool | undefined;
  readonly #host: string;
  readonly #timeout: number;

  constructor(endpoint: Endpoint, timeout: number) {
    this.#dialer = new Dialer(endpoint);
    this.#host = authorityOf(endpoint.address);
    this.#timeout = timeout;
    const settings = { secure: endpoint.address.secure, maxHead: MAX_BYTES, keepAlive: 0 };
    this.#streams = endpoint.protocol === 'h2' ? new Http2Pool(this.#dialer, settings) : undefined;
  }

  /** For a target that speaks HTTP/2. */
  inquire(inquiry: Inquiry, done: Done): Cancel {
    const headers = this.#withOwn(inquiry.headers);
    return inquire(this.#streams!.open(), { ...inquiry, headers }, this.#timeout, done);
  }

  probe(question: Question | undefined, done: Done): Cancel {
    if (question && this.#streams) return this.inquire(asInquiry(question), done);
    let cancelAsking = ignore;
    const deadline = performance.now() + this.#timeout;
    const socket = this.#dialer.dial(this.#timeout, (failure) => {
      if (!failure && question)
        return void (cancelAsking = this.#ask(socket, question, deadline, done));
      socket.destroy();
      if (!failure) done(GOOD);
      else if (isOurs(failure)) done(undefined);
      else done({ good: false, cause: failure.cause, fault: faultOf(failure) });
    });
    return () => {
      cancelAsking();
      socket.destroy();
    };
  }

  #withOwn(headers: Question['headers']): Question['headers'] {
    return { host: this.#host, 'user-agent': 'ringway-probe', ...headers };
  }

  #ask(socket: Socket, question: Question, deadline: number, done: Done): Cancel {
    const { method, path, status: goodStatuses, body } = question;
    let open = true;
    const cancelTimer = fairTimeout(Math.max(1, deadline - performance.now()), () =>
      finish({ good: false, cause: `no answer in ${this.#timeout}ms`, fault: 'silent' }),
    );
    const cancel = (): void => {
      open = false;
      cancelTimer();
      socket.destroy();
    };
    const finish: Done = (result) => {
      if (!open) return;
      cancel();
      done(result);
    };
    const fail = (cause: string): void => finish({ good: false, cause, fault: 'unwell' });

    let received = Buffer.alloc(0);
    const search = (ended: boolean): void => {
      if (received.includes(body ?? '')) finish(GOOD);
      else if (ended) fail(LACKS_TEXT);
    };
    try {
      const client = new (loadClient())('http://upstream', {
        connect: (_, connected) => queueMicrotask(() => connected(null, socket)),
        maxHeaderSize: MAX_BYTES,
        headersTimeout: 0,
        bodyTimeout: 0,
      });
      socket.once('close', () => void client.destroy());
      const headers = this.#withOwn(question.headers);
      client.dispatch(
        { method, path, headers },
        {
          onRequestStart: ignore,
          onResponseStart(_, status) {
            if (!goodStatuses) finish(GOOD);
            else if (status >= 200 && !goodStatuses.includes(status)) fail(`status ${status}`);
            // undici fails a 204 or 304 that states a length.
            else if (status === 204 || status === 304) search(true);
          },
          onResponseData(_, chunk) {
            received = Buffer.concat([received, chunk]).subarray(0, MAX_BYTES);
            search(received.length === MAX_BYTES);
          },
          onResponseEnd: () => search(true),
          onResponseError: (_, error) => fail(messageOf(error)),
        },
      );
    } catch {
      finish(undefined); // No descriptor was free to load undici with.
    }
    return cancel;
  }
}

function asInquiry({ method, path, headers, status: goodStatuses, body: text }: Question): Inquiry {
  const judge: Inquiry['judge'] = ({ status, body, ended }) => {
    if (goodStatuses && !goodStatuses.includes(status)) return `status ${status}`;
    return body.includes(text ?? '') || (ended ? LACKS_TEXT : undefined);
  };
  return { method, path, headers, judge };
}
