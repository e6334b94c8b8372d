"""Measures sbilab beside HAProxy, nghttpx and nghttpd, and prints Markdown tables.

It needs Linux, two cores, curl, Python's h2, and Debian's haproxy, nghttp2-client, nghttp2-server and nghttp2-proxy.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
from pathlib import Path

from discovery import discovery
from generators import generators
from proxies import cleartext, mutual_tls, sepp_pair
from rig import Plan, Rig
from whole_lab import at_rest, registrations

ROOT = Path(__file__).resolve().parent.parent
PARTS = {
    "scp": cleartext,
    "tls": mutual_tls,
    "nrf": discovery,
    "sepp": sepp_pair,
    "load": generators,
    "rest": at_rest,
    "lab": registrations,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--binary", type=Path, help="an sbilab to measure, in place of building one")
    parser.add_argument("--seconds", type=float, default=3, help="the length of one measurement")
    parser.add_argument("--rounds", type=int, default=5, help="measurements of each work; the median counts")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"no part is called {unknown[0]}")
    if missing := [tool for tool in ("haproxy", "h2load", "nghttpd", "nghttpx", "curl") if not shutil.which(tool)]:
        parser.error(f"not on the PATH: {', '.join(missing)}")
    if options.binary is None:
        subprocess.run(["cargo", "build", "--profile", "dist", "--locked"], cwd=ROOT, check=True)
    binary = str((options.binary or ROOT / "target/dist/sbilab").resolve())

    targets = []
    for part in options.parts or PARTS:
        with Rig(binary) as rig:
            targets += PARTS[part](rig, Plan(options.seconds, options.rounds))
    print("\n| Work | Measured | Target | |\n|---|--:|--:|---|")
    print("\n".join(target.row() for target in targets))


if __name__ == "__main__":
    main()
