import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, messageOf, RingwayError } from '../errors.js';

const MAX_FILE_BYTES = 4 * 2 ** 20;

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission to read it is denied',
  EISDIR: 'it is a folder, not a file',
};

export function whyUnreadable(error: unknown): string {
  return REASONS[codeOf(error) ?? ''] ?? messageOf(error);
}

/** Reads a small file as text. It counts as it reads, since a pipe or a device has no size. */
export function readText(path: string): string {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let length = 0;
  const file = openSync(path, 'r');
  try {
    for (let read = 1; read > 0 && length < bytes.length; length += read) {
      read = readSync(file, bytes, length, bytes.length - length, null);
    }
  } finally {
    closeSync(file);
  }
  if (length > MAX_FILE_BYTES) throw new RingwayError('it is larger than the limit of 4 MiB');
  const content = bytes.subarray(0, length);
  return new TextDecoder(encodingOf(content)).decode(content);
}

/** UTF-16 shows by its byte-order mark, or by the zero byte beside a first character in ASCII. */
export function encodingOf(start: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = start;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
