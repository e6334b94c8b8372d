"""`sbilab load` beside h2load, each on one core, against nghttpd on the other."""

from __future__ import annotations

import json
import resource
import statistics
import subprocess
from collections.abc import Callable

from proxies import BODY, PATH, backend
from rig import CLIENT_CORE, SERVER_CORE, Plan, Rig, Target, free_port

CONNECTIONS, STREAMS = 8, 32


def run(*command: object) -> tuple[str, float]:
    """The output of a generator on its core, and the CPU seconds that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    pinned = ["taskset", "-c", str(CLIENT_CORE), *map(str, command)]
    output = subprocess.run(pinned, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return output, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def generators(rig: Rig, plan: Plan) -> list[Target]:
    port = free_port()
    backend(rig, port, core=SERVER_CORE)
    url, seconds = f"http://127.0.0.1:{port}{PATH}", max(1, round(plan.seconds))

    def h2load() -> tuple[int, float]:
        report, cpu = run("h2load", f"-c{CONNECTIONS}", f"-m{STREAMS}", f"-D{seconds}", url)
        if " 0 3xx, 0 4xx, 0 5xx" not in report:
            raise SystemExit(f"h2load: not every response was correct\n{report}")
        return int(report.split("status codes: ")[1].split()[0]), cpu

    def sbilab() -> tuple[int, float]:
        pace = ["--connections", CONNECTIONS, "--concurrency", CONNECTIONS * STREAMS, "--duration", seconds]
        report, cpu = run(rig.binary, "load", "GET", url, *pace, "--json", "--state", rig.folder)
        statuses = json.loads(report)["statuses"]
        if list(statuses) != ["200"]:
            raise SystemExit(f"sbilab load: not every response was correct\n{report}")
        return int(statuses["200"]), cpu

    tools: dict[str, Callable[[], tuple[int, float]]] = {"h2load": h2load, "sbilab load": sbilab}
    rounds = [{name: measure() for name, measure in tools.items()} for _ in range(plan.rounds)]
    print(f"\n| Generating GETs of {len(BODY)} bytes | Requests/s | Its own CPU per request |\n|---|--:|--:|")
    rates = {}
    for name in tools:
        results = [one[name] for one in rounds]
        rates[name] = statistics.median(count / seconds for count, _ in results)
        cpu_us = statistics.median(cpu * 1e6 / count for count, cpu in results)
        print(f"| {name} | {rates[name]:,.0f} | {cpu_us:.1f} µs |", flush=True)
    return [Target("`sbilab load` against h2load", rates["sbilab load"] / rates["h2load"], 0.5)]
