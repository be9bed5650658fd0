#!lua flags=allow-oom
-- Adds a line to a user's log. Lines are "<Unix ms> <JSON>", newest first.
-- It is a list because each stream takes 4 KB from its first entry.
-- ARGV: Unix ms, JSON, the cap, the greatest age in ms.
local log = KEYS[1]
local length = redis.call('LPUSH', log, ARGV[1] .. ' ' .. ARGV[2])
local function oldest()
  return tonumber(string.match(redis.call('LINDEX', log, -1), '^%d+')) or 0
end
while length > tonumber(ARGV[3]) or length > 1 and oldest() < ARGV[1] - ARGV[4] do
  redis.call('RPOP', log)
  length = length - 1
end
return redis.call('PEXPIRE', log, ARGV[4])
