// What runs inside Redis, by its clock so that replicas need not share one. Older releases use the
// same keys at the same time: docs/redis.md describes the format, and what they ignore of it.

/** Part of every name in Redis. A format that older releases cannot read needs a new one. */
const FORMAT = 'v1';

/** On a Cluster, `shard` becomes a hash tag, since the keys of one script must share a slot. */
export function redisName(prefix: string, part: string, shard?: number): string {
  return `${prefix}${FORMAT}:${shard === undefined ? '' : `{${shard}}:`}${part}`;
}

export const HOLD_KEYS = ['holds', 'once', 'repeated', 'counts', 'marks', 'recount', 'tally'];
export const FLEET_KEYS = ['replicas', 'facts'];

const CLOCK = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function whole(number) return string.format('%.0f', number) end

local function keep_for(key, milliseconds)
  if redis.call('PTTL', key) < milliseconds then redis.call('PEXPIRE', key, whole(milliseconds)) end
end
`;

const HOLDS = `${CLOCK}
local holds, once, repeated, counts, marks, recount, tally = unpack(KEYS)
-- A hold's rank is the number of zeros before its time.
local GUESSED, MOVED, ISSUED, RETURNED = 0, 1, 2, 3

local function parse(value)
  local zeros, since, upstream = string.match(value or '', '^(0*)(%d+) (.+)$')
  return upstream, tonumber(since), upstream and #zeros
end

local function read(digest) return parse(redis.call('HGET', holds, digest)) end

local function end_of(digest)
  return tonumber(redis.call('ZSCORE', repeated, digest) or redis.call('ZSCORE', once, digest))
end

local function mark(name) return tonumber(redis.call('HGET', marks, name)) or 0 end

-- An ACL that was written for an older release may forbid DEL.
local function remove(...)
  for _, key in ipairs({ ... }) do redis.call('PEXPIRE', key, 0) end
end

local function keep_count()
  keep_for(recount, 60000)
  keep_for(tally, 60000)
end
`;

/** Redis holds only a script's first write to maxmemory. After any other, it lets everything through. */
const PROBE = `
local probe = redis.pcall('HSET', marks, 'probe', 1)
local full = type(probe) == 'table'
if full and not string.find(probe.err, 'OOM') then return probe end
redis.call('PEXPIRE', marks, whole(idle + 3600000))
`;

/**
 * Settles claims as MemoryStore does, and looks for signs that data has been lost.
 *
 * ARGV is idle, max (0 for none), maxKeys, the channel, what starts our messages there, whether older
 * releases may be listening, the caller's id and the mark that its last call returned. Then come six
 * for each claim: digest, upstream, what it replaces ("*", "=" and a name, or nothing), age, quiet,
 * and letters for issued, firm and contests. It returns a `Vitals`, and each claim's upstream and age.
 */
export const CLAIM_SCRIPT = `${HOLDS}
local idle, max, capacity = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local channel, tag, with_older, id, last_mark = ARGV[4], ARGV[5], ARGV[6] == '1', ARGV[7], tonumber(ARGV[8])
local evicted = 0
-- While holds are counted afresh none is let go, since nothing tells whether the count has passed it.
local counting = redis.call('HGET', recount, 'cursor')
${PROBE}
local function count(upstream, change)
  if counting then redis.call('HINCRBY', tally, upstream, change) end
  if redis.call('HINCRBY', counts, upstream, change) <= 0 then redis.call('HDEL', counts, upstream) end
end

local function drop(digest)
  local upstream = read(digest)
  if counting and not redis.call('HGET', recount, digest) then
    redis.call('HSET', recount, digest, upstream or '')
  end
  redis.call('HDEL', holds, digest)
  redis.call('ZREM', once, digest)
  redis.call('ZREM', repeated, digest)
  if upstream then count(upstream, -1) end
end

local function ending(set, by, most)
  return redis.call('ZRANGEBYSCORE', set, '-inf', by, 'WITHSCORES', 'LIMIT', 0, most)
end

local function drop_ended(set)
  local found = ending(set, now, 500)
  for i = 1, #found, 2 do drop(found[i]) end
  return redis.call('ZCOUNT', set, '-inf', now)
end

local function make_room(issued)
  if counting then return redis.call('HLEN', holds) < capacity * 1.1 end
  if redis.call('HLEN', holds) < capacity then return true end
  local victim, least = ending(once, '+inf', 1)[1], issued and 4 or 2
  local found = victim and {} or ending(repeated, '+inf', 32)
  for i = 1, #found, 2 do
    local _, _, rank = read(found[i])
    local made_up = (rank or GUESSED) < ISSUED
    local quiet = tonumber(found[i + 1]) <= now + idle / 2 and (issued or made_up)
    local worth = quiet and 1 or made_up and 2 or rank + 1
    if worth < least then victim, least = found[i], worth end
  end
  if victim then
    drop(victim)
    evicted = evicted + 1
  end
  return victim ~= nil
