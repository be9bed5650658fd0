// Cache a session on every node, end it through one, and ask them all at once.
// List each node in SESSIOND_URL: a load balancer would hide some of them.
import { check } from 'k6';
import { Counter } from 'k6/metrics';
import * as fleet from './lib/fleet.js';

const lateAccepts = new Counter('late_accepts');

/** @type {import('k6/options').Options} */
export const options = { ...fleet.atConstantRate(50), thresholds: { late_accepts: ['count==0'], checks: ['rate==1'] } };

/** @type {((session: fleet.Session) => fleet.Reply)[]} */
const endings = [fleet.logout, fleet.revoke, (session) => fleet.revokeAll(session.user)];

export const setup = () => fleet.populate(1);

/** @param {fleet.Population} population */
export default function (population) {
  const session = fleet.login(fleet.ownUser(population));
  if (!check(session, { 'signs in': Boolean }) || !session) return;
  for (const target of fleet.targets) check(fleet.validate(session, target), { 'is live before': (r) => r.status === 200 });
  const ended = endings[__ITER % endings.length](session);
  if (!check(ended, { ends: (r) => r.status === 200 || r.status === 204 })) return;
  for (const target of fleet.targets) lateAccepts.add(fleet.validate(session, target).status === 200 ? 1 : 0);
}

/** @param {fleet.Population} population */
export const teardown = (population) => fleet.cleanUp(population, fleet.setting('MAX_VUS', 500));
