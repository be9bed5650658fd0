import { InvalidSessionError, SessiondError, type UnavailableError } from './errors';
import { type Call, Transport } from './transport';
import type { AuditPage, Ban, BatchResult, Device, FleetEvent, FleetNode, Id, Issued, Login, RequestHeaders, Session } from './types';

const TOKEN = /^[0-9a-f]{32}$/;
const HANDLE = /^[0-9a-f]{24}$/i;
const MAX_BATCH = 1000;
const MAX_COOKIES = 5;
const EVERYBODY_TIMEOUT_MS = 2 * 60 * 60 * 1000;

export interface ClientOptions {
  /** The nodes, or a load balancer. */
  urls: string[];
  /** The service or admin key. Unset allows only calls that take a token. */
  apiKey?: string;
  /** For each attempt on one node; keep it above the fleet's --lease. Unset means 3000. */
  timeoutMs?: number;
  /** Unset means "sessionId". */
  cookieName?: string;
}

const badRequest = (message: string): SessiondError => new SessiondError('invalid_request', message);

function idText(name: string, id: Id): string {
  if (typeof id === 'number' && !Number.isSafeInteger(id)) throw badRequest(`${name} is not a safe integer, so it may have lost digits; pass a string or a bigint`);
  // From plain JavaScript, undefined must not become a user of that name.
  if (!['string', 'number', 'bigint'].includes(typeof id)) throw badRequest(`${name} must be a string or an integer`);
  return String(id);
}

function userPath(userId: Id, rest: string): string {
  const user = idText('userId', userId);
  // fetch would tidy these away, and call another route.
  if (['', '.', '..'].includes(user)) throw badRequest(`"${user}" is not a user ID`);
  return `/v1/users/${encodeURIComponent(user)}/${rest}`;
}

function checkedHandle(handle: string): string {
  if (!HANDLE.test(handle)) throw badRequest('a handle is the 24 hex digits that a list shows; it is not the token');
  return handle;
}

function bearer(token: string): Record<string, string> {
  if (!TOKEN.test(token)) throw new InvalidSessionError('invalid_session', 'the token is malformed');
  return { Authorization: `Bearer ${token}` };
}

export class SessiondClient {
  readonly #transport: Transport;
  readonly #cookieName: string;

  constructor({ urls, apiKey, timeoutMs = 3000, cookieName = 'sessionId' }: ClientOptions) {
    if (!Array.isArray(urls) || urls.length === 0 || !urls.every((url) => /^https?:\/\/[^/@\s]+(\/\S*)?$/.test(url))) {
      throw new TypeError('urls must list at least one address such as http://host:8080');
    }
    this.#transport = new Transport(urls.map((url) => url.replace(/\/+$/, '')), apiKey?.trim(), timeoutMs);
    this.#cookieName = cookieName;
  }

  async #call<T = void>(method: string, path: string, rest: Partial<Call> = {}): Promise<T> {
    return (await this.#transport.call<T>({ method, path, ...rest })).body;
  }

  /** The player's address is checked for suspicious moves if the client has a key. */
  async validate(token: string, ip?: string): Promise<Session> {
    if (ip && !/^[\x20-\x7e]+$/.test(ip)) throw badRequest("the player's address is malformed");
    return this.#call('GET', '/v1/validate', { headers: { ...bearer(token), ...(ip && { 'X-Client-IP': ip }) } });
  }

