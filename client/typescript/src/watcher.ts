import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Convoy } from './convoy';
import { InvalidSessionError, type SessiondError, UserBannedError } from './errors';
import { setImmediate } from './timers';
import type { BatchResult, Heard, Watch } from './types';

const MAX_HANDLES = 100;
const RECONNECT_PAUSE_MS = 250;
const RECHECK_RETRY_MS = 1000;
/** Lets a rotation's event overtake a recheck that found the old token dead. Only an older node leaves that to the event. */
const ROTATION_GRACE_MS = 500;

export interface Named {
  userId: string;
  handle: string;
}

export interface Fate {
  valid: boolean;
  newHandle?: string;
}

/** A link, which gives only the events of the users that it is told of. */
export interface Audience {
  tell(verb: 'watch' | 'unwatch', userId: string): void;
}

/** What a watcher needs of its client. */
export interface Fleet {
  validateBatch(tokens: string[]): Promise<BatchResult[]>;
  /** Asks the link's node, and not the local cache. It rejects a session that has ended, and gives false if there is no verdict, or that node may be behind the events. */
  confirmOnLink(token: string): Promise<boolean>;
  /** The store answers it, not a node's memory. */
  fates(sessions: Named[]): Promise<Fate[]>;
  /** Settles when the events stop coming. */
  follow(after: string, signal: AbortSignal, hear: (event: Heard) => void): Promise<void>;
}

/** After a rotation it has no token, since only the player knows the new one. */
interface Watched extends Named {
  token: string | undefined;
  endOnRotation: boolean;
  ending: AbortController;
}

const handleOf = (token: string): string => createHash('sha256').update(token).digest('hex').slice(0, 24);

function causeOf(reason: string): SessiondError {
  if (reason === 'banned' || reason === 'user_banned') return new UserBannedError('user_banned', 'this user is banned');
  return new InvalidSessionError('invalid_session', reason === 'invalid_session' ? 'the session is unknown, expired or ended' : `the session has ended (${reason})`);
}

/** Ends early if the signal aborts, and does not keep the process alive. */
const pause = (ms: number, signal: AbortSignal): Promise<void> => sleep(ms, undefined, { signal, ref: false }).catch(() => undefined);

/** Runs only while there are watches. */
export class Watcher {
  readonly #fleet: Fleet;
  readonly #recheckMs: number;
  /** Watches that begin together share their requests, since a node takes few batches at a time. */
  readonly #firstChecks = new Convoy((tokens: string[]) => this.#fleet.validateBatch(tokens));
  readonly #confirmations = new Convoy((sessions: Named[]) => this.#askStore(sessions));
  readonly #byHandle = new Map<string, Set<Watched>>();
  /** Counts the watches. The audience has been told its keys. */
  readonly #byUser = new Map<string, number>();
  #audience: Audience | undefined;
  /** True once the events have begun. */
  #underWay = false;
  #running = new AbortController();
  #following = new AbortController();
  #mayFollow = true;
  /** The next recheck is to believe only the store, since the node that answers may have yet to hear of those events. */
  #missedEvents = false;
  /** Aborting it makes the next recheck begin at once. */
  #resting = new AbortController();

  constructor(fleet: Fleet, recheckMs: number) {
    this.#fleet = fleet;
    this.#recheckMs = recheckMs;
  }

