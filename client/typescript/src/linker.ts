import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection, type LinkOptions } from './connection';
import { SessiondError, UnavailableError } from './errors';
import { fetchIsCallers } from './own-fetch';
import type { LinkStatus } from './types';

const RECONNECT_PAUSE_MS = 250;
/** Follows a node that has no links, or a key that it does not take. */
export const REFUSED_PAUSE_MS = 5000;
/** Keeps a program that makes a client for each request from using up a node's links. */
const CHECKS_BEFORE_LINK = 16;

/** Opens a link when one is wanted. No check ever waits for it to do so. */
export class Linker {
  /** Set from the end of the handshake. */
  current: Connection | undefined;
  readonly #urls: string[];
  readonly #options: LinkOptions;
  readonly #avoid: (base: string) => void;
  #attempts = 0;
  #unlinkedChecks = 0;
  #notBefore = 0;
  #dialing: { connection: Connection; over: Promise<void> } | undefined;
  #problem: SessiondError | undefined;
  /** Why there will be no more links. */
  #off: SessiondError | undefined;

  constructor(urls: string[], options: LinkOptions, avoid: (base: string) => void) {
    this.#urls = urls;
    this.#options = options;
    this.#avoid = avoid;
    if (!options.apiKey) this.#off = new SessiondError('api_key_required', 'a link needs an apiKey');
  }

  status(): LinkStatus {
    const link = this.current;
    if (link) return { url: link.base, leased: performance.now() < link.lease.until, cached: link.checks.loans.size };
    const problem = this.#off ?? this.#problem;
    return { leased: false, cached: 0, ...(problem && { problem }) };
  }

  async close(): Promise<void> {
    this.#off = new UnavailableError('the client is closed');
    await (this.current ?? this.#dialing?.connection)?.end(this.#off);
  }

  /** Returns the link, if there is one that a check should use. */
  get(forWatch = false): Connection | undefined {
    // A link would go round the caller's own fetch, so then it must be asked for.
    const askedFor = this.#options.localCache > 0 || this.#options.agent !== undefined;
    if (this.#off || (!askedFor && fetchIsCallers())) return undefined;
    if (this.current || this.#dialing || performance.now() < this.#notBefore) return this.current;
    if (forWatch || this.#options.localCache > 0 || ++this.#unlinkedChecks >= CHECKS_BEFORE_LINK) this.#dial();
    return undefined;
  }

  /** Tries each node once. */
  async whenOpen(): Promise<Connection | undefined> {
    for (let tries = this.#urls.length; tries > 0 && !this.current; tries--) {
      const pause = this.#notBefore - performance.now();
      if (pause > 0 && pause <= RECONNECT_PAUSE_MS) await sleep(pause + 1, undefined, { ref: false });
      this.get(true);
      await this.#dialing?.over;
    }
    return this.get();
  }

  #dial(): void {
    const base = this.#urls[this.#attempts++ % this.#urls.length] ?? '';
    let resolveOver: () => void;
    const over = new Promise<void>((resolve) => (resolveOver = resolve));
    const dialed = (pauseMs: number): void => {
      this.#dialing = undefined;
      this.#notBefore = performance.now() + pauseMs;
      resolveOver();
    };
    const opened = (): void => {
      this.current = this.#dialing?.connection;
      dialed(RECONNECT_PAUSE_MS);
    };
    const ended = (why: SessiondError): void => {
      if (!this.current) dialed(why instanceof UnavailableError ? RECONNECT_PAUSE_MS : REFUSED_PAUSE_MS);
      this.current = undefined;
      this.#problem = why;
    };
    try {
      this.#dialing = { connection: new Connection(base, this.#options, { opened, ended, avoid: () => this.#avoid(base) }), over };
    } catch (cause) { // such as an agent for the other protocol
      ended(new SessiondError('link_refused', `a link to ${base} cannot be opened`, { cause }));
    }
  }
}
