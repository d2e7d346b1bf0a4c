import { randomUUID } from 'node:crypto';
import { type HeaderRules, PLACEHOLDER, type Placeholder } from '../config/header-rules.js';
import type { Config } from '../config/schema.js';
import { type Fields, findField } from '../http/fields.js';
import { keyFromText } from '../placement/key.js';
import { below } from '../config/pool-finder.js';
import type { Answer } from './answers.js';
import type { Request } from './request.js';
import type { Upstream } from './upstream.js';

const PREFIX = 'X-Forwarded-Prefix';
const NOT_IN_A_FIELD = /[^\t -~\x80-\xff]/g;
const ABSOLUTE = /^(https?:)?\/\/([^/?#]*)(.*)$/is;

/** CGI and its heirs read `_` as `-`, so X_Real_IP would pass there for a field that a rule has set. */
const plainName = (name: string): string => name.toLowerCase().replaceAll('_', '-');

/** The header rules of one direction. */
class Rules {
  readonly set: readonly [name: string, template: string][];
  readonly #dropped: ReadonlySet<string>;

  constructor({ set, remove }: HeaderRules) {
    this.set = Object.entries(set);
    this.#dropped = new Set([...Object.keys(set), ...remove].map(plainName));
  }

  get isEmpty(): boolean {
    return this.#dropped.size === 0;
  }

  /** Always a new list. */
  sift(fields: Readonly<Fields>): Fields {
    return fields.filter((_, index) => !this.#dropped.has(plainName(fields[index & ~1]!)));
  }
}

/** What a pool changes in its requests and answers. */
export class RewriteRules {
  readonly request: Rules;
  readonly response: Rules;
  readonly location: boolean;

  constructor({ headers, rewriteLocation }: Config) {
    this.request = new Rules(headers.request);
    this.response = new Rules(headers.response);
    this.location = rewriteLocation;
  }

  get isEmpty(): boolean {
    return this.request.isEmpty && this.response.isEmpty && !this.location;
  }
}

/** Those changes to one request and its answer. A pool that has none makes none of these. */
export class Rewrite {
  readonly target: string;
  /** Made when a rule first needs it. */
  requestId: string | undefined;
  readonly #rules: RewriteRules;
  readonly #request: Request;
  readonly #prefix: string;

  /** `prefix` is the path to take off, or ''. */
  constructor(rules: RewriteRules, request: Request, prefix: string) {
    this.#rules = rules;
    this.#request = request;
    this.#prefix = prefix;
    this.target = prefix === '' ? request.target : below(prefix, request.target);
  }

  toUpstream(upstream: Upstream, host: string, forwarded: Fields): [host: string, fields: Fields] {
    const fields = this.#rules.request.sift(this.#withPrefix(forwarded));
    for (const [name, template] of this.#rules.request.set) {
      const value = this.#fill(template, upstream);
      if (/^host$/i.test(name)) host = value || host;
      else if (value !== '') fields.push(name, value);
    }
    return [host, fields];
  }

  /** Or a client could send after its body what a rule keeps out of its head. */
  requestTrailers(trailers: Fields): Fields {
    return this.#rules.request.sift(trailers);
  }

  answerTrailers(trailers: Fields): Fields {
    return this.#rules.response.sift(trailers);
  }

  /** What is left of an upstream's fields. */
  fromUpstream(upstream: Upstream, received: Fields): Fields {
    const fields = this.#rules.response.sift(received);
    const at = findField(fields, 'location') + 1;
    if (this.#rules.location && at < fields.length)
      fields[at] = this.#relocate(fields[at]!, upstream);
    return fields;
  }

  addedToAnswer(upstream: Upstream | undefined): Fields {
    return this.#rules.response.set.flatMap(([name, template]) => {
      const value = this.#fill(template, upstream);
      return value === '' ? [] : [name, value];
    });
  }

  ownAnswer(answer: Answer, upstream: Upstream | undefined): Answer {
    const kept = this.#rules.response.sift(answer.fields);
    return { ...answer, fields: [...this.addedToAnswer(upstream), ...kept] };
  }

  /** A trusted proxy may have taken off a prefix of its own. */
  #withPrefix(fields: Fields): Fields {
    if (this.#prefix === '') return fields;
    const at = findField(fields, PREFIX.toLowerCase());
    return fields.toSpliced(
      at,
      2,
      PREFIX,
      (fields[at + 1] ?? '').replace(/\/$/, '') + this.#prefix,
    );
  }

  #relocate(location: string, { authority, address }: Upstream): string {
    const { host, https } = this.#request;
    const [, scheme = 'http:', named, rest = ''] = ABSOLUTE.exec(location) ?? [];
    if (named === undefined)
      return location.startsWith('/') ? this.#underPrefix(location) : location;

    const usual = scheme.toLowerCase() === 'https:' ? ':443' : ':80';
    const is = (other: string): boolean =>
      [other, other + usual].some((one) =>
        [named, named + usual].some((ours) => ours.toLowerCase() === one.toLowerCase()),
      );
    // An app that is given the site's Host often puts its own port after it.
    const withOwnPort = host && `${host.replace(/:\d*$/, '')}:${address.port}`;
    if (![authority, host, withOwnPort].some((one) => one && is(one))) return location;
    // A redirect from http to https on the site itself is meant, and must not be undone.
    if (host && is(host) && usual === ':443') return `https://${host}${this.#underPrefix(rest)}`;
    const path = this.#underPrefix(rest);
    return host ? `${https ? 'https' : 'http'}://${host}${path}` : path.replace(/^\/+/, '/');
  }

  /** An app that heeds X-Forwarded-Prefix has put it there already. */
  #underPrefix(target: string): string {
    const prefix = this.#prefix;
    if (!target.startsWith('/')) target = `/${target}`;
    const hasIt = target.startsWith(prefix) && /^([/?#]|$)/.test(target.slice(prefix.length));
    return hasIt ? target : prefix + target;
  }

  #fill(template: string, upstream: Upstream | undefined): string {
    return template
      .replace(PLACEHOLDER, (_, word: Placeholder) =>
        this.#valueOf(word, upstream).replace(NOT_IN_A_FIELD, '?'),
      )
      .replace(/^[ \t]+|[ \t]+$/g, '');
  }

  #valueOf(word: Placeholder, upstream: Upstream | undefined): string {
    const request = this.#request;
    switch (word) {
      case 'client':
        return request.clientAddress;
      case 'host':
        return request.host ?? '';
      case 'scheme':
        return request.https ? 'https' : 'http';
      case 'upstream':
        return upstream?.label ?? '';
      case 'requestId':
        return (this.requestId ??= randomUUID());
      case 'clientSubject':
        return keyFromText(request.peer.subject);
    }
  }
}
