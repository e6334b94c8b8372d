"""The SCP beside HAProxy and nghttpx, and the SEPP pair in its two modes, in front of nghttpd."""

from __future__ import annotations

import json
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Any

from rig import CLIENT_CORE, SERVER_CORE, Lab, Plan, Process, Rig, Target, Work, compare, fetch, free_port

PATH = "/nudm-sdm/v2/imsi-001010000000001/am-data"
UDM = "udm1.5gc.mnc001.mcc001.3gppnetwork.org"
FIND_UDM = {
    "3gpp-sbi-discovery-target-nf-type": "UDM",
    "3gpp-sbi-discovery-requester-nf-type": "AMF",
    "3gpp-sbi-discovery-service-names": "nudm-sdm",
}
PLAIN = {"tls": False, "oauth2": False, "traffic": "off"}


def am_data() -> bytes:
    """Subscription data of 500 bytes."""
    slices = [{"sst": 1, "sd": f"{number:06x}"} for number in range(6)]
    data = {
        "gpsis": ["msisdn-15550000001"],
        "subscribedUeAmbr": {"uplink": "100 Mbps", "downlink": "200 Mbps"},
        "nssai": {"defaultSingleNssais": slices[:2], "singleNssais": slices[2:]},
        "ratRestrictions": ["EUTRA", "WLAN"],
        "subscribedDnnList": ["internet", "ims"],
        "rfspIndex": 1,
        "subsRegTimer": 3240,
        "mpsPriority": False,
        "micoAllowed": True,
        "supportedFeatures": "",
    }
    data["supportedFeatures"] = "0" * (500 - len(json.dumps(data, separators=(",", ":"))))
    return json.dumps(data, separators=(",", ":")).encode()


BODY = am_data()


def backend(rig: Rig, port: int, keys: Path | None = None, core: int = CLIENT_CORE, body: bytes = BODY) -> Process:
    rig.write(f"www-{port}{PATH}.json", body)
    (rig.folder / f"www-{port}{PATH}").symlink_to("am-data.json")
    security = ["--no-tls", port] if keys is None else ["--verify-client", port, keys / "key.pem", keys / "cert.pem"]
    return rig.start(core, "nghttpd", "-a127.0.0.1", "-m1024", f"-dwww-{port}", *security, port=port)


def haproxy(rig: Rig, bind: str, server: str, rules: str = "mode http", core: int = SERVER_CORE) -> tuple[Process, str]:
    port = free_port()
    timeouts = "".join(f"  timeout {kind} 60s\n" for kind in ("client", "server", "connect"))
    proxy = f"listen proxy\n  {rules}\n  bind 127.0.0.1:{port} {bind}\n  server next {server}\n"
    config = rig.write(f"haproxy-{port}.cfg", f"global\n  nbthread 1\n  maxconn 400\ndefaults\n{timeouts}{proxy}")
    return rig.start(core, "haproxy", "-db", "-f", config, port=port), f"127.0.0.1:{port}"


def scp_lab(rig: Rig, port: int, scheme: str, **settings: object) -> Lab:
    """An SCP and an NRF that knows nghttpd as a UDM, with the control service reading their flows."""
    service = {
        "serviceInstanceId": "sdm",
        "serviceName": "nudm-sdm",
        "versions": [{"apiVersionInUri": "v2", "apiFullVersion": "2.3.0"}],
        "scheme": scheme,
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [{"ipv4Address": "127.0.0.1", "port": port}],
    }
    udm = {"nfInstanceId": "54804518-4191-46b3-955c-ac631f953ed8", "nfType": "UDM", "nfStatus": "REGISTERED"}
    nodes: dict[str, Any] = {
        "home-nrf": {"profiles": [{**udm, "fqdn": UDM, "nfServices": [service]}]},
        "home-udm1": {"external": f"{scheme}://{UDM}:{port}", "address": f"127.0.0.1:{port}"},
    }
    plmns = {"visited": "off", "home": {"nodes": ["nrf", "scp", "amf1"]}}
    return rig.lab({"traffic": "off", "plmns": plmns, "nodes": nodes, **settings})


def work(name: str, server: Process, address: str, headers: dict[str, str]) -> Work:
    url, headers = f"http://{address}{PATH}", {"user-agent": "AMF", **headers}
    if json.loads(fetch(url, headers)) != json.loads(BODY):
        raise SystemExit(f"{name} does not relay the body")
    return Work(name, server, [url], len(BODY), headers)