  /** Validates a request's session cookies, or if it has none its bearer token. */
  async authenticate(headers: RequestHeaders, ip?: string): Promise<{ token: string; session: Session }> {
    const cookies = [headers['cookie'] ?? []].flat().flatMap((line) => line.split(';')).flatMap((pair) => {
      const [name = '', ...value] = pair.split('=');
      return name.trim() === this.#cookieName ? value.join('=').trim().replace(/^"(.*)"$/, '$1') || [] : [];
    });
    const tokens = cookies.length > 0 ? cookies : /^bearer\s+(\S+)\s*$/i.exec(String(headers['authorization']))?.slice(1);
    let refusal = new InvalidSessionError('session_required', 'no session cookie or bearer token was sent');
    for (const token of tokens?.slice(0, MAX_COOKIES) ?? []) {
      try {
        return { token, session: await this.validate(token, ip) };
      } catch (error) {
        if (!(error instanceof InvalidSessionError)) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  /** Takes any number of tokens, and answers in order. */
  async validateBatch(tokens: string[]): Promise<BatchResult[]> {
    const results: BatchResult[] = [];
    while (results.length < tokens.length) {
      // One player's oversized token must not fail everybody's batch.
      const sent = tokens.slice(results.length, results.length + MAX_BATCH).map((token) => (TOKEN.test(token) ? token : ''));
      const reply = await this.#call<{ results: BatchResult[] }>('POST', '/v1/validate/batch', { body: { tokens: sent } });
      if (reply.results.length !== sent.length) throw new SessiondError('internal_error', 'a batch was answered with the wrong number of results');
      results.push(...reply.results);
    }
    return results;
  }

  /** Scope "all" is not retried: a second attempt would find its own session ended. */
  async logout(token: string, scope?: 'all' | 'others'): Promise<void> {
    if (!scope && !TOKEN.test(token)) return;
    await this.#call('POST', scope ? `/v1/logout?scope=${scope}` : '/v1/logout', { headers: bearer(token), once: scope === 'all' });
  }

  /** Not retried: after an UnavailableError the old token may or may not still work. */
  async rotate(token: string): Promise<Issued> {
    // As a cookie caller, to get a Set-Cookie with the fleet's own attributes.
    return this.#issue({ method: 'POST', path: '/v1/rotate', headers: { ...bearer(token), Cookie: `${this.#cookieName}=${token}` } });
  }

  /** Not retried, since that could start two sessions. */
  async create(login: Login): Promise<Issued> {
    const steamId = login.steamId == null ? null : idText('steamId', login.steamId);
    return this.#issue({ method: 'POST', path: '/v1/sessions', body: { ...login, userId: idText('userId', login.userId), steamId } });
  }

  async #issue(call: Call): Promise<Issued> {
    const { body, headers } = await this.#transport.call<Partial<Issued> & { session: Session }>({ ...call, once: true });
    const setCookie = headers.get('Set-Cookie') ?? '';
    return { token: /=([0-9a-f]{32});/.exec(setCookie)?.[1] ?? '', evicted: [], ...body, setCookie };
  }

  async devices(token: string): Promise<Device[]> {
    return (await this.#call<{ sessions: Device[] }>('GET', '/v1/devices', { headers: bearer(token) })).sessions;
  }

  async revokeDevice(token: string, handle: string): Promise<void> {
    await this.#call('DELETE', `/v1/devices/${checkedHandle(handle)}`, { headers: bearer(token) });
  }

  async sessions(userId: Id): Promise<Device[]> {
    return (await this.#call<{ sessions: Device[] }>('GET', userPath(userId, 'sessions'))).sessions;
  }

  async revoke(userId: Id, handle: string): Promise<void> {
    await this.#call('DELETE', userPath(userId, `sessions/${checkedHandle(handle)}`));
  }

  /** Returns how many sessions were live, as do revokeEverybody and ban. */
  async revokeAll(userId: Id): Promise<number> {
    return (await this.#call<{ revoked: number }>('DELETE', userPath(userId, 'sessions'))).revoked;
  }

  async revokeEverybody(): Promise<number> {
    return (await this.#call<{ revoked: number }>('DELETE', '/v1/sessions?confirm=all', { once: true, timeoutMs: EVERYBODY_TIMEOUT_MS })).revoked;
  }

  async ban(userId: Id, { reason, until }: { reason?: string; until?: Date } = {}): Promise<number> {
    // JSON would turn an invalid date into null, which means for ever; this throws.
    return (await this.#call<{ revoked: number }>('PUT', userPath(userId, 'ban'), { body: { reason, until: until?.toISOString() } })).revoked;
  }

  /** Returns null for a user who is not banned. */
  async banOf(userId: Id): Promise<Ban | null> {
    try {
      return await this.#call<Ban>('GET', userPath(userId, 'ban'));
    } catch (error) {
      if (error instanceof SessiondError && error.code === 'not_banned') return null;
      throw error;
    }
  }

  async unban(userId: Id): Promise<void> {
    await this.#call('DELETE', userPath(userId, 'ban'));
  }

  async audit(userId: Id, { cursor = '', limit = 100 }: { cursor?: string; limit?: number } = {}): Promise<AuditPage> {
    return this.#call('GET', `/v1/audit?${new URLSearchParams({ userId: idText('userId', userId), cursor, limit: String(limit) })}`);
  }

  async nodes(): Promise<FleetNode[]> {
    return (await this.#call<{ nodes: FleetNode[] }>('GET', '/v1/nodes')).nodes;
  }

  /** Follows the fleet's events until the signal aborts, resuming on another node after a failure. */
  events(options: { after?: string; signal?: AbortSignal; onError?: (error: UnavailableError) => void } = {}): AsyncGenerator<FleetEvent, void> {
    return this.#transport.events(options.after ?? '', options.signal, options.onError);
  }
}
