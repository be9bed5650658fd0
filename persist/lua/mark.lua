#!lua flags=allow-oom
-- WAIT counts replicas that hold this connection's last write, so make one.
return redis.call('SET', KEYS[1], '', 'PX', 60000)
