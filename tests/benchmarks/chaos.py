"""Submits jobs while things go wrong at random, and checks that each waiting client gets its own job's answer.

python -m tests.benchmarks.chaos [--cluster] [--jobs 200] [--rounds 2] [--seed 0]

In each round a worker process is killed, a server or worker is killed, the store is filled and freed, a server is
restarted with SIGTERM, and Redis is frozen.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psutil

from tests.support.servers import PATIENCE, Redis, Server, Worker, start_together, wait_until
from tests.support.workloads import fill_store, has_answer, planted
from visolve import Client, VisolveError

STORE_BYTES = 48_000_000


class Site:
    """One server, or two servers and two workers on Redis. Each mishap gives the name under which it is counted."""

    def __init__(self, stack, directory, redis=None, seed=0, outage=5.0, **settings):
        self.redis, self.chance, self.outage = redis, random.Random(seed), outage
        settings["MAX_STORE_BYTES"] = STORE_BYTES
        if redis is None:
            self.servers = self.programs = [stack.enter_context(Server(directory, workers=2, **settings))]
        else:
            programs = [kind(directory, REDIS_URL=redis.url, **settings) for kind in (Server, Server, Worker, Worker)]
            self.servers, self.programs = programs[:2], start_together(stack, programs)
        self.mishaps = [self.kill_a_process, self.kill_a_program, self.fill_and_free, self.upgrade]
        self.mishaps += [self.freeze_redis] if redis else []

    def kill_a_process(self):
        with suppress(psutil.NoSuchProcess, IndexError):
            children = self.chance.choice(self.programs).children()
            self.chance.choice([child for child in children if child.status() == "running"] or children).kill()
        return "worker process killed"

    def kill_a_program(self):
        program = self.chance.choice(self.programs)
        program.kill()
        program.start()
        return f"{program.subcommand[0]} killed"

    def fill_and_free(self):
        http, paths = self.chance.choice(self.servers).http, []
        for size in (STORE_BYTES // 12, STORE_BYTES // 100):
            added, refusal = fill_store(http.post, size)
            assert "store is full" in refusal.text, refusal.text
            paths += added
        time.sleep(self.outage / 2)
        assert {http.delete(path).status_code for path in paths} <= {204}
        return "store filled"

    def upgrade(self):
        server = self.chance.choice(self.servers)
        assert server.terminate() == 0
        time.sleep(self.outage)
        server.start()
        return "SIGTERM"

    def freeze_redis(self):
        # At the default outage, for longer than a call to Redis may take.
        with self.redis.frozen():
            time.sleep(2.5 * self.outage)
        return "Redis frozen"

    def submit(self, request, key):
        """Sends it to one server after another, until one takes it. Gives the job's id."""

        def attempt():
            with suppress(httpx.TransportError):
                http = self.chance.choice(self.servers).http
                response = http.post("/v1/jobs", json=request, headers={"Idempotency-Key": key})
                return response.status_code not in (429, 503) and response.json()["id"]
            return None

        return wait_until(attempt)


def outcome(job, answer, streams):
    try:
        result = list(job.stream(5 * PATIENCE))[-1] if streams else job.wait(5 * PATIENCE)
    except VisolveError as error:
        return "no room" if error.status == 507 else f"raised {type(error).__name__}: {error}"
    return "right" if has_answer(result.model_dump(), answer) else "wrong"


def run(site, jobs, rounds):
    """Gives the count of each outcome, and of each kind of mishap."""
    mishaps = Counter()

    def make_trouble():
        for mishap in rounds * site.mishaps:
            time.sleep(site.chance.uniform(0.3, 1.5))
            mishaps[mishap()] += 1

    def see_through(number, job):
        found = outcome(job, 1 + number / jobs, streams=number % 4 == 0)
        with suppress(VisolveError):
            job.delete()
        return found

    with ExitStack() as stack, ThreadPoolExecutor(jobs + 1) as threads:
        # With no retries, only the waiting itself can carry a client through an outage.
        clients = [stack.enter_context(Client(server.url, retries=0)) for server in site.servers]
        assert all(client.ready() for client in clients)
        trouble, waiters = threads.submit(make_trouble), []
        for number in range(jobs):
            time.sleep(0.15)
            job_id = site.submit(planted(1 + number / jobs, size=100, cases=50), str(number))
            waiters.append(threads.submit(see_through, number, site.chance.choice(clients).job(job_id)))
        trouble.result()
        return Counter(waiter.result() for waiter in waiters), mishaps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cluster", action="store_true")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        redis = stack.enter_context(Redis(directory)) if args.cluster else None
        site = Site(stack, directory, redis, args.seed)
        outcomes, mishaps = run(site, args.jobs, args.rounds)
        reruns = sum(line["event"] == "job requeued" for program in site.programs for line in program.logged())
    print(f"outcomes: {dict(outcomes)}\nmishaps: {dict(mishaps)}\njobs run again: {reruns}")
    return outcomes["right"] + outcomes["no room"] != args.jobs


if __name__ == "__main__":
    sys.exit(main())
