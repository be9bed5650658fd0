#!lua flags=allow-oom
-- Appends events, publishes a notice, and returns which events were new and
-- the registry as it stood at the publish.
-- ARGV: the drop channel, the notice or '', the stream's cap, the size of the
-- once-window, the keys' TTL, then pairs of an event and its once-key or ''.
local registry, stream, announced = KEYS[1], KEYS[2], KEYS[3]
local appended = {}
if #ARGV > 5 then
  -- Each entry names the one before it, so a reader can prove it missed none.
  local newest = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  local previous = newest and newest[1] or '0-0'
  for i = 6, #ARGV, 2 do
    local once = ARGV[i + 1]
    local new = once == '' or redis.call('ZADD', announced, 'NX', string.match(previous, '%d+'), once) == 1
    if new then
      previous = redis.call('XADD', stream, 'MAXLEN', '~', ARGV[3], '*', 'after', previous, 'event', ARGV[i])
    end
    appended[#appended + 1] = new and 1 or 0
  end
  redis.call('ZREMRANGEBYRANK', announced, 0, -ARGV[4] - 1)
  redis.call('PEXPIRE', announced, ARGV[5])
  redis.call('PEXPIRE', stream, ARGV[5])
end
if ARGV[2] ~= '' then
  redis.call('SPUBLISH', ARGV[1], ARGV[2])
end
return {appended, redis.call('HGETALL', registry)}
