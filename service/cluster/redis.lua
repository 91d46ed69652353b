-- The Redis job store's operations, each atomic. ARGV is the format version, an operation's name, then its arguments.
--
--   visolve:format                    the format's version
--   visolve:job:<id>                  the job, as JSON; beside it :request, :response and the list :events
--   visolve:idempotency:<digest>      a job's id
--   visolve:queued:<lane>             ids, sorted by age; visolve:queued-bytes is the size of all their requests
--   visolve:queued:<lane>:<owner>     the same ids, by owner
--   visolve:turns:<lane>              the owners who have some, sorted by when they were last served
--   visolve:served:<lane>             when each owner was last served
--   visolve:typical-result            the size of recent results
--   visolve:runners                   runners, sorted by their last heartbeat
--   visolve:held:<runner>             the ids that a runner holds
--
-- Redis refuses a script for lack of memory only at its first write, so an operation that adds data writes that first.
--
-- Earlier releases may share this Redis, and keep only visolve:queued:<lane>. So that is the truth, and the queues by
-- owner are an index, which is rebuilt whenever it is found to disagree.

local call = redis.call
local operations = {}

local function key(...)
  return table.concat({ "visolve", ... }, ":")
end

local function now()
  local clock = call("TIME")
  return clock[1] + clock[2] / 1e6
end

local function load(id)
  local text = call("GET", key("job", id))
  return text and cjson.decode(text)
end

local function save(job)
  local text = cjson.encode(job)
  call("SET", key("job", job.id), text)
  return text
end

local function keys_of(job)
  local id = job.id
  local keys = { key("job", id), key("job", id, "request"), key("job", id, "response"), key("job", id, "events") }
  if job.idempotency ~= cjson.null then
    table.insert(keys, key("idempotency", job.idempotency))
  end
  return keys
end

local function lane_of(job)
  return job.kind == "job" and "job" or "request"
end

local function size_of(id)
  return call("STRLEN", key("job", id, "request"))
end

local function index(job)
  local lane = lane_of(job)
  call("ZADD", key("queued", lane, job.owner), job.created_at, job.id)
  call("ZADD", key("turns", lane), call("HGET", key("served", lane), job.owner) or 0, job.owner)
end

local function rebuild_index(lane)
  for _, owner in ipairs(call("ZRANGE", key("turns", lane), 0, -1)) do
    call("DEL", key("queued", lane, owner))
  end
  call("DEL", key("turns", lane))
  for _, id in ipairs(call("ZRANGE", key("queued", lane), 0, -1)) do
    local job = load(id)
    if job then
      index(job)
    else
      call("ZREM", key("queued", lane), id)
    end
  end
end

local function mend_index(lane)
  local indexed = 0
  for _, owner in ipairs(call("ZRANGE", key("turns", lane), 0, -1)) do
    indexed = indexed + call("ZCARD", key("queued", lane, owner))
  end
  if indexed ~= call("ZCARD", key("queued", lane)) then
    rebuild_index(lane)
  end
end

local function enqueue(job)
  call("ZADD", key("queued", lane_of(job)), job.created_at, job.id)
  call("INCRBY", key("queued-bytes"), size_of(job.id))
  index(job)
end

-- Takes the job out of the queue, or from its runner.
local function withdraw(job)
  if job.state == "queued" then
    local lane = lane_of(job)
    call("ZREM", key("queued", lane), job.id)
    call("DECRBY", key("queued-bytes"), size_of(job.id))
    call("ZREM", key("queued", lane, job.owner), job.id)
    if call("EXISTS", key("queued", lane, job.owner)) == 0 then
      call("ZREM", key("turns", lane), job.owner)
    end
  elseif job.state == "running" then
    call("SREM", key("held", job.runner), job.id)
  end
end

-- A removal that removes nothing: after it, the operation may write even though Redis is full.
local function insist()
  call("DEL", key("nothing"))
