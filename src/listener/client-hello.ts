import type { Socket } from 'node:net';
import { fairTimeout } from '../system/timer.js';

const HANDSHAKE = 22;
const SERVER_NAME = 0;
/** Far beyond any real hello, which is under 2 KiB with a post-quantum key. */
const MAX_BYTES = 32 * 1024;
const MAX_RECORDS = 64;

/**
 * Waits for a client's first TLS message, and gives the name that it asks for (SNI) with every byte
 * put back. It judges nothing: what it cannot read has no name, and is OpenSSL's to refuse.
 */
export function peekServerName(
  socket: Socket,
  timeout: number,
  then: (name: string) => void,
): void {
  const cancel = fairTimeout(timeout, () => socket.destroy());
  let bytes = Buffer.alloc(0);
  const onReadable = (): void => {
    const chunk = socket.read(socket.readableLength) as Buffer | null;
    if (chunk === null) return;
    bytes = Buffer.concat([bytes, chunk]);
    const name = serverNameIn(bytes);
    if (name === undefined) return;
    cancel();
    socket.off('readable', onReadable).off('close', cancel).unshift(bytes);
    then(name);
  };
  socket.on('readable', onReadable).on('close', cancel);
}

/** Empty if there is none, and undefined until the whole hello has come. It may span records. */
export function serverNameIn(bytes: Buffer): string | undefined {
  let hello = Buffer.alloc(0);
  for (let at = 0, records = 0; records < MAX_RECORDS; records++) {
    if (at < bytes.length && bytes[at] !== HANDSHAKE) break;
    if (at + 5 > bytes.length) return undefined;
    const end = at + 5 + bytes.readUInt16BE(at + 3);
    if (end > MAX_BYTES) break;
    if (end > bytes.length) return undefined;
    hello = Buffer.concat([hello, bytes.subarray(at + 5, end)]);
    if (hello.length >= 4 && hello.length >= 4 + hello.readUIntBE(1, 3)) return nameInHello(hello);
    at = end;
  }
  return '';
}

/** RFC 8446, section 4.1.2, and RFC 6066, section 3. */
function nameInHello(hello: Buffer): string {
  let at = 4 + 2 + 32; // The message's head, the version and the random bytes.
  const vector = (lengthSize: number): Buffer => {
    const start = at + lengthSize;
    at = start > hello.length ? start : start + hello.readUIntBE(at, lengthSize);
    return hello.subarray(start, at);
  };
  vector(1); // The session's id.
  vector(2); // Cipher suites.
  vector(1); // Compression methods.
  for (at += 2; at + 4 <= hello.length;) {
    const type = hello.readUInt16BE(at);
    at += 2;
    const extension = vector(2);
    // A list of one: its length, the kind of name and the name's length come first.
    if (type === SERVER_NAME) return extension.toString('latin1', 5);
  }
  return '';
}
