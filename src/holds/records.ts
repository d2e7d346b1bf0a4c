// Holds as bytes, for the state folder and for a successor. docs/state.md describes the format.
import { crc32 } from 'node:zlib';
import { checksum } from '../state/checksum.js';
import type { Recorder } from './memory-store.js';
import type { Digest, KeptHold } from './store.js';

export const RECORDS_VERSION = 1;
/** Every record is a multiple of this, so that reading can go on after a damaged one. */
export const CELL = 40;

const [HOLD, NAME, RENAME] = [1, 2, 3];
/** Where things are in a cell. Numbers are little-endian. */
const AT = {
  kind: 0,
  rank: 1,
  length: 2,
  name: 4,
  digest: 8,
  newName: 8,
  since: 24,
  seen: 30,
  sum: 36,
};
const TIME_BYTES = 6;
const MAX_NAMES = 20_000;

function cellsFor(bytes: number): number {
  return Math.ceil(bytes / CELL) * CELL;
}

/** Spelt out, since a million calls to `toString` take a good part of a second. */
// prettier-ignore
function digestAt(b: Buffer, at: number): Digest {
  return String.fromCharCode(
    b[at]!, b[at + 1]!, b[at + 2]!, b[at + 3]!, b[at + 4]!, b[at + 5]!, b[at + 6]!, b[at + 7]!,
    b[at + 8]!, b[at + 9]!, b[at + 10]!, b[at + 11]!, b[at + 12]!, b[at + 13]!, b[at + 14]!, b[at + 15]!,
  );
}

/** Turns what a store tells its recorders into records. A name is spelt out before its first use. */
export class RecordWriter implements Recorder {
  /** How much of all that it has written is names. */
  nameBytes = 0;
  readonly #ids = new Map<string, number>();
  readonly #names = new Map<number, string>();
  #bytes = Buffer.alloc(256 * CELL);
  #length = 0;

  get length(): number {
    return this.#length;
  }

  /** The records since the last call. They are valid until the next is made. */
  take(): Buffer {
    const bytes = this.#bytes.subarray(0, this.#length);
    this.#length = 0;
    return bytes;
  }

  record({ digest, upstream, age, quiet, rank }: KeptHold): void {
    const at = this.#begin(HOLD, this.#idOf(upstream));
    const now = Date.now();
    this.#bytes[at + AT.rank] = rank;
    this.#bytes.write(digest, at + AT.digest, 'latin1');
    this.#bytes.writeUIntLE(Math.max(0, Math.round(now - age)), at + AT.since, TIME_BYTES);
    this.#bytes.writeUIntLE(Math.max(0, Math.round(now - quiet)), at + AT.seen, TIME_BYTES);
    this.#seal(at);
  }

  recordRename(from: string, to: string): void {
    const [old, now] = [this.#idOf(from), this.#idOf(to)];
    const at = this.#begin(RENAME, old);
    this.#bytes.writeUInt32LE(now, at + AT.newName);
    this.#seal(at);
  }

  #idOf(name: string): number {
    const known = this.#ids.get(name);
    if (known !== undefined && this.#names.get(known) === name) return known;
    if (this.#ids.size >= MAX_NAMES) for (const map of [this.#ids, this.#names]) map.clear();
    const text = Buffer.from(name);
    const id = crc32(text);
    this.#ids.set(name, id);
    this.#names.set(id, name);
    const at = this.#begin(NAME, id, cellsFor(text.length));
    this.#bytes.writeUInt16LE(text.length, at + AT.length);
    text.copy(this.#bytes, at + CELL);
    this.nameBytes += this.#length - at;
    this.#seal(at);
    return id;
  }

  #begin(kind: number, name: number, extra = 0): number {
    const at = this.#length;
    this.#length += CELL + extra;
    if (this.#length > this.#bytes.length)
      this.#bytes = Buffer.concat([this.#bytes], 2 * this.#length);
    this.#bytes.fill(0, at, this.#length);
    this.#bytes[at + AT.kind] = kind;
    this.#bytes.writeUInt32LE(name, at + AT.name);
    return at;
  }

  #seal(at: number): void {
    this.#bytes.writeUInt32LE(crc32(this.#bytes.subarray(at, at + AT.sum)), at + AT.sum);
  }
}

/** Where records are played back to. */
export interface Restorer {
  readonly now: number;
  restore(hold: KeptHold, now: number): void;
  rename(from: string, to: string): void;
}

/** Plays records back in order, and passes over cells that fail their checksum. */
export class RecordReader {
  /** Bytes up to the end of the last good record. */
  goodUpTo = 0;
  #read = 0;
  #gap = false;
  /** Cells since the last good record that hold anything but zeros. */
  #junk = 0;
  readonly #names = new Map<number, string>();
  readonly #store: Restorer;
  readonly #credit: number;

  /** Each hold is taken to have been used `credit` milliseconds later than its record says. */
  constructor(store: Restorer, credit: number) {
    this.#store = store;
    this.#credit = credit;
  }

  /** More is wrong than a crash explains, which is a last record cut short, or zeros at the end. */
  get damaged(): boolean {
    return this.#gap || this.#junk > 1;
  }

  /** Returns how many bytes it has used. The rest begin a record, and must be given again. */
  read(bytes: Buffer): number {
    // Once for all the records, since a clock is slow to read.
    const [now, storeTime] = [Date.now(), this.#store.now];
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    while (at + CELL <= bytes.length) {
      const sealed = checksum(view, at, at + AT.sum) === view.getUint32(at + AT.sum, true);
      const isName = sealed && bytes[at + AT.kind] === NAME;
      const size = CELL + (isName ? cellsFor(bytes.readUInt16LE(at + AT.length)) : 0);
      if (at + size > bytes.length) break;
      if (sealed && this.#apply(bytes, at, now, storeTime)) {
        this.#gap ||= this.goodUpTo < this.#read + at;
        this.goodUpTo = this.#read + at + size;
        this.#junk = 0;
      } else if (bytes.subarray(at, at + CELL).some(Boolean)) this.#junk++;
      at += size;
    }
    this.#read += at;
    return at;
  }

  #apply(bytes: Buffer, at: number, now: number, storeTime: number): boolean {
    const id = bytes.readUInt32LE(at + AT.name);
    const kind = bytes[at + AT.kind];
    if (kind === NAME) {
      const text = bytes.subarray(at + CELL, at + CELL + bytes.readUInt16LE(at + AT.length));
      if (crc32(text) !== id) return false;
      this.#names.set(id, text.toString());
      return true;
    }
    const upstream = this.#names.get(id);
    if (upstream === undefined) return false;
    if (kind === RENAME) {
      const to = this.#names.get(bytes.readUInt32LE(at + AT.newName));
      if (to !== undefined) this.#store.rename(upstream, to);
      return to !== undefined;
    }
    if (kind !== HOLD) return false;
    const hold = {
      digest: digestAt(bytes, at + AT.digest),
      upstream,
      // The clock may have been put back since.
      age: Math.max(0, now - bytes.readUIntLE(at + AT.since, TIME_BYTES)),
      quiet: Math.max(0, now - bytes.readUIntLE(at + AT.seen, TIME_BYTES) - this.#credit),
      rank: bytes[at + AT.rank]! & 3,
    };
    this.#store.restore(hold, storeTime);
    return true;
  }
}
