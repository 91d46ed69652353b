-- The Redis job store's operations, each atomic. ARGV is the format version, an operation's name, then its arguments.
--
--   visolve:format                    the format's version
--   visolve:job:<id>                  the job, as JSON; beside it :request, :response and the list :events
--   visolve:idempotency:<digest>      a job's id
--   visolve:queued:<lane>             ids, sorted by age; visolve:queued-bytes is the size of all their requests
--   visolve:runners                   runners, sorted by their last heartbeat
--   visolve:held:<runner>             the ids that a runner holds
--
-- Redis refuses a script for lack of memory only at its first write, so an operation that adds data writes that first.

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

local function queue_of(job)
  return key("queued", job.kind == "job" and "job" or "request")
end

local function enqueue(job)
  call("ZADD", queue_of(job), job.created_at, job.id)
  call("INCRBY", key("queued-bytes"), call("STRLEN", key("job", job.id, "request")))
end

-- Takes the job out of the queue, or from its runner.
local function withdraw(job)
  if job.state == "queued" then
    call("ZREM", queue_of(job), job.id)
    call("DECRBY", key("queued-bytes"), call("STRLEN", key("job", job.id, "request")))
  elseif job.state == "running" then
    call("SREM", key("held", job.runner), job.id)
  end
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

function operations.get(id)
  return call("GET", key("job", id))
end

function operations.find(idempotency)
  local id = call("GET", key("idempotency", idempotency))
  return id and operations.get(id)
end

-- Gives nothing when the queue is full. Jobs and requests are counted apart, so that a backlog shuts out no request.
function operations.add(text, request, most_jobs, most_bytes)
  local job = cjson.decode(text)
  local earlier = job.idempotency ~= cjson.null and operations.find(job.idempotency)
  if earlier then
    return earlier
  end
  local count, bytes = call("ZCARD", queue_of(job)), tonumber(call("GET", key("queued-bytes")) or 0)
  local too_large = job.kind == "job" and count > 0 and bytes + #request > tonumber(most_bytes)
  if count >= tonumber(most_jobs) or too_large then
    return false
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
  -- A removal first: a runner must be able to show that it lives while Redis is full.
  call("ZREM", key("runners"), runner)
  call("ZADD", key("runners"), now(), runner)
  local jobs = {}
  for _, id in ipairs(call("SMEMBERS", key("held", runner))) do
    table.insert(jobs, operations.get(id) or nil)
  end
  return jobs
end

function operations.claim(runner, lane)
  local id = call("ZRANGE", key("queued", lane), 0, 0)[1]
  if not id then
    return false
  end
  local job = load(id)
  if not job then
    call("ZREM", key("queued", lane), id)
    return operations.claim(runner, lane)
  end
  withdraw(job)
  job.state, job.runner, job.started_at = "running", runner, now()
  call("SADD", key("held", runner), id)
  call("ZADD", key("runners"), now(), runner)
  return save(job)
end

function operations.record(runner, id, events, cases_done, cases)
  local job = held(runner, id)
  if job then
    for event in string.gmatch(events, "[^\n]+") do
      call("RPUSH", key("job", id, "events"), event)
    end
    job.cases_done, job.cases = tonumber(cases_done), tonumber(cases)
    save(job)
  end
end

function operations.finish(runner, id, state, status, body, expires_at)
  local job = held(runner, id)
  if job then
    -- A failure is small, and must go in even when it says that there was no room for the result.
    if state == "failed" then
      withdraw(job)
    end
    call("SET", key("job", id, "response"), body)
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

function operations.living_runners(lease_seconds)
  return call("ZCOUNT", key("runners"), now() - lease_seconds, "+inf")
end

local format = tonumber(call("GET", key("format")) or 0)
if format > tonumber(ARGV[1]) then
  return redis.error_reply("FORMAT " .. format)
end
return operations[ARGV[2]](unpack(ARGV, 3))
