import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../test/support/client.js';

const PATIENCE_MS = 10_000;
const MAX_PAGES = 1000;
const LAST_TRIES = 5;

/** Someone with a browser, which keeps its cookies and its connections. */
export class User {
  /** The app that they logged in to, and the one that answered last. */
  home;
  lastApp;
  requests = 0;
  failed = 0;
  shownLoggedOut = false;
  #name;
  #site;
  #cookies = new Map();
  #agent = new Agent({ keepAlive: true });
  #turn = 0;
  #browsing;
  #stopped = false;

  /** `site.urls` are taken in turn, as a balancer in front of replicas would. They may change. */
  constructor(t, name, site) {
    this.#name = name;
    this.#site = site;
    t.teardown(async () => {
      await Promise.allSettled([this.stop()]);
      this.#agent.destroy();
    });
  }

  async logIn() {
    await this.#send('GET', '/account');
    const { status, app } = await this.#send('POST', `/login/${this.#name}`);
    if (status !== 200) throw new Error(`${this.#name} could not log in: ${status}`);
    this.home = app;
  }

  /** Opens a page every `pause` milliseconds, and never logs in again. */
  browse(pause, delay) {
    this.#browsing = (async () => {
      await sleep(delay);
      while (!this.#stopped && this.requests < MAX_PAGES) {
        const known = await this.#visit();
        this.requests++;
        if (known === undefined) this.failed++;
        if (known === false) this.shownLoggedOut = true;
        await sleep(pause);
      }
    })();
    // An error waits for `stop`, since a crash here would leave the proxies running.
    this.#browsing.catch(() => {});
  }

  stop() {
    this.#stopped = true;
    return this.#browsing;
  }

  /** Whichever replica they ask. */
  async isLoggedIn() {
    for (const url of this.#site.urls) if (!(await this.#isLoggedInAt(url))) return false;
    return true;
  }

  /** Opens another site on the same host, which so gets the same key. Gives the app that answered. */
  async stray(url) {
    return (await this.#send('GET', '/', url)).app;
  }

  /** An error page is no verdict, so it is reloaded a few times. */
  async #isLoggedInAt(url) {
    for (let tries = 0; tries < LAST_TRIES; tries++, await sleep(200)) {
      const known = await this.#visit(url);
      if (known !== undefined) return known;
    }
    return false;
  }

  /** Whether the app knows them, or undefined if no app answered. */
  async #visit(url) {
    const { status, body, app } = await this.#send('GET', '/account', url).catch(() => ({}));
    if (status !== 200 && status !== 401) return undefined;
    if (status === 200 && body !== this.#name) throw new Error(`${this.#name} got ${body}'s page`);
    this.lastApp = app;
    return status === 200;
  }

  async #send(method, path, url) {
    const { urls, userHeader } = this.#site;
    url ??= urls[this.#turn++ % urls.length];
    const headers = userHeader ? { [userHeader]: this.#name } : {};
    if (this.#cookies.size > 0) headers.cookie = [...this.#cookies.values()].join('; ');
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const attempt = () => request({ url }, { method, path, headers, signal, agent: this.#agent });
    // Browsers send again when a connection that they had kept turns out to be closed.
    const kept = Object.keys(this.#agent.freeSockets).length > 0;
    const answer = await attempt().catch((error) =>
      kept && ['ECONNRESET', 'EPIPE'].includes(error.code) ? attempt() : Promise.reject(error),
    );
    for (const field of answer.headers['set-cookie'] ?? []) {
      const [pair] = field.split(';');
      const [name, value] = pair.split('=');
      if (value) this.#cookies.set(name, pair);
      else this.#cookies.delete(name);
    }
    return answer;
  }
}
