"""The default lab at rest, and registering UEs as fast as it can. It has both cores."""

from __future__ import annotations

import time

from rig import Lab, Plan, Rig, Target


def at_rest(rig: Rig, plan: Plan) -> list[Target]:
    lab, seconds = rig.lab({}, core=None), max(10, plan.seconds * 20)
    cpu = lab.process.cpu_seconds()
    time.sleep(seconds)
    cpu = lab.process.cpu_seconds() - cpu
    if (traffic := lab.run("traffic"))["failed"] or not traffic["succeeded"]:
        raise SystemExit(f"the default traffic does not run cleanly: {traffic}")
    return [
        Target("Default lab: first start to ready", lab.ready_seconds, 1, False, "s"),
        Target(f"Default lab: peak memory in {seconds:g} s", lab.process.memory_mb(), 100, False, "MB"),
        Target("Default lab: CPU at its default traffic", cpu / seconds * 100, 5, False, "% of a core"),
    ]


def register_until(lab: Lab, count: int) -> tuple[float, float, int]:
    """The time, the CPU time and the number of UEs registered, once that is `count` or more."""
    while (traffic := lab.run("traffic"))["succeeded"] < count:
        if traffic["failed"]:
            raise SystemExit(f"a registration failed: {traffic['last_failure']}")
        time.sleep(0.5)
    return time.monotonic(), lab.process.cpu_seconds(), traffic["succeeded"]


def registrations(rig: Rig, _: Plan) -> list[Target]:
    """The simulator keeps 128 registrations of new UEs in flight, in the default lab's Model D."""
    traffic = {"rate": 5000, "mix": {"register": 1}, "roaming": 0, "returning": 0, "in-flight": 128}
    lab = rig.lab({"traffic": traffic}, core=None)
    print("\n| UEs registered | Registrations/s | CPU per registration | Memory |\n|---|--:|--:|--:|")
    rates = []
    for start in (10_000, 100_000):
        (began, cpu_before, before), (ended, cpu, after) = (
            register_until(lab, start),
            register_until(lab, start + 20_000),
        )
        stored = sum(
            node["counts"]["ue_contexts"] for node in lab.run("status")["nodes"] if node["name"].endswith("amf1")
        )
        if stored < after * 0.95:
            raise SystemExit(f"the AMFs hold {stored} contexts after {after} registrations")
        rates.append((after - before) / (ended - began))
        cost = f"{(cpu - cpu_before) / (after - before) * 1000:.2f} ms | {lab.process.memory_mb():.0f} MB"
        print(f"| {start:,} to {start + 20_000:,} | {rates[-1]:,.0f} | {cost} |", flush=True)
    return [
        Target("Whole lab: registrations", min(rates), 500, unit="a second"),
        Target("The same with 100,000 UEs against 10,000", rates[1] / rates[0], 1.0),
    ]
