// What the guard's and the client's tests share: the real fleet, a guarded site, and servers that are not nodes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, type LoggerService, Module } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { SessiondClient } from 'sessiond-client';
import { type GuardOptions, SessiondModule, SessionGuard } from 'sessiond-client/nest';

export const urls: string[] = (process.env.NODES ?? '').split(',');
export const apiKey: string = process.env.SESSIOND_ADMIN_KEY ?? '';
export const client: SessiondClient = new SessiondClient({ urls, apiKey });

export async function eventually(what: string, holds: () => Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + 45_000; !(await holds()); await sleep(10)) assert.ok(Date.now() < deadline, `gave up waiting until ${what}`);
}

export const hold = (game: SessiondClient, token: string): Promise<void> =>
  eventually('the session is held', async () => (await game.validate(token)) && game.linkStatus().leased && game.linkStatus().cached > 0);

/** Returns the server's URL. */
export async function standIn(t: TestContext, listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function answering(status: number, body: unknown): RequestListener {
  return (_, response) => response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
}

@Controller()
class Table {
  @Get() play(): string {
    return 'playing';
  }
}

export interface GuardedSite {
  visit(token?: string): Promise<{ status: number; headers: Headers; body: string }>;
  /** The application's errors and warnings. */
  log: string[];
}

/** The options are untyped, as they are in plain JavaScript. */
export async function guardedSite(t: TestContext, options: object): Promise<GuardedSite> {
  @Module({
    imports: [SessiondModule.forRoot({ urls, ...options } as GuardOptions)],
    controllers: [Table],
    providers: [{ provide: APP_GUARD, useClass: SessionGuard }],
  })
  class App {}

  const log: string[] = [];
  const record = (message: unknown): number => log.push(String(message));
  const logger: LoggerService = { log: () => {}, warn: record, error: record };
  const app = await NestFactory.create(App, { logger, abortOnError: false, forceCloseConnections: true });
  t.after(() => app.close());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  return {
    log,
    async visit(token) {
      const response = await fetch(url, { headers: token ? { authorization: `Bearer ${token}` } : {} });
      return { status: response.status, headers: response.headers, body: await response.text() };
    },
  };
}
