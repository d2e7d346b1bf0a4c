import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Warning } from '../api.js';
import { isRecord } from '../config/document.js';
import type { Config } from '../config/schema.js';
import { MODES } from '../config/upstreams.js';
import { codeOf, messageOf } from '../errors.js';
import { HoldFile, inspectHolds, readHolds } from '../holds/hold-file.js';
import { type MemoryStore, recordingLag } from '../holds/memory-store.js';
import type { Claim, Hold } from '../holds/store.js';
import type { Override, PoolMemory } from '../pool/pool.js';
import { type Flaw, FOLDER_MODE, readJson, replaceFile, setAside } from '../state/files.js';
import type { StateFolder } from '../state/folder.js';
import type { Recorder } from '../telemetry/journal.js';
import { bequeath } from './late-holds.js';

const VERSION = 1;
/** A process that has just been told to stop lets go well within this. */
const LOCK_WAIT_MS = 2000;
const RETRY_MS = 2000;
const IN_USE = 'another process is using it';

/** What the state is made from, and restored to. */
export interface Subject {
  readonly name: string;
  readonly config: Config;
  /** The store to keep, if holds live in this process. */
  readonly holds: MemoryStore | undefined;
  readonly memory: PoolMemory;
  restore(memory: PoolMemory): readonly Override[];
}

/** Keeps a pool's holds and modes in a folder. Whatever goes wrong there, traffic goes on and it tries again. */
export class StateKeeper {
  readonly #folder: StateFolder;
  readonly #files: { readonly folder: string; readonly holds: string; readonly upstreams: string };
  readonly #subject: Subject;
  readonly #journal: Recorder;
  #problem: string | undefined;
  #retry: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  /** The save that has yet to begin. Later askers share it, so a hung disk builds no queue. */
  #waiting: Promise<void> | undefined;
  #released = false;
  /** Whether the folder has ever been this process's. */
  #owned = false;
  #inherited = false;
  #lateHoldLost = false;
  /** Whether what the files held has been taken in. Until then they must not be replaced. */
  #memoryRead = false;
  #holdsReadInto: MemoryStore | undefined;
  /** Of a holds' file that could be read, and not set aside. */
  #flaw: Flaw | undefined;
  #saved = '';
  #kept: { store: MemoryStore; file: HoldFile } | undefined;