  /** Needs a well-formed token. */
  async watch(token: string, endOnRotation: boolean): Promise<Watch> {
    const result = await this.#firstChecks.join(token);
    if (!result?.valid) throw causeOf(result?.error ?? 'invalid_session');
    const watched: Watched = { token, endOnRotation, userId: result.userId, handle: handleOf(token), ending: new AbortController() };
    if (this.#byHandle.size === 0) this.#start();
    this.#add(watched);
    this.#count(watched.userId, 1);
    try {
      // An ending may have fallen between the check and the watch. Asking the node again
      // finds it, and so does the recheck at the start of the events.
      if (this.#underWay) await this.#confirm(token, { userId: watched.userId, handle: watched.handle });
      watched.ending.signal.throwIfAborted();
    } catch (error) {
      this.#remove(watched);
      throw error;
    }
    return { signal: watched.ending.signal, stop: () => this.#remove(watched) };
  }

  /** For good. An event stream would keep the process alive. */
  stopFollowing(): void {
    this.#mayFollow = false;
    this.#following.abort();
  }

  /** Tells a new link whose events are wanted. */
  attach(audience: Audience): void {
    if (this.#audience === audience) return;
    this.#audience = audience;
    for (const userId of this.#byUser.keys()) audience.tell('watch', userId);
  }

  /** Believes the memory only of the node that gives the events. Any other may have yet to hear of an ending whose event has gone by. */
  async #confirm(token: string, named: Named): Promise<void> {
    if ((await this.#fleet.confirmOnLink(token)) || (await this.#confirmations.join(named))?.valid) return;
    const result = await this.#firstChecks.join(token).catch(() => undefined); // it knows a ban from another ending
    throw causeOf(result?.valid === false ? result.error : 'invalid_session');
  }

  async #askStore(sessions: Named[]): Promise<Fate[]> {
    const fates: Fate[] = [];
    for (let first = 0; first < sessions.length; first += MAX_HANDLES) fates.push(...(await this.#fleet.fates(sessions.slice(first, first + MAX_HANDLES))));
    return fates;
  }

  #count(userId: string, change: 1 | -1): void {
    const before = this.#byUser.get(userId) ?? 0;
    if (before === 0) this.#audience?.tell('watch', userId);
    this.#byUser.set(userId, before + change);
    if (before + change > 0) return;
    this.#byUser.delete(userId);
    this.#audience?.tell('unwatch', userId);
  }

  #start(): void {
    this.#running = new AbortController();
    this.#underWay = false;
    this.#following = new AbortController();
    if (this.#mayFollow) void this.#keepFollowing(this.#following.signal);
    void this.#keepRechecking(this.#running.signal);
  }

  #add(watched: Watched): void {
    this.#byHandle.set(watched.handle, (this.#byHandle.get(watched.handle) ?? new Set<Watched>()).add(watched));
  }

  #remove(watched: Watched): void {
    const same = this.#byHandle.get(watched.handle);
    if (!same?.delete(watched)) return;
    this.#count(watched.userId, -1);
    if (same.size > 0) return;
    this.#byHandle.delete(watched.handle);
    if (this.#byHandle.size > 0) return;
    this.#running.abort();
    this.#following.abort();
    this.#resting.abort();
  }

  #end(handle: string, reason: string, applies: (watched: Watched) => boolean = () => true): void {
    for (const watched of [...(this.#byHandle.get(handle) ?? [])].filter(applies)) {
      this.#remove(watched);
      // Not in the middle of a frame, and not before a caller whose check it answered can listen.
      setImmediate(() => watched.ending.abort(causeOf(reason)));
    }
  }

  #rotate(handle: string, newHandle: string): void {
    this.#end(handle, 'rotated', (watched) => watched.endOnRotation);
    const same = this.#byHandle.get(handle) ?? [];
    this.#byHandle.delete(handle);
    for (const watched of same) this.#add(Object.assign(watched, { token: undefined, handle: newHandle }));
  }

  async #keepFollowing(running: AbortSignal): Promise<void> {
    let position = '';
    const hear = (event: Heard): void => {
      // The stream says nothing of what came before its start, or a reset.
      if (position === '' || event.type === 'reset') {
        this.#missedEvents = true;
        this.#resting.abort();
      }
      position = event.id;
      this.#underWay ||= !running.aborted;
      if (event.type !== 'session.revoked') return;
      if (event.newHandle) this.#rotate(event.handle, event.newHandle);
      else this.#end(event.handle, event.reason);
    };
    while (!running.aborted) {
      const pauseMs = await this.#fleet.follow(position, running, hear).then(() => RECONNECT_PAUSE_MS, () => RECHECK_RETRY_MS);
      await pause(pauseMs, running);
    }
  }

  async #keepRechecking(running: AbortSignal): Promise<void> {
    this.#resting = new AbortController();
    for (let restMs = this.#recheckMs; ; ) {
      await pause(restMs, this.#resting.signal);
      if (running.aborted) return;
      this.#resting = new AbortController();
      const dead = new Map<string, string>();
      const missedEvents = this.#missedEvents;
      this.#missedEvents = false;
      // The end of a session that we have only now caught up with may have passed us.
      const settled = await this.#findDead(dead, missedEvents).catch(() => false);
      this.#missedEvents ||= missedEvents && !settled;
      restMs = settled ? this.#recheckMs : Math.min(this.#recheckMs, RECHECK_RETRY_MS);
      if (dead.size > 0) await pause(ROTATION_GRACE_MS, running);
      if (running.aborted) return;
      for (const [handle, reason] of dead) this.#end(handle, reason);
    }
  }

  /** Follows the rotations that the stream has not reported, and returns true if there were none. */
  async #findDead(dead: Map<string, string>, missedEvents: boolean): Promise<boolean> {
    const sessions = [...this.#byHandle.values()].flatMap((same) => [...same].slice(0, 1)).map(({ token, userId, handle }) => ({ token, userId, handle }));
    const withToken = sessions.filter(({ token }) => token !== undefined);
    const byHandle = sessions.filter(({ token }) => token === undefined);
    const results = await this.#fleet.validateBatch(withToken.map(({ token }) => token ?? ''));
    for (const [i, session] of withToken.entries()) {
      const result = results[i];
      if (!result || (result.valid && !missedEvents)) continue;
      // The token may only have been rotated.
      if (result.valid || result.error === 'invalid_session') byHandle.push(session);
      else dead.set(session.handle, result.error);
    }
    let settled = true;
    for (let first = 0; first < byHandle.length; first += MAX_HANDLES) {
      const named = byHandle.slice(first, first + MAX_HANDLES).map(({ userId, handle }) => ({ userId, handle }));
      const fates = await this.#fleet.fates(named);
      for (const [i, session] of named.entries()) {
        const { valid = true, newHandle } = fates[i] ?? {};
        if (newHandle) this.#rotate(session.handle, newHandle);
        else if (!valid) dead.set(session.handle, 'invalid_session');
        settled &&= !newHandle;
      }
    }
    return settled;
  }
}
