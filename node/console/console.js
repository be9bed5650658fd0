'use strict';

const MAX_EVENTS = 50;
const ACTIONS = {
  LOGIN: 'Signed in', SESSION_ENDED: 'Session ended', USER_BANNED: 'Banned', USER_UNBANNED: 'Ban lifted',
  SUSPICIOUS_IP_CHANGE: 'Suspicious address change',
};
const EVENTS = { 'session.revoked': 'Session ended', 'user.banned': 'Banned', 'user.unbanned': 'Ban lifted', reset: 'Some events were missed' };

const $ = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const joined = (...parts) => parts.filter(Boolean).join(' · ');
const local = (date) => new Date(date).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' });

let key = '';
// The user on show, whom the buttons act on, whatever has been typed since.
let shown = { user: '', cursor: '' };
let lookups = 0;

// Strings become text nodes, so nothing that a user wrote is read as markup.
function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}
const row = (...cells) => make('tr', ...cells.map((cell) => make('td', ...[cell].flat())));
const when = (date) => Object.assign(make('time', local(date)), { title: date });

function emptyRow(text, columns) {
  const line = row(make('small', text));
  line.firstChild.colSpan = columns;
  return line;
}

function say(text, tone) {
  Object.assign($('message'), { textContent: text, className: tone, hidden: !text });
}

async function api(method, path, body) {
  const response = await fetch(`v1/${path}`, {
    method, headers: { 'X-API-Key': key }, body: body && JSON.stringify(body), credentials: 'omit', signal: AbortSignal.timeout(15000),
  });
  const reply = await response.json().catch(() => ({}));
  if (!response.ok && reply.error !== 'not_banned') throw new Error(reply.message ?? `The node answered ${response.status}.`);
  return reply;
}
const about = (user, rest) => `users/${encodeURIComponent(user)}/${rest}`;

// handler shows what the work returns, or why it failed.
const handler = (work) => async (event) => {
  event.preventDefault();
  try {
    say((await work()) ?? '', 'good');
  } catch (error) {
    say(error.message, 'bad');
  }
};

// change asks first, naming the user, and shows the user again afterwards.
const change = (question, work) => handler(async () => {
  const { user } = shown;
  if (!confirm(question(user))) return '';
  const result = await work(user);
  await showUser(user).catch(() => {}); // the change itself succeeded
  return result;
});

function sessionRow(session) {
  const end = Object.assign(make('button', 'End'), { className: 'danger', ariaLabel: `End ${session.device}` });
  end.onclick = change((user) => `End the session of user ${user} on ${session.device}?`, async (user) => {
    await api('DELETE', about(user, `sessions/${session.handle}`));
    return 'The session has ended on every node.';
  });
  return row(
    [session.device, make('small', session.userAgent)],
    session.place ? [session.place, make('small', session.ip)] : session.ip || 'Unknown',
    when(session.lastActivity), when(session.createdAt), end,
  );
}

function appendAudit(page) {
  $('audit').append(...page.entries.map((e) => row(when(e.at), ACTIONS[e.action] ?? e.action, [
    make('bdi', joined(e.reason, e.until && `until ${local(e.until)}`, e.device, e.ip, e.newIp && `${e.oldIp} → ${e.newIp}`)),
    make('small', e.handle ?? ''),
  ])));
  shown.cursor = page.next ?? '';
  $('older').hidden = !page.next;
}
const auditPage = (user, cursor) => api('GET', `audit?${new URLSearchParams({ userId: user, limit: 25, cursor })}`);

async function showUser(user) {
  const lookup = ++lookups;
  const [{ sessions }, ban, audit] = await Promise.all([api('GET', about(user, 'sessions')), api('GET', about(user, 'ban')), auditPage(user, '')]);
  if (lookup !== lookups) return; // a later look-up has overtaken this one
  if (user !== shown.user) $('ban').reset();
  shown = { user, cursor: '' };
  const banned = !ban.error;
  $('user-name').textContent = user;
  $('standing').textContent = banned ? joined(ban.until ? `Banned until ${local(ban.until)}` : 'Banned with no end', ban.reason) : 'Not banned';
  $('standing').className = banned ? 'bad' : 'good';
  $('unban').hidden = !banned;
  $('end-all').disabled = sessions.length === 0;
  $('sessions').replaceChildren(...(sessions.length ? sessions.map(sessionRow) : [emptyRow('No live sessions.', 5)]));
  $('audit').replaceChildren(...(audit.entries.length ? [] : [emptyRow('Nothing is recorded for this user. Check the ID.', 3)]));
  appendAudit(audit);
  $('user').hidden = false;
}

async function showNodes() {
  const { nodes } = await api('GET', 'nodes');
  $('nodes').replaceChildren(...nodes.map((n) => make('li', n.address, make('small', joined(n.host, n.version, `up since ${local(n.startedAt)}`)))));
}

function showEvent(event) {
  $('events').prepend(make('li', joined(EVENTS[event.type] ?? event.type, event.userId && `user ${event.userId}`),
    make('small', joined(new Date(event.at ?? Date.now()).toLocaleTimeString(), event.reason))));
  $('events').children[MAX_EVENTS]?.remove();
}

// EventSource cannot send the key, so this reads the stream itself.
async function followEvents() {
  for (let lastId = ''; ; await pause(1000)) {
    try {
      const response = await fetch('v1/events', { headers: { 'X-API-Key': key, 'Last-Event-ID': lastId }, credentials: 'omit' });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = '', chunk; response.ok && !(chunk = await reader.read()).done;) {
        const frames = (rest + chunk.value).split('\n\n');
        rest = frames.pop();
        for (const frame of frames) {
          const field = (name) => frame.split('\n').find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2);
          lastId = field('id') ?? lastId;
          $('stream').textContent = frame === ': store_unavailable' ? 'store unavailable' : 'live';
          if (field('data')) showEvent(JSON.parse(field('data')));
        }
      }
    } catch {
      // The status below says so, and the loop tries again.
    }
    $('stream').textContent = 'reconnecting';
  }
}

$('unlock').onsubmit = handler(async () => {
  key = $('key').value.trim();
  await showNodes();
  $('unlock').reset();
  $('unlock').hidden = true;
  $('lock').hidden = document.querySelector('main').hidden = false;
  $('user-id').focus();
  setInterval(() => showNodes().catch((error) => $('nodes').replaceChildren(make('li', error.message))), 3000);
  followEvents();
});
$('lock').onclick = () => location.reload();
$('lookup').onsubmit = handler(() => {
  $('user').hidden = true; // if this fails, the last user must not pass for the new one
  return showUser($('user-id').value.trim());
});
$('older').onclick = handler(async () => {
  const asked = shown;
  $('older').hidden = true;
  const page = await auditPage(asked.user, asked.cursor);
  if (shown === asked) appendAudit(page);
});
$('end-all').onclick = change((user) => `End every session of user ${user}?`, async (user) => {
  const { revoked } = await api('DELETE', about(user, 'sessions'));
  return `Sessions ended on every node: ${revoked}.`;
});
$('ban').onsubmit = change((user) => `Ban user ${user} and end all their sessions?`, async (user) => {
  const until = $('until').value ? new Date($('until').value).toISOString() : null;
  const { revoked } = await api('PUT', about(user, 'ban'), { reason: $('reason').value, until });
  $('ban').reset();
  return `User ${user} is banned. Sessions ended: ${revoked}.`;
});
$('unban').onclick = change((user) => `Let user ${user} sign in again?`, async (user) => {
  await api('DELETE', about(user, 'ban'));
  return `User ${user} can sign in again.`;
});
