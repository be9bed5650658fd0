#!lua flags=allow-oom
-- Rewrites each record that still stands as it was read, so that no write can
-- bring back a deleted one. ARGV: the old and the new text for each key.
local replaced = {}
for i, current in ipairs(redis.call('MGET', unpack(KEYS))) do
  replaced[i] = 0
  if current == ARGV[2 * i - 1] then
    redis.call('SET', KEYS[i], ARGV[2 * i], 'KEEPTTL')
    replaced[i] = 1
  end
end
return replaced
