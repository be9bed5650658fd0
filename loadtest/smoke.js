// One session through its whole life, on every target.
import { check } from 'k6';
import * as fleet from './lib/fleet.js';

/** @type {import('k6/options').Options} */
export const options = { vus: 1, iterations: 1, thresholds: { checks: ['rate==1'] } };

export const setup = () => fleet.populate(1);

/** @param {fleet.Population} population */
export default function ({ sessions: [session] }) {
  for (const target of fleet.targets) {
    check(fleet.validate(session, target), { 'validates as its user': (r) => r.status === 200 && r.json('userId') === session.user });
  }
  check(fleet.validateBatch([session]), { 'validates in a batch': (r) => r.status === 200 && r.json('results.0.valid') === true });
  check(fleet.devices(session), { 'is listed': (r) => r.status === 200 && r.json('sessions.0.handle') === session.handle });
  check(fleet.logout(session), { 'logs out': (r) => r.status === 204 });
  for (const target of fleet.targets) {
    check(fleet.validate(session, target), { 'is then refused': (r) => r.status === 401 });
  }
}

/** @param {fleet.Population} population */
export const teardown = (population) => fleet.cleanUp(population);
