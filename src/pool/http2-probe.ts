import { ignore } from '../errors.js';
import { type Fields, NO_FIELDS } from '../http/fields.js';
import { fairTimeout } from '../system/timer.js';
import type { Connection } from '../upstream/connection.js';
import { faultOf, isOurs } from '../upstream/failure.js';
import type { ProbeResult } from './health.js';

/** The most of an answer's head, and of its body, that a probe reads. */
export const MAX_BYTES = 64 * 1024;

/** An answer so far. It has ended when no more of it will be read. */
interface Heard {
  status: number;
  /** The head's, and then the trailers. */
  fields: Fields;
  body: Buffer;
  ended: boolean;
}

/** What a probe asks over HTTP/2. */
export interface Inquiry {
  readonly method: string;
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Buffer;
  /** True if the answer is good, or what is wrong with it. Undefined waits for more. */
  judge(heard: Readonly<Heard>): true | string | undefined;
}

/** Returns a function that cancels it. There is no result if the proxy itself ran short. */
export function inquire(
  connection: Connection,
  inquiry: Inquiry,
  timeout: number,
  done: (result: ProbeResult | undefined) => void,
): () => void {
  const heard: Heard = { status: 0, fields: [], body: Buffer.alloc(0), ended: false };
  const deadline = performance.now() + timeout;
  let cancelTimer = ignore;
  const cancel = (): void => {
    cancelTimer();
    connection.destroy();
  };
  const finish: typeof done = (result) => {
    cancel();
    done(result);
  };
  const hear = (chunk: Buffer | null, fields: Fields, ended: boolean): boolean => {
    if (chunk) heard.body = Buffer.concat([heard.body, chunk]).subarray(0, MAX_BYTES);
    heard.fields.push(...fields);
    heard.ended = ended || heard.body.length === MAX_BYTES;
    const verdict = inquiry.judge(heard);
    if (verdict === true) finish({ good: true });
    else if (verdict !== undefined) finish({ good: false, cause: verdict, fault: 'unwell' });
    return true;
  };

  const { method, path: target, body } = inquiry;
  const { host = '', ...headers } = inquiry.headers;
  connection.send(
    { method, target, host, fields: Object.entries(headers).flat(), length: body?.length },
    {
      onConnected() {
        cancelTimer = fairTimeout(Math.max(1, deadline - performance.now()), () =>
          finish({ good: false, cause: `no answer in ${timeout}ms`, fault: 'silent' }),
        );
        if (!body) return;
        connection.write(body);
        connection.end(NO_FIELDS);
      },
      onDrain: ignore,
      onSent: ignore,
      onInterim: ignore,
      onHead(status, _, fields) {
        heard.status = status;
        hear(null, fields, false);
      },
      onData: (chunk) => hear(chunk, NO_FIELDS, false),
      onEnd: (last, trailers) => hear(last, trailers, true),
      onFailure(failure) {
        const fault = failure.stage === 'connecting' ? faultOf(failure) : 'unwell';
        finish(isOurs(failure) ? undefined : { good: false, cause: failure.cause, fault });
      },
    },
    timeout,
  );
  return cancel;
}
