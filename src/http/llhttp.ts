import { METHODS } from '../system/node-http.js';
import { llhttpBytes } from '../system/undici.js';

export type Span = 'target' | 'reason' | 'name' | 'value' | 'body';

/** Hears where things are in the bytes being read. A span may come in pieces. */
export interface SpanListener {
  onSpan(span: Span, start: number, end: number): void;
}

/** Bytes that are not HTTP, or are over a limit. `code` is llhttp's name for the fault. */
export class ParseError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

type Call = (parser: number) => number;
interface Exports {
  readonly memory: { readonly buffer: ArrayBuffer };
  readonly llhttp_execute: (parser: number, input: number, length: number) => number;
  readonly malloc: Call;
  readonly llhttp_alloc: Call;
  readonly llhttp_free: Call;
  readonly llhttp_reset: Call;
  readonly llhttp_resume: Call;
  readonly llhttp_get_method: Call;
  readonly llhttp_method_name: Call;
  readonly llhttp_errno_name: Call;
  readonly llhttp_get_error_pos: Call;
  readonly llhttp_get_error_reason: Call;
}

const OK = 0;
const PAUSED = 21;
const INPUT_SIZE = 64 * 1024;

/** The one parser that is running. Its callbacks only take notes, so no other can start meanwhile. */
let running: Llhttp;
/** From an address in the input to an index in the chunk that was copied there. */
let shift = 0;

const note =
  (span: Span) =>
  (_: number, address: number, length: number): number => {
    running.listener.onSpan(span, address + shift, address + shift + length);
    return OK;
  };

const wasm = new WebAssembly.Instance(new WebAssembly.Module(llhttpBytes()), {
  env: {
    wasm_on_message_begin: () => OK,
    wasm_on_url: note('target'),
    wasm_on_status: note('reason'),
    wasm_on_header_field: note('name'),
    wasm_on_header_value: note('value'),
    wasm_on_body: note('body'),
    wasm_on_headers_complete(_: number, status: number, upgrade: number, keepAlive: number) {
      running.status = status;
      running.upgrade = upgrade !== 0;
      running.keepAlive = keepAlive !== 0;
      return PAUSED;
    },
    wasm_on_message_complete: () => PAUSED,
  },
}).exports as Exports;

const input = wasm.malloc(INPUT_SIZE);
let view = Buffer.from(wasm.memory.buffer);
const methods: string[] = [];

/** Memory grows with the number of parsers, which empties every view of it. */
function memory(): Buffer {
  return view.length === 0 ? (view = Buffer.from(wasm.memory.buffer)) : view;
}

function textAt(address: number): string {
  return memory().toString('latin1', address, memory().indexOf(0, address));
}

/** One llhttp parser. It stops at the end of each head, and at the end of each message. */
export class Llhttp {
  readonly reads: 'requests' | 'answers';
  readonly listener: SpanListener;
  /** Whether the last `run` came to one of those ends. */
  stopped = false;
  status = 0;
  upgrade = false;
  keepAlive = false;
  #address: number;

  constructor(reads: 'requests' | 'answers', listener: SpanListener) {
    this.#address = wasm.llhttp_alloc(reads === 'requests' ? 1 : 2);
    this.reads = reads;
    this.listener = listener;
  }

  get method(): string {
    const number = wasm.llhttp_get_method(this.#address);
    if (methods[number] !== undefined) return methods[number];
    const name = textAt(wasm.llhttp_method_name(number));
    // Node's own strings compare by identity.
    return (methods[number] = METHODS.find((known) => known === name) ?? name);
  }

  /** Returns how far it got, which may be short of the chunk's end even if it has not stopped. */
  run(chunk: Buffer, from: number): number {
    if (this.#address === 0) throw new Error('the parser has been freed');
    const to = Math.min(chunk.length, from + INPUT_SIZE);
    chunk.copy(memory(), input, from, to);
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the callbacks are shared
    running = this;
    shift = from - input;
    const outcome = wasm.llhttp_execute(this.#address, input, to - from);
    this.stopped = outcome === PAUSED;
    if (outcome === OK) return to;
    if (outcome === PAUSED) return wasm.llhttp_get_error_pos(this.#address) + shift;
    throw new ParseError(
      textAt(wasm.llhttp_errno_name(outcome)),
      textAt(wasm.llhttp_get_error_reason(this.#address)),
    );
  }

  /** Goes on from a head into its body. */
  resume(): void {
    if (this.#address !== 0) wasm.llhttp_resume(this.#address);
  }

  /** Gets ready for the next message. */
  reset(): void {
    if (this.#address !== 0) wasm.llhttp_reset(this.#address);
  }

  /** No garbage collector does this. */
  free(): void {
    if (this.#address !== 0) wasm.llhttp_free(this.#address);
    this.#address = 0;
  }
}
