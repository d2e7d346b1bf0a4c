/**
 * A key is a string of bytes, one to a character. Node hands over headers and URLs in that form,
 * so a request's key is hashed without being copied.
 */
export type Key = string;

const NOT_ASCII = /[\u0080-\uffff]/;

/** The key that a client sends when it means this text: its UTF-8 bytes. */
export function keyFromText(text: string): Key {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

export function textOfKey(key: Key): string {
  return NOT_ASCII.test(key) ? Buffer.from(key, 'latin1').toString() : key;
}

/** A key as Node's hash functions take it. They read a string as UTF-8, which suits only ASCII. */
export function hashable(key: Key): string | Buffer {
  return NOT_ASCII.test(key) ? Buffer.from(key, 'latin1') : key;
}
