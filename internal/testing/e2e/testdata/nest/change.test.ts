import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { Controller, Get, Module } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { type Change, ReauthenticationRequiredError, SessiondClient } from 'sessiond-client';
import { MaxAge, Public, SessiondModule, SessionGuard } from 'sessiond-client/nest';
import { apiKey, client as admin, hold, urls } from './harness';

async function signedInLongAgo(t: TestContext, userId: string) {
  const issued = await admin.create({ userId });
  const redis = new Redis(process.env.REDIS_URL ?? '');
  t.after(() => redis.disconnect());
  const key = `session:${issued.token}`;
  await redis.set(key, JSON.stringify({ ...JSON.parse((await redis.get(key)) ?? ''), createdAt: new Date(Date.now() - 7_200_000) }));
  return issued;
}

test('a local cache gives each change as soon as it has returned', async (t) => {
  const game = new SessiondClient({ urls: urls.slice(1), apiKey, localCache: 10 });
  t.after(() => game.close());
  const { token, session } = await admin.create({ userId: 1, ttl: '90m', data: { kept: true } });
  assert.equal(Date.parse(session.expiresAt) - Date.parse(session.createdAt), 90 * 60_000);
  for (let round = 0; round < 10; round++) {
    await hold(game, token);
    const change = { data: { round }, expiresAt: new Date(Date.now() + 60_000) };
    const changed = round % 2 ? await admin.change(1, session.handle, change) : (await admin.changeAll(1, change))[0];
    const seen = await game.validate(token);
    assert.deepEqual([seen.data, seen.expiresAt, changed?.data], [{ kept: true, round }, change.expiresAt.toISOString(), seen.data]);
  }
  await assert.rejects(admin.change(2, session.handle, { data: 1 }), { code: 'session_not_found' });
  await assert.rejects(admin.changeAll(1, { data: 1, expiresAt: new Date('soon') }), RangeError);
  await assert.rejects(admin.changeAll(1, { data: 1, expires: new Date() } as Change), { code: 'invalid_request' });
});

test('step-up works from the local cache', async (t) => {
  const game = new SessiondClient({ urls: urls.slice(1), apiKey, localCache: 10 });
  t.after(() => game.close());
  const { token, session } = await signedInLongAgo(t, 'cached');
  await hold(game, token);
  await assert.rejects(game.validateRecent(token, '1h30m'), ReauthenticationRequiredError);
  await game.validateRecent(token, '1d');
  await admin.change('cached', session.handle, { reauthenticated: true });
  await hold(game, token);
  await game.validateRecent(token, '1h30m');
  for (const maxAge of [300, '300', '', '0s', '5 min', '-5m', undefined]) await assert.rejects(game.validateRecent(token, maxAge as string), TypeError);
});

test('the decorator asks for a recent sign-in, even in a public controller', async (t) => {
  @Public() @Controller('open')
  class Open {
    @Get('about') about() {}
    @MaxAge('1h') @Get('withdraw') withdraw() {}
  }
  @MaxAge('1h') @Controller('bank')
  class Bank {
    @Get('withdraw') withdraw() {}
    @MaxAge('1d') @Get('balance') balance() {}
    @Public() @Get('about') about() {}
  }
  @Module({ imports: [SessiondModule.forRoot({ urls, apiKey, localCache: 10 })], controllers: [Open, Bank], providers: [{ provide: APP_GUARD, useClass: SessionGuard }] })
  class App {}
  const app = await NestFactory.create(App, { logger: false, abortOnError: false, forceCloseConnections: true });
  t.after(() => app.close());
  await app.listen(0, '127.0.0.1');
  const { token, session } = await signedInLongAgo(t, 'guarded');
  const visit = async (path: string) => {
    const response = await fetch(`${await app.getUrl()}/${path}`, { headers: { authorization: `Bearer ${token}` } });
    return response.ok ? 'ok' : `${response.status} ${((await response.json()) as { error: string }).error}`;
  };
  const visitAll = () => Promise.all(['open/about', 'open/withdraw', 'bank/withdraw', 'bank/balance', 'bank/about'].map(visit));
  assert.deepEqual(await visitAll(), ['ok', '403 reauthentication_required', '403 reauthentication_required', 'ok', 'ok']);
  await admin.change('guarded', session.handle, { reauthenticated: true });
  assert.deepEqual(await visitAll(), Array(5).fill('ok'));
  assert.throws(() => MaxAge(300 as unknown as string), TypeError);
});

test('users are found, listed when banned, and erased', async () => {
  await admin.create({ userId: 'a/b', steamId: 76561197960287930n });
  assert.deepEqual((await admin.findSteamId(76561197960287930n)).users, [{ userId: 'a/b', steamIds: ['76561197960287930'], sessions: 1, banned: false }]);
  assert.equal(await admin.erase('a/b'), 1);
  assert.deepEqual((await admin.findUser('nobody')).users, []);
  for (const user of ['x', 'y']) await admin.ban(user);
  const first = await admin.bans({ limit: 1 });
  assert.deepEqual([first.bans[0]?.userId, (await admin.bans({ cursor: first.next })).bans[0]?.by], ['y', 'admin']);
  assert.deepEqual(await admin.key(), { name: 'admin', role: 'admin' });
});
