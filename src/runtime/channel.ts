import type { Server, Socket } from 'node:net';
import { ignore, messageOf, RingwayError } from '../errors.js';

/** One end of an IPC channel: a child process, seen from either side. */
export interface Port {
  send(message: Message, sent: (error: Error | null) => void): unknown;
  send(
    message: Message,
    socket: Socket | Server,
    options: { keepOpen: true },
    sent: (error: Error | null) => void,
  ): unknown;
  on(event: 'message', listener: (message: Message, socket?: unknown) => void): unknown;
}

/** A call has a name, and an id if it wants an answer. An answer has that id alone. */
interface Message {
  readonly id?: number;
  readonly name?: string;
  readonly value?: unknown;
  readonly error?: string;
}

type Calls<T> = Record<keyof T, (value: never) => unknown>;

/** Typed calls between a process and its child. They are handled in the order they were made. */
export class Channel<Theirs extends Calls<Theirs>, Ours extends Calls<Ours>> {
  readonly #port: Port;
  readonly #handlers: Ours;
  readonly #waiting = new Map<number, (answer: Message) => void>();
  #lastId = 0;

  constructor(port: Port, handlers: Ours) {
    this.#port = port;
    this.#handlers = handlers;
    port.on('message', (message, socket) => {
      if (message.name !== undefined) void this.#handle(message, socket ?? message.value);
      else this.#waiting.get(message.id!)?.(message);
    });
  }

  /** Rejects with a RingwayError if the other side fails, or goes. */
  call<K extends keyof Theirs & string>(
    name: K,
    ...[value]: Parameters<Theirs[K]>
  ): Promise<Awaited<ReturnType<Theirs[K]>>> {
    return this.#pending((id, settle) =>
      this.#port.send({ id, name, value }, (error) => error && settle({ error: error.message })),
    );
  }

  /**
   * A call with a copy of a socket, which resolves once that has left this process. It wants no
   * answer, since Node drops the whole message if the other side has no file descriptor to spare.
   */
  pass(name: keyof Theirs & string, socket: Socket | Server): Promise<void> {
    return this.#pending((_, settle) =>
      this.#port.send({ name }, socket, { keepOpen: true }, (error) =>
        settle({ error: error?.message }),
      ),
    );
  }

  /** A call whose outcome does not matter. */
  tell<K extends keyof Theirs & string>(name: K, ...[value]: Parameters<Theirs[K]>): void {
    this.#port.send({ name, value }, ignore);
  }

  /** Fails every call that is still waiting. */
  close(error: string): void {
    for (const settle of this.#waiting.values()) settle({ error });
  }

  #pending<T>(send: (id: number, settle: (answer: Message) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      const settle = ({ value, error }: Message): void => {
        this.#waiting.delete(id);
        if (error === undefined) resolve(value as T);
        else reject(new RingwayError(error));
      };
      this.#waiting.set(id, settle);
      send(id, settle);
    });
  }

  async #handle({ id, name }: Message, value: unknown): Promise<void> {
    let answer: Message;
    try {
      answer = { id, value: await this.#handlers[name as keyof Ours](value as never) };
    } catch (error) {
      answer = { id, error: messageOf(error) };
    }
    if (id !== undefined) this.#port.send(answer, ignore);
  }
}
