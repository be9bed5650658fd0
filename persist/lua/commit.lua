#!lua flags=allow-oom
-- Applies a store.Change to one user. ARGV: the change as JSON, and how long
-- unsettled endings are kept. Returns the refusal, whether a ban was removed,
-- the sessions that this call ended, and all unsettled endings with their notes.
local index, ban, endings = KEYS[1], KEYS[2], KEYS[3]
local change = cjson.decode(ARGV[1])
local ended, unbanned = {}, 0

local function result(refusal)
  return {refusal, unbanned, ended, redis.call('HGETALL', endings)}
end

-- cjson gives floats, which Lua would print with an exponent.
local function digits(number)
  return string.format('%.0f', number)
end

local function finish(id)
  if redis.call('SREM', index, id) == 1 then
    redis.call('HSET', endings, id, change.note or '')
    ended[#ended + 1] = id
    return 1
  end
  return 0
end

local kind = redis.call('TYPE', index).ok
if kind ~= 'set' and kind ~= 'none' then
  -- Such an index validates nothing, and would block the user for good.
  redis.call('DEL', index)
  kind = 'none'
end

if change.unlessBanned and redis.call('EXISTS', ban) == 1 then
  return result('banned')
end
if change.ifAny and math.max(unpack(redis.call('SMISMEMBER', index, unpack(change.ifAny)))) == 0 then
  return result('absent')
end

if change.setBan and change.banFor then
  redis.call('SET', ban, change.setBan, 'PX', digits(change.banFor))
elseif change.setBan then
  redis.call('SET', ban, change.setBan)
end
if change.unban then
  unbanned = redis.call('DEL', ban)
end

-- Adding before removing keeps the key alive, and so visible to a SCAN.
if change.add then
  redis.call('SADD', index, change.add)
end
if change.keepFor then
  redis.call('PEXPIRE', index, digits(change.keepFor), kind == 'none' and 'NX' or 'GT')
end
for _, id in ipairs(change.forget or {}) do
  redis.call('SREM', index, id)
end

for _, id in ipairs(change['end'] or {}) do
  finish(id)
end
if change.endAll then
  local spare = {}
  for _, id in ipairs(change.spare or {}) do
    spare[id] = true
  end
  for _, id in ipairs(redis.call('SMEMBERS', index)) do
    if not spare[id] then
      finish(id)
    end
  end
end
if change.limit then
  local excess = redis.call('SCARD', index) - change.limit
  local function evict(ids)
    for _, id in ipairs(ids) do
      if excess > 0 and id ~= change.add then
        excess = excess - finish(id)
      end
    end
  end
  evict(change.evictFirst or {})
  if excess > 0 then
    evict(redis.call('SMEMBERS', index))
  end
end
if #ended > 0 then
  redis.call('PEXPIRE', endings, ARGV[2])
end

for _, id in ipairs(change.settle or {}) do
  redis.call('HDEL', endings, id)
end
return result('')
