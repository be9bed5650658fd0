/** Pass a 64-bit ID as a string or a bigint: a number that large has lost digits. */
export type Id = string | number | bigint;

/** Dates are ISO strings. */
export interface Session {
  handle: string;
  userId: string;
  steamId: string;
  ip: string;
  userAgent: string;
  deviceId?: string;
  data?: unknown;
  createdAt: string;
  lastActivity: string;
  expiresAt: string;
}

export interface Device extends Session {
  /** For example "Chrome on Windows". */
  device: string;
  place?: string;
  current: boolean;
}

export interface Login {
  userId: Id;
  steamId?: Id | null;
  ip?: string | null;
  userAgent?: string | null;
  deviceId?: string | null;
  data?: unknown;
}

export interface Issued {
  token: string;
  session: Session;
  /** Handles of the sessions that a login pushed over the limit. */
  evicted: string[];
  /** The Set-Cookie header to pass on to the browser. */
  setCookie: string;
}

export type BatchResult =
  | { valid: true; userId: string; steamId: string; handle: string }
  | { valid: false; error: 'invalid_session' | 'user_banned' };

export interface Ban {
  userId: string;
  reason?: string;
  bannedAt?: string;
  until?: string;
}

export interface AuditEntry {
  id: string;
  at: string;
  action: 'LOGIN' | 'SESSION_ENDED' | 'USER_BANNED' | 'USER_UNBANNED' | 'SUSPICIOUS_IP_CHANGE';
  userId: string;
  handle?: string;
  newHandle?: string;
  reason?: string;
  ip?: string;
  device?: string;
  oldIp?: string;
  newIp?: string;
  until?: string;
}

export interface AuditPage {
  entries: AuditEntry[];
  next?: string;
}

export interface FleetNode {
  id: string;
  host: string;
  address: string;
  version: string;
  startedAt: string;
  leaseMs: number;
}

export type FleetEvent = { id: string } & (
  | { type: 'session.revoked'; userId: string; handle: string; reason: string; newHandle?: string; at: string }
  | { type: 'user.banned'; userId: string; reason?: string; until?: string; at: string }
  | { type: 'user.unbanned'; userId: string; at: string }
  | { type: 'reset' }
);

export type RequestHeaders = Record<string, string | string[] | undefined>;
