// The few parts of k6's modules that the scenarios use. Its HTTP calls are
// synchronous, so these go through curl.
import { execFileSync } from 'node:child_process';

export const checks = { passed: 0, failed: /** @type {string[]} */ ([]) };
/** @type {Map<string, number>} */
export const counters = new Map();

/** @type {(value: unknown, conditions: Record<string, (value: unknown) => boolean>) => boolean} */
export function check(value, conditions) {
  const failed = Object.keys(conditions).filter((name) => !conditions[name](value));
  checks.passed += Object.keys(conditions).length - failed.length;
  checks.failed.push(...failed);
  return failed.length === 0;
}

export class Counter {
  /** @param {string} name */
  constructor(name) {
    this.name = name;
  }

  /** @param {number} amount */
  add(amount) {
    counters.set(this.name, (counters.get(this.name) ?? 0) + amount);
  }
}

export default {
  CookieJar: class {},
  expectedStatuses: () => ({}),
  /**
   * @param {string} method
   * @param {string} url
   * @param {string | null} sent
   * @param {{ headers: Record<string, string> }} params
   */
  request(method, url, sent, { headers }) {
    // Keys and tokens go in on standard input, where other users cannot read them.
    const settings = [...Object.entries(headers).map(([name, value]) => ['header', `${name}: ${value}`]), ...(sent ? [['data-raw', sent]] : [])];
    const input = settings.map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`).join('');
    const output = execFileSync('curl', ['-sS', '-m', '30', '-K', '-', '-X', method, '-w', '%{http_code}', url], { input, encoding: 'utf8' });
    const body = output.slice(0, -3);
    return { status: Number(output.slice(-3)), body, json: (/** @type {string} */ path) => path.split('.').reduce((value, key) => value?.[key], JSON.parse(body)) };
  },
};
