"""Measures `sbilab inspect` beside tshark, on a real capture repeated to a given size, and prints a Markdown table.

It needs Linux, tshark and editcap. The capture must be of IPv4, on Ethernet, raw IP or Linux's `any` interface.
"""

from __future__ import annotations

import argparse
import json
import os
import struct
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from rig import Target

# Where the IP header starts, by link type.
IP_OFFSETS = {1: 14, 101: 0, 113: 16, 276: 20}
MEGABYTE = 1_000_000


@dataclass
class Packet:
    micros: int
    data: bytes
    # Where the sequence and acknowledgement numbers are, if it is TCP.
    numbers_at: int | None


@dataclass
class Run:
    seconds: float
    memory_mb: float


def read_packets(capture: Path) -> tuple[bytes, list[Packet]]:
    """The header and the packets of the capture as a pcap file."""
    pcap = subprocess.run(["editcap", "-F", "pcap", capture, "-"], check=True, capture_output=True).stdout
    (link_type,) = struct.unpack_from("=I", pcap, 20)
    if link_type not in IP_OFFSETS:
        raise SystemExit(f"link type {link_type} is not one of {list(IP_OFFSETS)}")
    ip = IP_OFFSETS[link_type]
    packets = []
    at = 24
    while at < len(pcap):
        seconds, micros, length, _ = struct.unpack_from("=IIII", pcap, at)
        data = pcap[at + 16 : at + 16 + length]
        is_tcp = len(data) >= ip + 40 and data[ip] == 0x45 and data[ip + 9] == 6
        packets.append(Packet(seconds * 1_000_000 + micros, data, ip + 24 if is_tcp else None))
        at += 16 + length
    return pcap[:24], packets


def repeat(header: bytes, packets: list[Packet], megabytes: float, path: Path) -> int:
    """Writes copies one after another in time. Their own sequence numbers make them new connections."""
    period = packets[-1].micros - packets[0].micros + 1_000_000
    copies = max(1, round(megabytes * MEGABYTE / sum(16 + len(packet.data) for packet in packets)))
    with path.open("wb") as out:
        out.write(header)
        for copy in range(copies):
            for packet in packets:
                data = bytearray(packet.data)
                if packet.numbers_at is not None:
                    numbers = struct.unpack_from("!II", data, packet.numbers_at)
                    shifted = [(number + copy * 0x9E3779B1) % 2**32 for number in numbers]
                    struct.pack_into("!II", data, packet.numbers_at, *shifted)
                seconds, micros = divmod(packet.micros + copy * period, 1_000_000)
                out.write(struct.pack("=IIII", seconds, micros, len(data), len(data)) + data)
    return copies


def measure(command: list[str], output: Path) -> Run:
    with output.open("wb") as out:
        started = time.monotonic()
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"{command[0]} failed")
    return Run(time.monotonic() - started, usage.ru_maxrss * 1024 / MEGABYTE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", type=Path, help="a capture of cleartext HTTP/2, with whole connections")
    parser.add_argument("--binary", default="target/release/sbilab", help="the sbilab to measure")
    parser.add_argument("--megabytes", type=float, default=1000, help="the largest size; tshark gets a hundredth")
    options = parser.parse_args()
    header, packets = read_packets(options.capture)

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "repeated.pcap")
        report = Path(folder, "report.json")
        measure([options.binary, "inspect", "--json", str(options.capture)], report)
        original = json.loads(report.read_text())
        ports = {address.rsplit(":", 1)[1] for node in original["nodes"] for address in node["listens"]}
        decode_as = [word for port in sorted(ports) for word in ("-d", f"tcp.port=={port},http2")]

        print("| Size | Hops | Program | Time | Peak memory |\n|--:|--:|---|--:|--:|")
        runs: list[dict[str, Run]] = []
        for share in (0.01, 0.1, 1):
            hops = original["hops"] * repeat(header, packets, options.megabytes * share, file)
            programs = {"sbilab": measure([options.binary, "inspect", "--json", str(file)], report)}
            if (found := json.loads(report.read_text())["hops"]) != hops:
                raise SystemExit(f"sbilab found {found} hops, not {hops}")
            if not runs:
                tshark = ["tshark", "-n", "-r", str(file), *decode_as, "-Y", "http2", "-T", "ek"]
                programs["tshark"] = measure(tshark, Path(os.devnull))
            for name, run in programs.items():
                size = file.stat().st_size / MEGABYTE
                print(f"| {size:.0f} MB | {hops} | {name} | {run.seconds:.2f} s | {run.memory_mb:.0f} MB |", flush=True)
            runs.append(programs)

    small, medium, large = runs
    growth = large["sbilab"].seconds / medium["sbilab"].seconds
    targets = [
        Target("Speed, against tshark", small["tshark"].seconds / small["sbilab"].seconds, 10),
        Target("Time for ten times the size", growth, 12, is_floor=False),
        Target("Memory at the largest size", large["sbilab"].memory_mb, 300, is_floor=False, unit="MB"),
    ]
    print("\n| Work | Measured | Target | |\n|---|--:|--:|---|")
    print("\n".join(target.row() for target in targets))


if __name__ == "__main__":
    main()
