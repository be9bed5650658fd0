import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from './timers';

// A lease is renewed before half of it is over, within these bounds.
const SHORTEST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 5000;
/** Follows a grant of nothing. */
const REFUSED_PAUSE_MS = 100;

/** One link's right to answer from memory. Times are readings of performance.now(). */
export class Lease {
  /** Compare this with the clock on every hit: a timer fires late in a process that was frozen or busy. */
  until = 0;
  /** From then on the node seems unwell, and checks go over HTTP. */
  usableUntil = 0;
  /** The end of the latest lease that was more than nothing. */
  wellUntil = performance.now();

  readonly #sendRenewal: () => void;
  #askedAt: number | undefined;
  #lengthMs = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(sendRenewal: () => void) {
    this.#sendRenewal = sendRenewal;
  }

  renew(): void {
    this.#askedAt = performance.now();
    this.usableUntil = Math.min(this.usableUntil, this.#askedAt + this.#lengthMs);
    this.#sendRenewal();
  }

  /** The lease counts from before the renewal was sent. */
  granted(lengthMs: number): void {
    const askedAt = this.#askedAt;
    if (askedAt === undefined) throw new Error('the node granted a lease that was not asked for');
    this.#askedAt = undefined;
    this.#lengthMs = lengthMs;
    this.until = askedAt + lengthMs;
    this.usableUntil = lengthMs > 0 ? Infinity : 0;
    if (lengthMs > 0) this.wellUntil = this.until;
    const pause = lengthMs > 0 ? Math.min(Math.max(lengthMs / 2, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS) : REFUSED_PAUSE_MS;
    // All of a node's grants end when its own lease does. Without chance, its clients would soon renew at the same instant.
    const renewAt = askedAt + pause * (1 - Math.random() / 4);
    this.#timer = setTimeout(() => this.renew(), Math.max(0, renewAt - performance.now())).unref();
  }

  giveUp(): void {
    clearTimeout(this.#timer);
    this.until = 0;
    this.usableUntil = 0;
  }
}
