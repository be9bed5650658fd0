// Drives one scenario under Node, a few iterations in a row, to show that it
// works against a live node. It is not k6, and measures nothing.
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { checks, counters } from './k6.js';

const ITERATIONS = 50;

register('./hooks.js', import.meta.url);
Object.assign(globalThis, { __ENV: process.env, __VU: 0, __ITER: 0 });
const scenario = await import(pathToFileURL(process.argv[2]).href);

const data = JSON.parse(JSON.stringify(scenario.setup())); // k6 passes it on as JSON
for (let i = 0; i < (scenario.options.iterations ?? ITERATIONS); i++) {
  Object.assign(globalThis, { __VU: 1, __ITER: i });
  scenario.default(data);
}
scenario.teardown(data);

const crossed = [...counters].filter(([name, count]) => count > 0 && scenario.options.thresholds[name]?.includes('count==0'));
console.log(JSON.stringify({ checks, counters: Object.fromEntries(counters) }));
process.exitCode = checks.failed.length > 0 || checks.passed === 0 || crossed.length > 0 ? 1 : 0;
