import { leavesOf } from '../config/key-sources.js';
import type { Config } from '../config/schema.js';
import { findField } from '../http/fields.js';
import type { Key } from '../placement/key.js';
import { JsonFields } from './json-scanner.js';
import { type Keyed, type KeyReader, keyReader, percentDecode } from './keys.js';
import { modifierFor } from './modifiers.js';

/** One of `hold.learn`. */
export interface Lesson {
  readonly name: string;
  readonly path: string | null;
  readonly modify: (value: Key) => Key;
}

/** A config's ways of finding keys in requests and in answers, made ready for use. */
export class Sources {
  readonly readers: readonly KeyReader[];
  /** Those whose keys an answer can give to its client, which are then held. */
  readonly cookieReaders: readonly KeyReader[];
  readonly headerReaders: readonly KeyReader[];
  /** The fields of requests' bodies that a key may need, and those of answers'. */
  readonly requestFields: JsonFields | undefined;
  readonly answerFields: JsonFields | undefined;
  readonly jsonLessons: readonly Lesson[];
  readonly #headerLessons: readonly Lesson[];
  /** For the values that keys are made from, where those are not the keys themselves. */
  readonly #ingredients: readonly ((request: Keyed) => Key[])[];

  constructor({ key, hash, hold }: Config) {
    const verbatim = hash.algorithm === 'nginx';
    const readersOf = (from: string): KeyReader[] =>
      this.readers.filter(({ direct }, index) => key[index]!.from === from && !direct);
    const lessonsOf = (from: 'header' | 'json'): Lesson[] =>
      (hold?.learn ?? []).flatMap((rule) => {
        const name = rule[from];
        return name === null
          ? []
          : { name, path: rule.path, modify: modifierFor(rule) ?? ((value) => value) };
      });
    const fieldsOf = (names: string[]): JsonFields | undefined =>
      names.length > 0 ? new JsonFields(names) : undefined;

    this.readers = key.map((source) => keyReader(source, verbatim));
    this.cookieReaders = readersOf('cookie');
    this.headerReaders = readersOf('header');
    this.#headerLessons = lessonsOf('header');
    this.jsonLessons = lessonsOf('json');
    this.requestFields = fieldsOf(
      leavesOf(key).flatMap(({ from, name }) => (from === 'json' ? name : [])),
    );
    this.answerFields = fieldsOf(this.jsonLessons.map(({ name }) => name));
    this.#ingredients = leavesOf(
      key.filter(({ from, claim, match }) => from === 'all' || claim || match),
    ).map((leaf) => {
      const cut = keyReader(leaf, verbatim);
      const whole = keyReader({ ...leaf, claim: undefined, match: undefined }, verbatim);
      // Every request has these, and one that gives no key is as fit for a log as any.
      const isCommon = leaf.name === null;
      return (request) => {
        const part = cut.read(request);
        return isCommon && part === '' ? [] : [whole.read(request), part];
      };
    });
  }

  /** What no log may show beside the request's key. */
  ingredientsOf(request: Keyed): Key[] {
    return this.#ingredients.flatMap((read) => read(request));
  }

  /** The keys that an answer's headers announce, cookies aside. */
  keysAnnounced(target: string, fields: readonly string[]): Key[] {
    const keys: Key[] = [];
    for (const reader of this.headerReaders) {
      const key = reader.read({ target: '', fields, clientAddress: '' });
      if (key !== '') keys.push(key);
    }
    for (const { name, path, modify } of this.#headerLessons) {
      const key = target.startsWith(path ?? '')
        ? modify(fields[findField(fields, name) + 1] ?? '')
        : '';
      // The client will send it back in a target, where it is decoded too.
      keys.push(name.endsWith('location') ? percentDecode(key) : key);
    }
    return keys;
  }
}