end

local function timed(from)
  return redis.call('ZCOUNT', once, from, '+inf') + redis.call('ZCOUNT', repeated, from, '+inf')
end

local function is_sound(size)
  local all, sum = redis.call('HGETALL', counts), 0
  for i = 2, #all, 2 do sum = sum + all[i] end
  return sum == size and timed('-inf') >= size
end

-- A part that is missing shows against the others. Whoever sees that wipes every replica's mark.
local size = redis.call('HLEN', holds)
local lost = false
if size == 0 then
  lost = mark('until') > now or timed(now + 1) > 0
  remove(once, repeated, counts, recount, tally)
  counting = false
elseif not full and not counting and (#ARGV == 8 or ARGV[12] ~= '0') then
  lost = not is_sound(size)
  counting = lost or (mark('recount') > 0 and mark('recount') < now)
  if counting then
    remove(recount, tally)
    redis.call('HDEL', marks, 'recount')
    redis.call('HSET', recount, 'cursor', 0)
  end
end
if lost then remove(marks) end

-- A mark that is missing or old means that Redis has lost what this replica last wrote.
local own_mark = mark(id)
local wiped = lost or own_mark < last_mark
if wiped then redis.call('PUBLISH', channel, tag .. 'check') end
if own_mark > 0 or not full then
  own_mark = now
  redis.call('HSET', marks, id, whole(now))
end
if redis.call('HLEN', marks) > 256 then
  local all = redis.call('HGETALL', marks)
  for i = 1, #all, 2 do
    if tonumber(all[i + 1]) < now - 600000 then redis.call('HDEL', marks, all[i]) end
  end
end

local ended = counting and 0 or drop_ended(once) + drop_ended(repeated)
local answers, last_end = {}, nil

for i = 9, #ARGV, 6 do
  local digest, wanted, replaces, traits = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 5]
  local age, quiet = tonumber(ARGV[i + 3]), tonumber(ARGV[i + 4])
  local issued, firm = string.find(traits, 'i'), string.find(traits, 'f')
  local upstream, since, rank = read(digest)
  local ends = end_of(digest)
  local known = upstream ~= nil and (ends or math.huge) > now
  ends = ends or 0

  local moves = known and upstream ~= wanted and (replaces == '*' or replaces == '=' .. upstream)
  if moves then firm = true end
  local contests = known and not moves and age > 0 and (wiped or string.find(traits, 'c'))
  local older = contests and upstream == wanted and rank == GUESSED and now - age < since
  if older then since = now - age end
  if contests and upstream ~= wanted then
    if firm then moves = rank == GUESSED or now - age > since
    else moves = rank == GUESSED and now - age < since end
  end

  local was = known and rank or GUESSED
  if issued or was >= ISSUED then rank = known and was >= ISSUED and RETURNED or ISSUED
  else rank = (firm or (was == MOVED and not moves)) and MOVED or GUESSED end

  if moves or not known then
    if upstream or not full then drop(digest) end
    upstream, since, ends = nil, now - age, 0
    if moves or (not full and make_room(issued)) then
      upstream = wanted
      count(upstream, 1)
    end
  end
  if upstream then
    if moves or older or not known or rank ~= was then
      redis.call('HSET', holds, digest, string.rep('0', rank) .. whole(since) .. ' ' .. upstream)
    end
    ends = math.max(math.min(ends, now + idle), now - quiet + idle)
    if max > 0 then ends = math.min(ends, since + max) end
    if known then redis.call('ZREM', once, digest) end
    redis.call('ZADD', (known or issued) and repeated or once, ends, digest)
    last_end = ends
  end

  if moves then
    local kind = firm and 'moved ' or 'guessed ' .. whole(age) .. ' '
    redis.call('PUBLISH', channel, tag .. kind .. digest .. ' ' .. upstream)
    if with_older then redis.call('PUBLISH', channel, digest .. ' ' .. upstream) end
  elseif issued and age == 0 and not known then
    redis.call('PUBLISH', channel, tag .. 'issued ' .. digest .. ' ' .. wanted)
  end
  answers[#answers + 1] = upstream or ''
  answers[#answers + 1] = now - since
end
if last_end and own_mark > 0 then redis.call('HSET', marks, 'until', whole(last_end)) end

-- With no proxy left to drop ended holds, the keys themselves expire.
for _, key in ipairs({ holds, once, repeated, counts, marks }) do keep_for(key, idle) end
if counting then keep_count() end
local vitals = { ended, own_mark, wiped and 1 or 0, full and 1 or 0, counting and 1 or 0, evicted, redis.call('HLEN', holds) }
return { vitals, answers }
`;

export type Vitals = [
  ended: number,
  mark: number,
  wiped: number,
  full: number,
  counting: number,
  evicted: number,
  size: number,
];

/** ARGV is digests. It returns their upstreams, or "". */
export const FIND_SCRIPT = `${HOLDS}
local found = {}
for i, digest in ipairs(ARGV) do
  found[i] = (end_of(digest) or math.huge) > now and read(digest) or ''
end
return found
`;

export const COUNTS_SCRIPT = `return redis.call('HGETALL', KEYS[4])`;

/**
 * One step of counting the holds afresh, which any replica may take. It tallies them as they were when
 * the count began, and claims tally each change since, so traffic does not spoil the sum. It also gives
 * an end to any hold that has none. ARGV is idle. It returns whether there are more steps.
 */
export const REPAIR_SCRIPT = `${HOLDS}
local idle, cursor = tonumber(ARGV[1]), redis.call('HGET', recount, 'cursor')
if not cursor then return 0 end
${PROBE}
local page = redis.pcall('HSCAN', holds, cursor, 'COUNT', 1000)
-- An ACL that was written for an older release may forbid that.
if page.err then page = { '0', redis.call('HGETALL', holds) } end
for i = 1, #page[2], 2 do
  local digest, upstream = page[2][i], parse(page[2][i + 1])
  local before = redis.call('HGET', recount, digest) or upstream or ''
  if before ~= '' then redis.call('HINCRBY', tally, before, 1) end
  if not upstream then redis.call('HDEL', holds, digest)
  elseif not full and not end_of(digest) then redis.call('ZADD', repeated, now + idle, digest) end
end
keep_for(repeated, idle)

if page[1] ~= '0' then
  redis.call('HSET', recount, 'cursor', page[1])
  keep_count()
  return 1
end

local all, rest, largest, most = redis.call('HGETALL', tally), redis.call('HLEN', holds), nil, 0
remove(counts, recount, tally)
for i = 1, #all, 2 do
  local count = tonumber(all[i + 1])
  if count > 0 then
    redis.call('HSET', counts, all[i], all[i + 1])
    rest = rest - count
  end
  if count > most then largest, most = all[i], count end
end
-- Older releases tally nothing. Their changes go where they matter least, until another count.
if rest ~= 0 and largest then
  redis.call('HINCRBY', counts, largest, whole(rest))
  redis.call('HSET', marks, 'recount', whole(now + 5000))
end
keep_for(counts, idle)
return 0
`;

/**
 * One replica's heartbeat. ARGV is its id, what it says of itself, how long that holds, the stamp of
 * the facts that it has, the channel and a message for it or "". Then come four for each fact: its
 * subject, when it became so, until when it is kept, and its value. The later word on a subject wins.
 * It returns the time, the stamp, the replicas, and the facts if the stamp has changed.
 */
export const FLEET_SCRIPT = `${CLOCK}
local replicas, facts = KEYS[1], KEYS[2]
local id, lasts = ARGV[1], tonumber(ARGV[3])

-- This comes first so that a full Redis, too, takes these few bytes.
redis.call('HDEL', replicas, id)
redis.call('HSET', replicas, id, whole(now + lasts) .. ' ' .. ARGV[2])
keep_for(replicas, lasts)
local live, all = {}, redis.call('HGETALL', replicas)
for i = 1, #all, 2 do
  local ends, said = string.match(all[i + 1], '^(%d+) (.*)$')
  if (tonumber(ends) or 0) > now then live[#live + 1] = { all[i], said }
  else redis.call('HDEL', replicas, all[i]) end
end

local function parse(fact)
  local since, ends, value = string.match(fact or '', '^(%d+) (%d+) (.*)$')
  return tonumber(since) or -1, tonumber(ends) or 0, value
end

for i = 7, #ARGV, 4 do
  local since, ends, value = parse(redis.call('HGET', facts, ARGV[i]))
  local new_since, new_ends = tonumber(ARGV[i + 1]), tonumber(ARGV[i + 2])
  if ends <= now or new_since > since or (new_since == since and new_ends > ends) then
    redis.call('HSET', facts, ARGV[i], ARGV[i + 1] .. ' ' .. ARGV[i + 2] .. ' ' .. ARGV[i + 3])
    keep_for(facts, new_ends - now)
  end
  redis.call('HSET', facts, 'stamp', time[1] .. '.' .. time[2])
end
if ARGV[6] ~= '' then redis.call('PUBLISH', ARGV[5], ARGV[6]) end

-- With their number in it, the stamp changes too when a fact is lost.
local stamp, known = (redis.call('HGET', facts, 'stamp') or '') .. ' ' .. redis.call('HLEN', facts), {}
all = stamp ~= ARGV[4] and redis.call('HGETALL', facts) or {}
for i = 1, #all, 2 do
  local since, ends, value = parse(all[i + 1])
  if ends > now then known[#known + 1] = { all[i], since, ends, value }
  elseif all[i] ~= 'stamp' then redis.call('HDEL', facts, all[i]) end
end
return { now, stamp, live, known }
`;
