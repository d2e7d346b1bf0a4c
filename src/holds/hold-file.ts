import {
  close,
  closeSync,
  fdatasync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  rm,
  statSync,
  writeSync,
} from 'node:fs';
import { promisify } from 'node:util';
import { ignore } from '../errors.js';
import { FILE_MODE, type Flaw, putInPlace } from '../state/files.js';
import { Copy } from './copy.js';
import type { MemoryStore } from './memory-store.js';
import { CELL, RecordReader, RECORDS_VERSION, RecordWriter, type Restorer } from './records.js';
import type { KeptHold } from './store.js';

const SYNC_MS = 500;
/** It is rewritten at this multiple of its live holds, unless it is too small to matter. */
const MOST_SLACK = 2;
const NEGLIGIBLE = 16 * 1024;
const READ_SIZE = 2 ** 20;

const sync = promisify(fdatasync);

/** Judges a file by its header alone. An empty one counts as missing. */
export function inspectHolds(path: string): Flaw | 'missing' | 'ours' {
  if (!statSync(path, { throwIfNoEntry: false })?.size) return 'missing';
  const file = openSync(path, 'r');
  try {
    const header = Buffer.alloc(CELL);
    if (readSync(file, header) < CELL) return 'damaged';
    const version = Number(/^ringway holds (\d+)\n/.exec(header.toString('latin1'))?.[1]);
    if (version > RECORDS_VERSION) return 'newer';
    return version === RECORDS_VERSION ? 'ours' : 'damaged';
  } finally {
    closeSync(file);
  }
}

/** Plays a file into a store. Gives its flaw, or the length to go on writing from, which is 0 for none. */
export function readHolds(path: string, store: Restorer, credit: number): Flaw | number {
  const header = inspectHolds(path);
  if (header === 'missing') return 0;
  if (header === 'newer') return header;
  const file = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafe(READ_SIZE);
    const reader = new RecordReader(store, credit);
    for (let position = CELL, used = 1; used > 0; position += used)
      used = reader.read(bytes.subarray(0, readSync(file, bytes, 0, READ_SIZE, position)));
    return header === 'ours' && !reader.damaged ? CELL + reader.goodUpTo : 'damaged';
  } finally {
    closeSync(file);
  }
}

/** For a process that has given the file up, and borrows it for a last few holds. */
export function appendHolds(path: string, holds: readonly KeptHold[]): void {
  const header = inspectHolds(path);
  if (header !== 'ours') throw new Error(`the file of holds is ${header}`);
  const writer = new RecordWriter();
  for (const hold of holds) writer.record(hold);
  const output = new Output(path, 'r+');
  try {
    output.write(writer.take());
  } finally {
    void output.close();
  }
}

/** An open file that is only added to. */
class Output {
  size: number;
  readonly #file: number;
  #unsynced = false;
  #syncing: Promise<unknown> = Promise.resolve();

  constructor(path: string, flags: 'w' | 'r+', length = Infinity) {
    this.#file = openSync(path, flags, FILE_MODE);
    try {
      const { size } = fstatSync(this.#file);
      this.size = Math.min(length, size - (size % CELL));
      if (this.size < size) ftruncateSync(this.#file, this.size);
      if (this.size === 0)
        this.write(Buffer.from(`ringway holds ${RECORDS_VERSION}\n`.padEnd(CELL, '\0')));
    } catch (error) {
      closeSync(this.#file);
      throw error;
    }
  }

  /** Writes to a file that has been deleted succeed, and keep nothing. */
  get deleted(): boolean {
    return fstatSync(this.#file).nlink === 0;
  }

  /** Once it returns the kernel has the bytes, so they outlive this process however it ends. */
  write(bytes: Buffer): void {
    this.#unsynced = true;
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.#file, bytes, done, bytes.length - done, this.size + done);
    this.size += bytes.length;
  }

  async sync(): Promise<void> {
    if (!this.#unsynced) return;
    this.#unsynced = false;
    const synced = this.#syncing.then(() => sync(this.#file));
    this.#syncing = synced.catch(ignore);
    await synced;
  }

  async close(): Promise<void> {
    await this.sync().catch(ignore);
    await this.#syncing;
    close(this.#file, ignore);
  }
}

interface Target {
  readonly output: Output;
  readonly copy: Copy;
}

/** Keeps a store's holds in a file: changes are appended, and now and then it is written afresh. */
export class HoldFile {
  readonly #path: string;
  readonly #store: MemoryStore;
  readonly #onFailure: (error: unknown) => void;
  readonly #timer = setInterval(() => void this.#sync(), SYNC_MS).unref();
  /** The file in use, and during a rewrite the one that will replace it. Changes go to both. */
  readonly #targets = new Set<Target>();
  #rewriting: Promise<void> | undefined;
  /** What no rewrite would save. */
  #overhead = NEGLIGIBLE;
  #syncing = false;
  #closed = false;

  /** After a failure it writes no more. */
  constructor(path: string, store: MemoryStore, onFailure: (error: unknown) => void) {
    this.#path = path;
    this.#store = store;
    this.#onFailure = onFailure;
  }

  /** Adds changes to the file that is there, after its first `length` bytes. */
  resume(length?: number): void {
    try {
      this.#follow(new Output(this.#path, 'r+', length));
    } catch (error) {
      this.#fail(error);
    }
  }

  rewrite(): Promise<void> {
    return (this.#rewriting ??= this.#rewrite()
      .catch((error: unknown) => this.#fail(error))
      .finally(() => (this.#rewriting = undefined)));
  }

  /** Resolves once nothing more will change in the folder. */
  async close(): Promise<void> {
    for (const { copy } of this.#targets) copy.flush();
    this.#stop();
    await this.#rewriting;
  }

  async #rewrite(): Promise<void> {
    await Promise.resolve(); // The store may be in the middle of a change.
    if (this.#closed) return;
    const next = this.#follow(new Output(`${this.#path}.new`, 'w'));
    await next.copy.fill();
    if (!next.copy.stopped) await next.output.sync();
    if (next.copy.stopped) return promisify(rm)(`${this.#path}.new`, { force: true });
    await putInPlace(this.#path);
    this.#overhead = NEGLIGIBLE + next.copy.nameBytes;
    for (const target of this.#targets) if (target !== next) this.#drop(target);
  }

  #follow(output: Output): Target {
    const copy = new Copy(this.#store, (records) => {
      try {
        output.write(records);
        this.#compactIfDue(output);
      } catch (error) {
        this.#fail(error);
      }
    });
    const target = { output, copy };
    this.#targets.add(target);
    return target;
  }

  #compactIfDue({ size }: Output): void {
    const due = size > this.#overhead + MOST_SLACK * CELL * this.#store.size;
    if (due && this.#targets.size === 1) void this.rewrite();
  }

  async #sync(): Promise<void> {
    if (this.#syncing) return;
    this.#syncing = true;
    try {
      const [current] = this.#targets;
      if (!this.#rewriting && current?.output.deleted) throw new Error('its files were deleted');
      await current?.output.sync();
      if (current && this.#targets.has(current)) this.#compactIfDue(current.output);
    } catch (error) {
      this.#fail(error);
    }
    this.#syncing = false;
  }

  #fail(error: unknown): void {
    if (this.#closed) return;
    this.#stop();
    this.#onFailure(error);
  }

  #stop(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const target of this.#targets) this.#drop(target);
  }

  #drop(target: Target): void {
    this.#targets.delete(target);
    target.copy.stop();
    void target.output.close();
  }
}
