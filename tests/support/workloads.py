"""Requests whose answers and lengths are known, and the small steps that tests of the service repeat."""

import json

from tests.support.servers import wait_until


def planted(answer, size=3, cases=0):
    """A request whose solution is `answer` in every entry; with `cases`, a sweep that ends there."""
    problem = {"variables": size, "parameters": {"t": answer}, "F": "x + x^3 - t - t^3", "lower": 0}
    sweep = {"cases": [{"t": answer * (case + 1) / cases} for case in range(cases)]} if cases else {}
    return {"problem": problem, "options": {"trace": "none"}, **sweep}


def has_answer(result, answer):
    result = result["results"][-1] if "results" in result else result
    return result["status"] == "solved" and max(abs(x - answer) for x in result["solution"]["x"]) < 1e-6


def endless(seconds=100):
    """A solve that runs to its time limit: a trust region of 0.001 must carry it a distance of a million."""
    settings = {"safeguards": False, "delta_max": 1e-3}
    return {
        "problem": {"variables": 3, "F": "x - 1e6", "lower": 0},
        "algorithm": "projection",
        "options": {"time_limit": seconds, "max_iterations": 10**9, "trace": "none", "settings": settings},
    }


def submit(http, request, **keywords):
    """Gives the job's path."""
    response = http.post("/v1/jobs", json=request, **keywords)
    assert response.status_code == 202, response.text
    return response.headers["location"]


def ended(http, path):
    return wait_until(lambda: (job := http.get(path, params={"wait": 5}).json()).get("ended_at") and job)


def events(http, path, **keywords):
    """Each server-sent event's name, data and id."""
    with http.stream("GET", f"{path}/events", **keywords) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        event = {}
        for line in response.iter_lines():
            if line:
                event.update([line.split(": ", 1)])
            elif "data" in event:
                yield event["event"], json.loads(event["data"]), event.get("id")
                event = {}


def submit_and_see_it_iterate(http, request):
    path = submit(http, request)
    assert next(events(http, path))[0] == "iteration"
    return path


def busy_child(*programs):
    """The worker process that is solving: the one that uses the processor while its siblings rest."""
    for program in programs:
        wait_until(lambda: program.metric("visolve_workers_ready") == program.workers + 1)  # noqa: B023
    used = {child: child.cpu_times().user for program in programs for child in program.children()}
    return wait_until(lambda: next((child for child in used if child.cpu_times().user > used[child] + 0.1), None))


def padded(request, size):
    """The request as a body of this many bytes."""
    return json.dumps(request).encode().ljust(size)


def fill_store(post, size):
    """Posts jobs of this size until one is refused. Gives their paths, and the refusal."""
    paths = []
    for _ in range(200):
        if (response := post("/v1/jobs", content=padded(planted(1), size))).status_code != 202:
            return paths, response
        paths.append(response.headers["location"])
    raise AssertionError("the store never filled")
