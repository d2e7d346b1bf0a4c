/** Part of every name in Redis. A format that older releases cannot read needs a new one. */
const FORMAT = 'v1';

/** docs/holds.md describes these. */
export function redisNames(prefix: string): { keys: string[]; channel: string } {
  const name = (part: string): string => `${prefix}${FORMAT}:${part}`;
  return { keys: ['holds', 'once', 'repeated', 'counts'].map(name), channel: name('moved') };
}

/**
 * Settles claims as MemoryStore does, by Redis's clock so that replicas need not share one.
 *
 * ARGV is idle, max (0 for none), maxKeys and the channel, and then five for each claim: digest,
 * upstream, what it replaces ("*", "=" and a name, or nothing), age and quiet. It returns how many
 * ended holds it has yet to drop, and then each claim's upstream ("" for none) and age.
 */
export const CLAIM_SCRIPT = `
local holds, once, repeated, counts = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local idle, max, capacity, channel = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function read(digest)
  local since, upstream = string.match(redis.call('HGET', holds, digest) or '', '^(%d+) (.+)$')
  return upstream, tonumber(since)
end

local function drop(digest)
  local upstream = read(digest)
  redis.call('HDEL', holds, digest)
  redis.call('ZREM', once, digest)
  redis.call('ZREM', repeated, digest)
  if upstream and redis.call('HINCRBY', counts, upstream, -1) <= 0 then
    redis.call('HDEL', counts, upstream)
  end
end

local function drop_ending(set, by, most)
  local digests = redis.call('ZRANGEBYSCORE', set, '-inf', by, 'LIMIT', 0, most)
  for _, digest in ipairs(digests) do drop(digest) end
  return #digests > 0
end

local function make_room()
  return redis.call('HLEN', holds) < capacity
    or drop_ending(repeated, now, 1)
    or drop_ending(once, '+inf', 1)
    or drop_ending(repeated, now + idle / 2, 1)
end

drop_ending(once, now, 500)
drop_ending(repeated, now, 500)
local answers = { redis.call('ZCOUNT', once, '-inf', now) + redis.call('ZCOUNT', repeated, '-inf', now) }

for i = 5, #ARGV, 5 do
  local digest, wanted, replaces = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  local upstream, since = read(digest)
  local ends = tonumber(redis.call('ZSCORE', repeated, digest) or redis.call('ZSCORE', once, digest) or 0)
  local known = upstream ~= nil and ends > now
  local moves = known and upstream ~= wanted and (replaces == '*' or replaces == '=' .. upstream)

  if moves or not known then
    drop(digest)
    upstream, since, ends = nil, now - tonumber(ARGV[i + 3]), 0
    if moves or make_room() then
      upstream = wanted
      redis.call('HSET', holds, digest, string.format('%.0f ', since) .. upstream)
      redis.call('HINCRBY', counts, upstream, 1)
    end
    if moves then redis.call('PUBLISH', channel, digest .. ' ' .. upstream) end
  end
  if upstream then
    ends = math.max(math.min(ends, now + idle), now - tonumber(ARGV[i + 4]) + idle)
    if max > 0 then ends = math.min(ends, since + max) end
    if known then redis.call('ZREM', once, digest) end
    redis.call('ZADD', known and repeated or once, ends, digest)
  end
  answers[#answers + 1] = upstream or ''
  answers[#answers + 1] = now - since
end

-- With no proxy left to drop ended holds, the keys themselves expire.
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < idle then redis.call('PEXPIRE', key, idle) end
end
return answers
`;
