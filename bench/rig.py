"""Processes, cores and h2load: what every benchmark needs. All traffic stays on loopback."""

from __future__ import annotations

import json
import os
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# The server under test has one core; the client and the backend share the other.
CLIENT_CORE, SERVER_CORE = sorted(os.sched_getaffinity(0))[:2]
TICKS = os.sysconf("SC_CLK_TCK")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return int(sock.getsockname()[1])


def wait_until(what: str, holds: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting until {what}")
        time.sleep(0.005)


def is_listening(port: int) -> bool:
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


@dataclass
class Process:
    """A server, with any workers that it forks."""

    popen: subprocess.Popen[bytes]

    def _pids(self) -> list[int]:
        pid = self.popen.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def cpu_seconds(self) -> float:
        stats = [Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split() for pid in self._pids()]
        return sum(int(stat[11]) + int(stat[12]) for stat in stats) / TICKS

    def memory_mb(self) -> float:
        """The peak resident size."""
        status = "".join(Path(f"/proc/{pid}/status").read_text() for pid in self._pids())
        return sum(int(kb) for kb in re.findall(r"VmHWM:\s+(\d+)", status)) / 1024


@dataclass
class Lab:
    """A running `sbilab up`."""

    process: Process
    binary: str
    state: Path
    ready_seconds: float

    def node(self, name: str) -> dict[str, Any]:
        nodes = json.loads((self.state / "lab.json").read_text())["nodes"]
        return dict(next(node for node in nodes if node["name"] == name))

    def port(self, name: str) -> int:
        return int(self.node(name)["address"].rsplit(":", 1)[1])

    def run(self, *arguments: str) -> dict[str, Any]:
        command = [self.binary, *arguments, "--json", "--state", str(self.state)]
        return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


class Rig(ExitStack):
    """A temporary folder and the processes started in it, which end with it."""

    def __init__(self, binary: str) -> None:
        super().__init__()
        self.binary = binary
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def write(self, name: str, content: str | bytes) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def start(self, core: int | None, *command: object, port: int | None = None) -> Process:
        pinning = [] if core is None else ["taskset", "-c", str(core)]
        log = self.enter_context((self.folder / "log").open("ab"))
        popen = subprocess.Popen([*pinning, *map(str, command)], stdout=log, stderr=log, cwd=self.folder)
        self.callback(popen.wait)
        self.callback(popen.terminate)
        if port is not None:
            wait_until(f"{command[0]} listens", lambda: self._is_alive(popen) and is_listening(port))
        return Process(popen)

    def _is_alive(self, popen: subprocess.Popen[bytes]) -> bool:
        if popen.poll() is not None:
            raise SystemExit((self.folder / "log").read_text())
        return True

    def lab(self, lab_file: dict[str, Any], core: int | None = SERVER_CORE) -> Lab:
        state = Path(tempfile.mkdtemp(dir=self.folder))
        config = self.write(f"{state.name}.yaml", json.dumps(lab_file))
        options = ["--headless", "--base-port", "0", "--config", config, "--state", state]
        started = time.monotonic()
        process = self.start(core, self.binary, "up", *options)
        wait_until("the lab is ready", lambda: self._is_alive(process.popen) and (state / "lab.json").exists())
        return Lab(process, self.binary, state, time.monotonic() - started)


@dataclass
class Work:
    """Requests for one server, each of which should get a 2xx with `length` bytes."""

    name: str
    server: Process
    urls: Sequence[str]
    length: int
    headers: dict[str, str] = field(default_factory=dict)
    connections: int = 8
    streams: int = 32


@dataclass
class Result:
    rate: float
    cpu_us: float
    p50_us: float
    p99_us: float
    memory_mb: float


def fetch(url: str, headers: dict[str, str] | None = None, data: str | None = None) -> bytes:
    """One request's body; anything but a 2xx is an error."""
    options = [f"-H{name}: {value}" for name, value in (headers or {}).items()] + (["-d", data] if data else [])
    command = ["curl", "-sS", "--fail-with-body", "--http2-prior-knowledge", "--noproxy", "*", *options, url]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise SystemExit(f"{url}: {done.stdout.decode()}")
    return done.stdout


def load(rig: Rig, work: Work, requests: int) -> Result:
    log = rig.write("h2load.log", "")
    command = ["taskset", "-c", str(CLIENT_CORE), "h2load", f"-n{requests}", f"-c{work.connections}"]
    command += [f"-m{work.streams}", f"--log-file={log}", "-i", str(rig.write("urls", "\n".join(work.urls)))]
    # Without this h2load asks for gzip, which nghttpd would not spend time on and the NRF would.
    headers = {"accept-encoding": "identity", **work.headers}
    command += [f"-H{name}: {value}" for name, value in headers.items()]
    cpu = work.server.cpu_seconds()
    report = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout
    cpu = work.server.cpu_seconds() - cpu

    def figure(pattern: str) -> float:
        match = re.search(pattern, report)
        if match is None:
            raise SystemExit(f"h2load printed no {pattern}:\n{report}")
        return float(match[1])

    if figure(r"(\d+) 2xx") != requests or figure(r"\((\d+)\) data") != requests * work.length:
        raise SystemExit(f"{work.name}: not every response was correct\n{report}")
    micros = sorted(int(line.split()[2]) for line in log.read_text().splitlines())
    p50, p99 = micros[len(micros) // 2], micros[len(micros) * 99 // 100]
    return Result(figure(r"([\d.]+) req/s"), cpu * 1e6 / requests, p50, p99, work.server.memory_mb())


@dataclass
class Plan:
    seconds: float
    rounds: int


def compare(rig: Rig, plan: Plan, title: str, works: Sequence[Work]) -> list[Result]:
    """Runs the works in turn, round after round, and prints and gives each one's medians."""
    counts = [max(1000, int(load(rig, work, 5000).rate * plan.seconds)) for work in works]
    rounds = [[load(rig, work, count) for work, count in zip(works, counts, strict=True)] for _ in range(plan.rounds)]
    print(f"\n| {title} | Requests/s | CPU per request | p50 | p99 | Memory |\n|---|--:|--:|--:|--:|--:|")
    medians = []
    for work, results in zip(works, zip(*rounds, strict=True), strict=True):
        it = Result(*map(statistics.median, zip(*(vars(result).values() for result in results), strict=True)))
        times = f"{it.cpu_us:.1f} µs | {it.p50_us / 1000:.3f} ms | {it.p99_us / 1000:.3f} ms"
        print(f"| {work.name} | {it.rate:,.0f} | {times} | {it.memory_mb:.0f} MB |", flush=True)
        medians.append(it)
    return medians


@dataclass
class Target:
    """A measured figure beside its bound."""

    what: str
    value: float
    bound: float
    is_floor: bool = True
    unit: str = "×"

    def row(self) -> str:
        met = self.value >= self.bound if self.is_floor else self.value <= self.bound
        goal = f"{'at least' if self.is_floor else 'at most'} {self.bound:g} {self.unit}"
        return f"| {self.what} | {self.value:.2f} {self.unit} | {goal} | {'met' if met else '**missed**'} |"
