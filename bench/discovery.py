"""NRF discovery beside nghttpd serving the same bytes, and at two sizes of registry."""

from __future__ import annotations

import json
import random
import socket
from typing import Any
from urllib.parse import quote, urlencode

from h2.connection import H2Connection
from h2.events import DataReceived, StreamEnded
from proxies import PATH, PLAIN, backend
from rig import SERVER_CORE, Plan, Rig, Target, Work, compare, fetch, free_port

GROUP = 10


def profile(number: int) -> dict[str, Any]:
    """A UDM. Each ten share a set, a group, a slice and a range of subscribers; all are equally long."""
    group, name = number // GROUP, f"udm{number:05}.5gc.mnc001.mcc001.3gppnetwork.org"
    service = {"versions": [{"apiVersionInUri": "v2", "apiFullVersion": "2.3.0"}], "scheme": "https"}
    service |= {"nfServiceStatus": "REGISTERED", "fqdn": name}
    ranges = [{"start": f"00101{group:05}00000", "end": f"00101{group:05}99999"}]
    return {
        "nfInstanceId": f"54804518-4191-46b3-955c-{number:012}",
        "nfType": "UDM",
        "nfStatus": "REGISTERED",
        "fqdn": name,
        "nfSetIdList": [f"set{group:05}.udmset.5gc.mnc001.mcc001"],
        "sNssais": [{"sst": 1, "sd": f"{group:06}"}],
        "udmInfo": {"groupId": f"group{group:05}", "supiRanges": ranges},
        "nfServices": [{"serviceInstanceId": "sdm", "serviceName": "nudm-sdm", **service}],
    }


def query(rng: random.Random, groups: int) -> str:
    """A query that selects one group, by one of four factors."""
    group = rng.randrange(groups)
    factor = rng.choice(
        [
            ("supi", f"imsi-00101{group:05}{rng.randrange(100_000):05}"),
            ("target-nf-set-id", f"set{group:05}.udmset.5gc.mnc001.mcc001"),
            ("group-id-list", f"group{group:05}"),
            ("snssais", json.dumps([{"sst": 1, "sd": f"{group:06}"}], separators=(",", ":"))),
        ]
    )
    fixed = [("target-nf-type", "UDM"), ("requester-nf-type", "AMF"), ("service-names", "nudm-sdm")]
    return f"/nnrf-disc/v1/nf-instances?{urlencode([*fixed, factor], quote_via=quote)}"


def register(port: int, profiles: list[dict[str, Any]]) -> None:
    """PUTs the profiles, a hundred at a time."""
    h2 = H2Connection()
    h2.initiate_connection()
    with socket.create_connection(("127.0.0.1", port), timeout=60) as sock:
        for start in range(0, len(profiles), 100):
            waiting = set()
            for nf in profiles[start : start + 100]:
                stream, path = h2.get_next_available_stream_id(), f"/nnrf-nfm/v1/nf-instances/{nf['nfInstanceId']}"
                pseudo = {":method": "PUT", ":scheme": "http", ":authority": f"127.0.0.1:{port}", ":path": path}
                h2.send_headers(stream, [*pseudo.items(), ("content-type", "application/json")])
                h2.send_data(stream, json.dumps(nf, separators=(",", ":")).encode(), end_stream=True)
                waiting.add(stream)
            while waiting:
                sock.sendall(h2.data_to_send())
                if not (received := sock.recv(65536)):
                    raise SystemExit("the NRF closed the connection")
                for event in h2.receive_data(received):
                    if isinstance(event, DataReceived):
                        h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                    elif isinstance(event, StreamEnded):
                        waiting.remove(event.stream_id)


def registry(rig: Rig, size: int) -> Work:
    plmns = {"visited": "off", "home": {"nodes": ["nrf"]}}
    lab = rig.lab({**PLAIN, "model": "B", "heartbeat": "off", "plmns": plmns})
    register(lab.port("home-nrf"), [profile(number) for number in range(size)])
    rng = random.Random(1)
    urls = [f"http://{lab.node('home-nrf')['address']}{query(rng, size // GROUP)}" for _ in range(5000)]
    body = fetch(urls[0])
    if len(json.loads(body)["nfInstances"]) != GROUP:
        raise SystemExit(f"the NRF did not find {GROUP} profiles")
    return Work(f"NRF, {size:,} profiles", lab.process, urls, len(body), {"user-agent": "AMF"})


def discovery(rig: Rig, plan: Plan) -> list[Target]:
    small, large, port = registry(rig, 100), registry(rig, 10_000), free_port()
    server = backend(rig, port, core=SERVER_CORE, body=fetch(small.urls[0]))
    urls = [f"http://127.0.0.1:{port}{PATH}?{url.split('?')[1]}" for url in small.urls]
    static = Work("nghttpd, the same bytes", server, urls, small.length, small.headers)
    files, few, many = compare(rig, plan, f"Discovery of ten profiles, {small.length:,} bytes", [static, small, large])
    return [
        Target("NRF discovery against nghttpd", few.rate / files.rate, 0.5),
        Target("NRF with 10,000 profiles against 100", many.rate / few.rate, 0.7),
    ]
