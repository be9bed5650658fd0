import { performance } from 'node:perf_hooks';
import { Checks } from './checks';
import { SessiondError, UnavailableError } from './errors';
import { Lease } from './lease';
import { type Message, parseFrame, parseJson } from './messages';
import { type DialOptions, Socket } from './socket';
import { clearInterval, setInterval } from './timers';
import type { Heard } from './types';

/** Closes the link of a client that its program may have finished with. */
const IDLE_LIMIT_MS = 60_000;
const REVIEWS_PER_TIMEOUT = 8;
const LONGEST_REVIEW_MS = 1000;

export interface LinkOptions extends DialOptions {
  localCache: number;
}

export interface Owner {
  opened(): void;
  ended(why: SessiondError): void;
  /** The node seems unwell, so HTTP should not begin with it either. */
  avoid(): void;
}

interface Follower {
  number: number;
  begun: boolean;
  hear(event: Heard): void;
  stopped(): void;
}

/** One link to a node. Its lease and its loans end with it. */
export class Connection {
  readonly checks: Checks;
  readonly lease: Lease;
  readonly #socket: Socket;
  readonly #owner: Owner;
  readonly #timeoutMs: number;
  #recalls = 0;
  #follower: Follower | undefined;
  #reviews: NodeJS.Timeout | undefined;
  #ending: Promise<void> | undefined;

  constructor(readonly base: string, options: LinkOptions, owner: Owner) {
    this.#owner = owner;
    this.#timeoutMs = options.timeoutMs;
    this.#socket = new Socket(base, options, {
      opened: () => this.#opened(),
      frame: (text) => this.#obeyAll(text),
      closed: (cause) => this.#fail(cause),
    });
    this.lease = new Lease(() => this.#socket.send('renew'));
    this.checks = new Checks(this.#socket, this.lease, options.localCache);
  }

  #opened(): void {
    if (this.#ending) return;
    this.lease.wellUntil = performance.now();
    this.lease.renew();
    this.#reviews = setInterval(() => this.#review(), Math.min(this.#timeoutMs / REVIEWS_PER_TIMEOUT, LONGEST_REVIEW_MS)).unref();
    this.#owner.opened();
  }

  #fail(cause: unknown): void {
    void this.end(cause instanceof SessiondError ? cause : new UnavailableError(`the link to ${this.base} failed`, { cause }));
  }

  /** Stops answering from memory before it says bye, which tells the node just that. */
  end(why: SessiondError): Promise<void> {
    if (this.#ending) return this.#ending;
    this.lease.giveUp();
    this.checks.loans.clear();
    this.checks.giveUpOn(Infinity);
    clearInterval(this.#reviews);
    this.#socket.send('bye');
    this.#ending = this.#socket.close();
    this.#follower?.stopped();
    this.#owner.ended(why);
    return this.#ending;
  }

  /** Acknowledges a frame's recalls once it has carried them all out. */
  #obeyAll(frame: string): void {
    if (this.#ending) return;
    const recalls = this.#recalls;
    try {
      for (const message of parseFrame(frame)) this.#obey(message);
    } catch (cause) {
      this.#fail(cause);
      return;
    }
    if (this.#recalls === recalls) return;
    this.#socket.send(`ack ${this.#recalls}`);
    this.#socket.flush();
  }

  #obey(message: Message): void {
    const follower = this.#follower;
    switch (message.verb) {
      case 'valid':
      case 'lent':
      case 'refused':
        if (follower?.number === message.number) follower.stopped();
        else this.checks.take(message);
        break;
      case 'grant':
        this.lease.granted(message.lengthMs);
        break;
      case 'drop':
        this.checks.loans.drop(message.number);
        this.#recalls++;
        break;
      case 'clear':
        this.checks.loans.clear();
        this.#recalls++;
        break;
      case 'event':
        if (follower?.number !== message.number) break;
        follower.begun = true;
        follower.hear({ ...(message.json && (parseJson(message.json) as object)), id: message.id });
        break;
      case 'bye':
        this.#owner.avoid();
        throw new UnavailableError(`${this.base} closed the link: ${message.text.slice(0, 200)}`);
    }
  }

  #review(): void {
    const now = performance.now();
    const overdue = this.checks.giveUpOn(now - this.#timeoutMs);
    const unwell = now - this.lease.wellUntil > this.#timeoutMs || overdue.some((check) => check.confirms);
    if (overdue.length > 0 || unwell) this.#owner.avoid();
    this.checks.releaseExpired(now);
    if (unwell) {
      this.#fail(new UnavailableError(`${this.base} has granted no lease, or taken no watch, for ${this.#timeoutMs} ms`));
    } else if (now - this.checks.lastUsed > IDLE_LIMIT_MS && this.checks.loans.size === 0 && !this.#follower) {
      this.#fail(new UnavailableError('the link was not being used'));
    }
  }

  tell(verb: 'watch' | 'unwatch', userId: string): void {
    if (!this.#ending) this.#socket.send(`${verb} ${userId.replaceAll('\n', ' ')}`);
  }

  /** True once the node has sent the first. By then it has heard of every earlier ending. */
  get givesEvents(): boolean {
    return this.#follower?.begun ?? false;
  }

  /** Gives the events after a position, and first one with only an ID. It resolves when they stop coming. */
  follow(after: string, signal: AbortSignal, hear: (event: Heard) => void): Promise<void> {
    if (this.#ending || signal.aborted) return Promise.resolve();
    const number = this.checks.nextNumber();
    this.#socket.send(`follow ${number}${after && ` ${after}`}`);
    return new Promise((resolve) => {
      const stopped = (): void => {
        signal.removeEventListener('abort', stopped);
        this.#follower = undefined;
        if (!this.#ending) this.#socket.send(`unfollow ${number}`);
        resolve();
      };
      signal.addEventListener('abort', stopped);
      this.#follower = { number, begun: false, hear, stopped };
    });
  }
}