end

-- The bytes in use, the lesser of our limit and Redis's (0 for none) and its policy, as far as Redis lets us know.
local function memory(most_bytes)
  local info = redis.pcall("INFO", "memory")
  local function field(name)
    return type(info) == "string" and string.match(info, "\n" .. name .. ":(%S+)") or nil
  end
  local used = tonumber(field("used_memory") or 0) - tonumber(field("mem_not_counted_for_evict") or 0)
  local limit, own = tonumber(field("maxmemory") or 0), tonumber(most_bytes)
  return used, (limit == 0 or (own > 0 and own < limit)) and own or limit, field("maxmemory_policy")
end

local function conclude(job, state, expires_at)
  withdraw(job)
  job.state, job.ended_at, job.expires_at = state, now(), tonumber(expires_at)
  save(job)
  for _, name in ipairs(keys_of(job)) do
    call("PEXPIREAT", name, string.format("%.0f", expires_at * 1000))
  end
end

local function held(runner, id)
  local job = load(id)
  return job and job.state == "running" and job.runner == runner and job
end

function operations.open()
  if call("EXISTS", key("format")) == 0 then
    call("SET", key("format"), ARGV[1])
  end
end

function operations.piece(id, body, offset, length)
  local name = key("job", id, body)
  if call("EXISTS", name) == 0 then
    return false
  end
  return { length == "0" and "" or call("GETRANGE", name, offset, offset + length - 1), call("STRLEN", name) }
end

function operations.get(id)
  return call("GET", key("job", id))
end

function operations.find(idempotency)
  local id = call("GET", key("idempotency", idempotency))
  return id and operations.get(id)
end

function operations.room(most_bytes)
  local used, limit, policy = memory(most_bytes)
  local unfinished = call("ZCARD", key("queued", "job")) + call("ZCARD", key("queued", "request"))
  for _, runner in ipairs(limit > 0 and call("ZRANGE", key("runners"), 0, -1) or {}) do
    unfinished = unfinished + call("SCARD", key("held", runner))
  end
  return { used, limit, unfinished, tonumber(call("GET", key("typical-result")) or 0), policy or false }
end

local function fits_share(job, size, most_jobs, most_bytes)
  local lane = lane_of(job)
  local own = call("ZRANGE", key("queued", lane, job.owner), 0, most_jobs - 1)
  if #own >= most_jobs or lane == "request" then
    return #own < most_jobs
  end
  for _, id in ipairs(own) do
    size = size + size_of(id)
  end
  return size <= most_bytes
end