  constructor(folder: StateFolder, subject: Subject, journal: Recorder) {
    const pool = folder.of(subject.name);
    this.#folder = folder;
    this.#files = {
      folder: pool,
      holds: join(pool, 'holds'),
      upstreams: join(pool, 'upstreams.json'),
    };
    this.#subject = subject;
    this.#journal = journal;
  }

  get problem(): string | undefined {
    return this.#problem;
  }

  get isUsedByAnother(): boolean {
    return this.#problem === IN_USE;
  }

  get warnings(): Warning[] {
    const cause = this.#problem;
    return cause === undefined
      ? []
      : [{ type: 'state-lost', message: stateLost(this.#folder.path, cause) }];
  }

  /** `inherited` means that the subject has everything already, from the folder's last owner. */
  async open(inherited: boolean): Promise<void> {
    this.#inherited = inherited;
    if (inherited) this.#holdsReadInto = this.#subject.holds;
    await this.take();
  }

  /** Takes the folder, or takes it back after `release`. */
  take(): Promise<void> {
    return this.#inTurn(() => {
      this.#released = false;
      return this.#update(LOCK_WAIT_MS);
    });
  }

  /** Resolves once the folder is up to date with the subject, if it can be. */
  save(): Promise<void> {
    if (this.#problem !== undefined) return Promise.resolve();
    return (this.#waiting ??= this.#inTurn(() => {
      this.#waiting = undefined;
      return this.#update(0);
    }));
  }

  /** Resolves once another process may have the folder. */
  release(): Promise<void> {
    return this.#inTurn(async () => {
      this.#released = true;
      clearTimeout(this.#retry);
      await this.#closeFiles();
      this.#folder.letGo(this);
    });
  }

  /** After `release`, for the requests that are still finishing: tells the next owner, or the file. */
  forward(claims: readonly Claim[]): Promise<(Hold | null)[]> {
    return this.#inTurn(async () => {
      // A folder that was never this process's is some other proxy's.
      if (!this.#released || !this.#owned) return [];
      try {
        return await bequeath(
          { pool: this.#subject.name, claims },
          this.#folder.path,
          this.#files.holds,
        );
      } catch (error) {
        const cause = codeOf(error) ?? messageOf(error);
        const message = `sessions that began during this stop could not be kept in ${this.#folder.path} (${cause}), and may be lost`;
        if (!this.#lateHoldLost) this.#journal.record({ type: 'state-lost', cause, message });
        this.#lateHoldLost = true;
        return [];
      }
    });
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(step);
    this.#queue = done.catch(() => undefined);
    return done;
  }

  async #update(patience: number): Promise<void> {
    if (this.#released) return;
    let failure: unknown;
    try {
      const deleted = !existsSync(this.#files.folder);
      if (deleted) await this.#closeFiles();
      if (!(await this.#folder.hold(this, patience))) return this.#lose(new Error(IN_USE));
      if (deleted) mkdirSync(this.#files.folder, { recursive: true, mode: FOLDER_MODE });
      this.#owned = true;
    } catch (error) {
      failure = error; // What cannot be written may still be read.
    }
    try {
      const { holds, config } = this.#subject;
      const writable = failure === undefined;
      const newHolds = holds && holds !== this.#holdsReadInto;
      const memory = this.#readMemory(writable);
      const length = newHolds
        ? this.#readHolds(holds, recordingLag(config.hold!), writable)
        : undefined;
      this.#memoryRead = memory !== undefined || writable || this.#memoryRead;
      // The file is followed first, so that it hears of upstreams that have been renamed meanwhile.
      const kept = writable && this.#keepHolds(length);
      if (memory ?? newHolds) this.#restore(memory, newHolds ? holds.size : 0);
      if (!writable) return this.#lose(failure);
      await kept;
      await this.#saveMemory();
    } catch (error) {
      return this.#lose(failure ?? error);
    }
    if (this.#problem === undefined) return;
    this.#problem = undefined;
    const message = `state is kept in ${this.#folder.path} again`;
    this.#journal.record({ type: 'state-recovered', cause: 'it can be written', message });
  }

  async #closeFiles(): Promise<void> {
    await this.#kept?.file.close();
    this.#kept = undefined;
    this.#saved = '';
  }

  #readMemory(writable: boolean): PoolMemory | undefined {
    if (this.#memoryRead) return undefined;
    const memory = readJson(this.#files.upstreams, VERSION, isMemory);
    if (typeof memory === 'string' && writable) this.#setAside(this.#files.upstreams, memory);
    return typeof memory === 'string' || this.#inherited ? undefined : memory;
  }

  /** Returns the file's length, if it has all that the store now has. */
  #readHolds(holds: MemoryStore, credit: number, writable: boolean): number | undefined {
    // Holds that were made while the file could not be had are newer than it.
    const newer = [...holds.holds()];
    const outcome = readHolds(this.#files.holds, holds, credit);
    for (const hold of newer) holds.restore(hold);
    if (typeof outcome === 'string' && writable) this.#setAside(this.#files.holds, outcome);
    this.#holdsReadInto = holds;
    this.#flaw = typeof outcome === 'string' && !writable ? outcome : undefined;
    return typeof outcome === 'number' && outcome > 0 && newer.length === 0 ? outcome : undefined;
  }

  #restore(memory: PoolMemory | undefined, holds: number): void {
    const modes = this.#subject.restore(memory ?? { names: [], modes: [] });
    if (memory ?? holds > 0) tellRestored(this.#journal, this.#folder.path, holds, modes);
  }

  #setAside(path: string, flaw: Flaw): void {
    const aside = setAside(path, flaw);
    const message =
      flaw === 'newer'
        ? `${path} is from a newer release, so what it holds is not used. It is kept as ${aside}`
        : `${path} is damaged, so sessions or modes may be missing. It is kept as ${aside}`;
    this.#journal.record({ type: 'state-set-aside', cause: flaw, message }, { file: aside });
  }

  async #keepHolds(length: number | undefined): Promise<void> {
    const store = this.#subject.holds;
    if (store === this.#kept?.store) return;
    if (this.#kept) await this.#kept.file.close();
    this.#kept = undefined;
    if (!store) return;
    const header = inspectHolds(this.#files.holds);
    const found = header === 'ours' ? (this.#flaw ?? header) : header;
    if (found === 'damaged' || found === 'newer') this.#setAside(this.#files.holds, found);
    this.#flaw = undefined;
    let failure: Error | undefined;
    const file = new HoldFile(this.#files.holds, store, (error) => {
      failure = error as Error;
      this.#kept = undefined;
      this.#lose(error);
    });
    this.#kept = { store, file };
    if (found === 'ours' && this.#problem === undefined) {
      file.resume(length);
      // After a handover it is most likely complete, so no login waits while that is made sure.
      if (length === undefined) void file.rewrite();
    } else await file.rewrite();
    if (failure) throw failure;
  }

  async #saveMemory(): Promise<void> {
    const text = `${JSON.stringify({ version: VERSION, ...this.#subject.memory })}\n`;
    if (text !== this.#saved) await replaceFile(this.#files.upstreams, text);
    this.#saved = text;
  }

  #lose(error: unknown): void {
    const cause = codeOf(error) ?? messageOf(error);
    if (this.#problem === undefined) {
      this.#journal.record({
        type: 'state-lost',
        cause,
        message: stateLost(this.#folder.path, cause),
      });
    }
    this.#problem = cause;
    clearTimeout(this.#retry);
    this.#retry = setTimeout(() => void this.#inTurn(() => this.#update(0)), RETRY_MS).unref();
  }
}

export function tellRestored(
  journal: Recorder,
  from: string,
  holds: number,
  modes: readonly Override[],
): void {
  const told = modes.map(({ name, mode }) => `; ${name} is still ${mode}`).join('');
  const message = `restored ${holds} held sessions from ${from}${told}`;
  journal.record({ type: 'restored', cause: from, message }, { holds, modes });
}

function stateLost(folder: string, cause: string): string {
  return `state cannot be kept in ${folder} (${cause}). Traffic goes on, but a restart would lose new sessions and modes. Mend that, or set stateDir to another folder or to null`;
}

function isMemory(found: object): found is PoolMemory {
  const { names, modes } = found as Record<string, unknown>;
  const all = (list: unknown, check: (item: Record<string, unknown>) => boolean): boolean =>
    Array.isArray(list) &&
    list.every((item) => isRecord(item) && typeof item.name === 'string' && check(item));
  const isMode = (mode: unknown): boolean => MODES.some((known) => known === mode);
  return (
    all(names, ({ url }) => typeof url === 'string') &&
    all(modes, ({ mode, over }) => isMode(mode) && isMode(over))
  );
}
