// Validations of cached sessions at a constant arrival rate.
import { check } from 'k6';
import * as fleet from './lib/fleet.js';

/** @type {import('k6/options').Options} */
export const options = {
  ...fleet.atConstantRate(2000),
  thresholds: { checks: ['rate==1'], dropped_iterations: ['count==0'], 'http_req_duration{scenario:main}': [`p(99)<${fleet.setting('P99_MS', 5)}`] },
};

export function setup() {
  const population = fleet.populate(fleet.setting('SESSIONS', 1000));
  for (const target of fleet.targets) population.sessions.forEach((session) => fleet.validate(session, target));
  return population;
}

/** @param {fleet.Population} population */
export default function ({ sessions }) {
  check(fleet.validate(fleet.anyOf(sessions)), { 'is live': (r) => r.status === 200 });
}

/** @param {fleet.Population} population */
export const teardown = (population) => fleet.cleanUp(population);
