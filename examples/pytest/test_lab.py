"""Drives a private lab through its control API. SBILAB names the binary; by default it is on the PATH."""

from __future__ import annotations

import json
import os
import subprocess
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

SUPI = "imsi-001010000000001"


class Lab:
    """A client of the control API."""

    def __init__(self, url: str, token: str) -> None:
        self.url = url
        self.token = token
        # The lab is on this machine, so no proxy of the environment applies.
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def send(self, method: str, path: str, body: object = None) -> Any:
        request = urllib.request.Request(
            f"{self.url}/v1{path}",
            method=method,
            data=None if body is None else json.dumps(body).encode(),
            headers={"Authorization": f"Bearer {self.token}"},
        )
        with self.opener.open(request, timeout=60) as response:
            return json.loads(response.read() or "null")

    def ue(self, procedure: str, **choices: str) -> Any:
        return self.send("POST", "/ue", {"procedure": procedure, "supi": SUPI, **choices})

    def fault(self, node: str, fault: str, **details: object) -> None:
        self.send("POST", f"/nodes/{node}/faults", {"fault": fault, **details})


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Lab]:
    config, state = tmp_path / "lab.yaml", tmp_path / "state"
    config.write_text("traffic: off\nbase-port: 0\n")
    command = [os.environ.get("SBILAB", "sbilab"), "up", "--json"]
    command += ["--config", str(config), "--state", str(state)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            # With --json, `up` prints lab.json on one line when every node is ready.
            assert process.stdout is not None
            manifest = json.loads(process.stdout.readline())
            yield Lab(manifest["control"], (state / "control.token").read_text())
        finally:
            process.terminate()


def test_a_roaming_registration_crosses_both_sepps(lab: Lab) -> None:
    outcome = lab.ue("register", at="visited")

    assert outcome["ok"], outcome["summary"]
    assert ("visited-sepp", "home-sepp") in [(hop["from"], hop["to"]) for hop in outcome["hops"]]


def test_a_session_outlives_its_smf(lab: Lab) -> None:
    lab.ue("register")
    hops = lab.ue("connect")["hops"]
    smf = next(hop["to"] for hop in hops if hop["to"].startswith("home-smf"))

    lab.fault(smf, "stop", abrupt=True)
    outcome = lab.ue("release")

    assert outcome["ok"], outcome["summary"]
    served = [hop["to"] for hop in outcome["hops"] if hop["status"] is not None]
    assert smf not in served