def cleartext(rig: Rig, plan: Plan) -> list[Target]:
    port, front = free_port(), free_port()
    backend(rig, port)
    model_c = {"3gpp-sbi-target-apiroot": f"http://127.0.0.1:{port}"}
    lab = scp_lab(rig, port, "http", **PLAIN)
    unrecorded = scp_lab(rig, port, "http", **PLAIN, mechanisms={"recording": False})
    nghttpx = [f"-f127.0.0.1,{front};no-tls", f"-b127.0.0.1,{port};;proto=h2", "-n1", "-c1024", "--conf=/dev/null"]
    works = [
        work(
            "HAProxy",
            *haproxy(rig, "proto h2", f"127.0.0.1:{port} proto h2", "mode http\n  http-reuse always"),
            model_c,
        ),
        work("nghttpx", rig.start(SERVER_CORE, "nghttpx", *nghttpx, port=front), f"127.0.0.1:{front}", model_c),
        work("SCP, Model C", lab.process, lab.node("home-scp")["address"], model_c),
        work("SCP, Model D", lab.process, lab.node("home-scp")["address"], FIND_UDM),
        work("SCP, Model C, no recording", unrecorded.process, unrecorded.node("home-scp")["address"], model_c),
    ]
    *peers, c, d, quiet = compare(rig, plan, "Cleartext, `-c8 -m32`", works)
    *alone, scp = compare(
        rig, plan, "Cleartext, `-c1 -m1`", [replace(it, connections=1, streams=1) for it in works[:3]]
    )
    return [
        Target("SCP in Model C against the faster of HAProxy and nghttpx", c.rate / max(it.rate for it in peers), 1.0),
        Target(
            "Its p50 at `-c1 -m1` against the lower of theirs", scp.p50_us / min(it.p50_us for it in alone), 1.2, False
        ),
        Target("Model D against Model C", d.rate / c.rate, 0.85),
        Target("Flow recording on against off", c.rate / quiet.rate, 0.9),
    ]


def mutual_tls(rig: Rig, plan: Plan) -> list[Target]:
    """h2load cannot present a certificate, so a TCP tunnel on its core does, for both proxies."""
    port = free_port()
    lab = scp_lab(rig, port, "https")
    command = [rig.binary, "issue-cert", "home-udm1", "--state", str(lab.state)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    keys = lab.state / "nodes"
    backend(rig, port, lab.state / "issued/home-udm1")

    def tls(node: str) -> str:
        both = rig.write(f"{node}.pem", (keys / node / "cert.pem").read_text() + (keys / node / "key.pem").read_text())
        suite = "ciphersuites TLS_AES_128_GCM_SHA256"
        return f"ssl crt {both} ca-file {keys / node / 'ca.pem'} verify required alpn h2 {suite}"

    def tunnel(address: str) -> str:
        return haproxy(rig, "", f"{address} {tls('home-amf1')}", "mode tcp", CLIENT_CORE)[1]

    amf = lab.node("home-amf1")["instance_id"]
    form = f"grant_type=client_credentials&nfInstanceId={amf}&nfType=AMF&targetNfType=UDM&scope=nudm-sdm"
    token = json.loads(fetch(f"http://{tunnel(lab.node('home-nrf')['address'])}/oauth2/token", data=form))[
        "access_token"
    ]
    named = {"3gpp-sbi-target-apiroot": f"https://{UDM}:{port}", "authorization": f"Bearer {token}"}
    peer, address = haproxy(
        rig, tls("home-scp"), f"127.0.0.1:{port} {tls('home-scp')}", "mode http\n  http-reuse always"
    )
    to_scp = tunnel(lab.node("home-scp")["address"])
    works = [
        work("HAProxy, the consumer's token", peer, tunnel(address), named),
        work("SCP, Model C, the consumer's token", lab.process, to_scp, named),
        work("SCP, Model D, the SCP's token", lab.process, to_scp, {**FIND_UDM, "3gpp-sbi-access-scope": "nudm-sdm"}),
    ]
    theirs, *ours = compare(rig, plan, "Mutual TLS on both sides", works)
    return [
        Target(
            "SCP with mutual TLS and tokens, the slower model, against HAProxy",
            min(it.rate for it in ours) / theirs.rate,
            0.9,
        )
    ]


def sepp_pair(rig: Rig, plan: Plan) -> list[Target]:
    """Both SEPPs share the server's core."""
    port = free_port()
    backend(rig, port)
    target = f"http://{UDM}:{port}"
    plmns = {name: {"nodes": ["nrf", "sepp"]} for name in ("home", "visited")}
    nodes = {"home-udm1": {"external": target, "address": f"127.0.0.1:{port}"}}
    works = []
    for mode in ("TLS", "PRINS"):
        lab = rig.lab({**PLAIN, "model": "B", "plmns": plmns, "nodes": nodes, "n32": {"security": [mode.lower()]}})
        works.append(work(mode, lab.process, lab.node("visited-sepp")["address"], {"3gpp-sbi-target-apiroot": target}))
    tls, prins = compare(rig, plan, "SEPP pair", works)
    return [Target("SEPP pair with PRINS against TLS mode", prins.rate / tls.rate, 0.4)]
