import { TextDecoder } from 'node:util';
import { encodingOf } from '../config/text.js';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';

/** No request could carry a longer key. */
const MAX_LINE = 2 ** 20;
const UTF8_MARK = /^\xef\xbb\xbf/;

/** The keys in a stream, one to a line, in batches. Any line ends do, and blank lines are skipped. */
export async function* keyLines(input: AsyncIterable<Buffer>): AsyncGenerator<Key[]> {
  let rest = '';
  let atStart = true;
  const keysOf = (lines: string[]): Key[] => {
    // Anywhere else those bytes are part of a key, as they would be in a request.
    if (atStart && lines.length > 0) {
      lines[0] = lines[0]!.replace(UTF8_MARK, '');
      atStart = false;
    }
    return lines.filter((line) => /[^ \t]/.test(line));
  };
  for await (const bytes of asUtf8Bytes(input)) {
    const lines = (rest + bytes).split(/[\r\n]/);
    rest = lines.pop()!;
    if (rest.length > MAX_LINE) throw new RingwayError('a line is over 1 MiB; give one key a line');
    yield keysOf(lines);
  }
  yield keysOf([rest]);
}

/** UTF-16 is converted. Anything else stays the bytes that it is, as it would in a request. */
async function* asUtf8Bytes(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let start: Buffer | undefined = Buffer.alloc(0);
  let utf16: TextDecoder | undefined;
  for await (let chunk of input) {
    if (start) {
      chunk = start = Buffer.concat([start, chunk]);
      if (start.length < 2) continue;
      if (encodingOf(start) !== 'utf-8')
        utf16 = new TextDecoder(encodingOf(start), { ignoreBOM: true });
      start = undefined;
    }
    yield utf16 ? keyFromText(utf16.decode(chunk, { stream: true })) : chunk.toString('latin1');
  }
  if (start) yield start.toString('latin1');
}