-- Gives nothing when the queue is full. Jobs and requests are counted apart, so that a backlog shuts out no request.
function operations.add(text, request, most_jobs, most_bytes, share_of_jobs, share_of_bytes)
  local job = cjson.decode(text)
  local earlier = job.idempotency ~= cjson.null and operations.find(job.idempotency)
  if earlier then
    return earlier
  end
  local count, bytes = call("ZCARD", key("queued", lane_of(job))), tonumber(call("GET", key("queued-bytes")) or 0)
  local too_large = job.kind == "job" and count > 0 and bytes + #request > tonumber(most_bytes)
  if count >= tonumber(most_jobs) or too_large then
    mend_index(lane_of(job))
    if not fits_share(job, #request, tonumber(share_of_jobs), tonumber(share_of_bytes)) then
      return false
    end
  end
  call("SET", key("job", job.id, "request"), request)
  operations.open()
  if job.idempotency ~= cjson.null then
    call("SET", key("idempotency", job.idempotency), job.id)
  end
  enqueue(job)
  return save(job)
end

function operations.cancel(id, expires_at)
  local job = load(id)
  if job and job.state == "queued" then
    conclude(job, "cancelled", expires_at)
  elseif job and job.state == "running" then
    insist()
    job.cancel_requested = true
    save(job)
  end
end

function operations.delete(id)
  local job = load(id)
  if job then
    withdraw(job)
    call("UNLINK", unpack(keys_of(job)))
  end
end

function operations.heartbeat(runner)
  insist()
  call("ZADD", key("runners"), now(), runner)
  local jobs = {}
  for _, id in ipairs(call("SMEMBERS", key("held", runner))) do
    table.insert(jobs, operations.get(id) or nil)
  end
  return jobs
end

function operations.claim(runner, lane)
  mend_index(lane)
  local owner = call("ZRANGE", key("turns", lane), 0, 0)[1]
  if not owner then
    return false
  end
  local id = call("ZRANGE", key("queued", lane, owner), 0, 0)[1]
  local job = id and call("ZSCORE", key("queued", lane), id) and load(id)
  if not job then
    rebuild_index(lane)
    return operations.claim(runner, lane)
  end
  withdraw(job)
  job.state, job.runner, job.started_at = "running", runner, now()
  call("HSET", key("served", lane), owner, string.format("%.6f", job.started_at))
  call("ZADD", key("turns", lane), "XX", string.format("%.6f", job.started_at), owner)
  call("SADD", key("held", runner), id)
  call("ZADD", key("runners"), now(), runner)
  return save(job)
end

local function fits(size, most_bytes)
  local used, limit = memory(most_bytes)
  return limit == 0 or used + size <= limit
end

function operations.record(runner, id, events, cases_done, cases, most_bytes)
  local job = held(runner, id)
  if job then
    if not fits(#events, most_bytes) then
      return redis.error_reply("FULL of jobs")
    end
    for event in string.gmatch(events, "[^\n]+") do
      call("RPUSH", key("job", id, "events"), event)
    end
    job.cases_done, job.cases = tonumber(cases_done), tonumber(cases)
    save(job)
  end
end

local function note_result(size, decay, seconds)
  local typical = tonumber(call("GET", key("typical-result")) or 0)
  insist()
  call("SET", key("typical-result"), math.floor(math.max(size, typical + decay * (size - typical))), "EX", seconds)
end

function operations.finish(runner, id, state, status, body, expires_at, most_bytes, decay, typical_seconds)
  local job = held(runner, id)
  if job then
    -- A failure is small, and must go in even when it says that there was no room for the result.
    if state == "failed" then
      insist()
    elseif not fits(#body, most_bytes) then
      note_result(#body, decay, typical_seconds)
      return redis.error_reply("FULL of jobs")
    end
    call("SET", key("job", id, "response"), body)
    if state ~= "failed" then
      note_result(#body, decay, typical_seconds)
    end
    job.http_status = tonumber(status)
    conclude(job, state, expires_at)
  end
end

function operations.requeue(runner, id, mishap)
  local job = held(runner, id)
  call("SREM", key("held", runner), id)
  if job then
    job.state, job.runner, job.started_at, job.cases_done = "queued", cjson.null, cjson.null, 0
    if mishap == "crashes" then
      job.crashes = job.crashes + 1
    elseif mishap == "abandonments" then
      job.crashes, job.abandonments = 0, job.abandonments + 1
    end
    enqueue(job)
    save(job)
  end
end

function operations.abandoned(lease_seconds)
  local found = {}
  for _, runner in ipairs(call("ZRANGEBYSCORE", key("runners"), "-inf", now() - lease_seconds)) do
    local ids = call("SMEMBERS", key("held", runner))
    if #ids == 0 then
      call("ZREM", key("runners"), runner)
    end
    for _, id in ipairs(ids) do
      table.insert(found, { runner, id })
    end
  end
  return found
end

function operations.living_runners(seconds)
  return call("ZCOUNT", key("runners"), now() - seconds, "+inf")
end

local format = tonumber(call("GET", key("format")) or 0)
if format > tonumber(ARGV[1]) then
  return redis.error_reply("FORMAT " .. format)
end
return operations[ARGV[2]](unpack(ARGV, 3))
