// A site's traffic: of 100 iterations, 96 validate, 2 list devices, and 2 sign in and out.
import { check } from 'k6';
import * as fleet from './lib/fleet.js';

/** @type {import('k6/options').Options} */
export const options = {
  ...fleet.atConstantRate(1000),
  thresholds: { checks: ['rate==1'], 'http_req_duration{name:validate}': [`p(99)<${fleet.setting('P99_MS', 10)}`] },
};

export const setup = () => fleet.populate(fleet.setting('SESSIONS', 1000));

/** @param {fleet.Population} population */
export default function (population) {
  const turn = (__VU * 37 + __ITER) % 50;
  // A few players are far busier than the rest.
  const player = population.sessions[Math.floor(population.sessions.length * Math.random() ** 3)];
  if (turn > 1) {
    check(fleet.validate(player), { 'is live': (r) => r.status === 200 });
  } else if (turn === 1) {
    check(fleet.devices(player), { 'lists devices': (r) => r.status === 200 });
  } else {
    const visitor = fleet.login(fleet.ownUser(population));
    check(visitor, { 'signs in, plays and signs out': (s) => s !== undefined && fleet.validate(s).status === 200 && fleet.logout(s).status === 204 });
  }
}

/** @param {fleet.Population} population */
export const teardown = (population) => fleet.cleanUp(population, fleet.setting('MAX_VUS', 500));
