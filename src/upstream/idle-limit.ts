/** How many of an upstream's closes are remembered. The soonest counts. */
const REMEMBERED = 8;
/** A restart closes connections of any age, which must not end all reuse. */
const SHORTEST_MS = 50;

/** How long a connection to one upstream may be idle, and still be trusted with a request. */
export class IdleLimit {
  /** After this long a connection is closed. */
  keptFor: number;
  /** After this long it takes no request, but stays open to show when the upstream closes it. */
  usableFor: number;
  setting: number;
  #announced: string | undefined;
  readonly #closes: number[] = [];

  constructor(setting: number) {
    this.keptFor = this.usableFor = this.setting = setting;
  }

  configure(setting: number): void {
    this.setting = setting;
    this.#update();
  }

  /** Takes the Keep-Alive field of an answer. */
  noteAnnounced(field: string | undefined): void {
    if (field === this.#announced) return;
    this.#announced = field;
    this.#update();
  }

  noteClosed(idleFor: number): void {
    if (this.#closes.push(idleFor) > REMEMBERED) this.#closes.shift();
    this.#update();
  }

  /** A connection has lasted all of `keptFor`, so the closes before it had other causes. */
  noteSurvived(): void {
    this.#closes.length = 0;
    this.#update();
  }

  #update(): void {
    const announced = 1000 * Number(/timeout=(\d+)/i.exec(this.#announced ?? '')?.[1] ?? Infinity);
    this.keptFor = Math.min(this.setting, Math.max(announced - 1000, announced / 2));
    const soonest = Math.min(...this.#closes);
    this.usableFor = Math.min(this.keptFor, Math.max(SHORTEST_MS, soonest / 2));
  }
}
