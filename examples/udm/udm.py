"""A small UDM, with enough of Nudm_UECM and Nudm_SDM for a UE to register and deregister.

The lab starts it, and tells it all that it needs in the SBILAB_* variables.
"""

import asyncio
import itertools
import os
import signal
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import sbi
from jwcrypto import common, jwk, jwt  # type: ignore[import-untyped,unused-ignore]
from sbi import Message

INSTANCE_ID = os.environ["SBILAB_INSTANCE_ID"]
API_ROOT = os.environ["SBILAB_API_ROOT"]
HOST, PORT = os.environ["SBILAB_LISTEN"].rsplit(":", 1)
PROFILE_URL = f"{os.environ['SBILAB_NRF']}/nnrf-nfm/v1/nf-instances/{INSTANCE_ID}"
AGENT = {"user-agent": f"UDM-{INSTANCE_ID}"}
SUBSCRIBERS = {"imsi-001010000000001", "imsi-001010000000002"}
AM_DATA = {
    "subscribedUeAmbr": {"uplink": "100 Mbps", "downlink": "200 Mbps"},
    "nssai": {"defaultSingleNssais": [{"sst": 1}]},
    "rfspIndex": 3,
}

registrations: dict[str, Any] = {}
subscriptions: set[str] = set()
subscription_ids = itertools.count(1)
notifications: set[asyncio.Task[Message]] = set()


def reply(status: int, body: Any = None, **headers: str) -> Message:
    return sbi.message({":status": str(status), **headers}, body)


def problem(status: int, cause: str | None, headers: dict[str, str] | None = None) -> Message:
    body = {"status": status} | ({"cause": cause} if cause else {})
    head = {":status": str(status), "server": f"UDM-{INSTANCE_ID}", **(headers or {})}
    return sbi.message(head, body, "application/problem+json")


def is_authorized(request: Message, service: str) -> bool:
    """Whether the request has a token of the NRF for this service (TS 33.501 13.4.1.1.2)."""
    if not os.environ["SBILAB_TOKEN_KEY"]:
        return True
    key = jwk.JWK.from_pem(Path(os.environ["SBILAB_TOKEN_KEY"]).read_bytes())
    try:
        token = jwt.JWT(jwt=request.headers.get("authorization", "").removeprefix("Bearer "), key=key)
    except (ValueError, common.JWException):
        return False
    claims = common.json_decode(token.claims)
    return (claims["aud"] == "UDM" or INSTANCE_ID in claims["aud"]) and service in claims["scope"].split()


def handle(request: Message) -> Message:
    method = request.headers[":method"]
    path = urlsplit(request.headers[":path"]).path
    print(method, path)
    if path.count("/") < 3:
        return problem(400, "INVALID_API")
    service, _version, supi, *resource = path.split("/")[1:]
    if not is_authorized(request, service):
        return problem(401, None, {"www-authenticate": f'Bearer realm="{API_ROOT}/{service}"'})
    if supi not in SUBSCRIBERS:
        return problem(404, "USER_NOT_FOUND")
    match service, method, resource:
        case "nudm-uecm", "PUT", ["registrations", "amf-3gpp-access"]:
            return register(supi, path, request.json())
        case "nudm-uecm", "PATCH", ["registrations", "amf-3gpp-access"]:
            return reply(204) if registrations.pop(supi, None) else problem(404, "CONTEXT_NOT_FOUND")
        case "nudm-sdm", "GET", []:
            return reply(200, {"amData": AM_DATA})
        case "nudm-sdm", "GET", ["am-data"]:
            return reply(200, AM_DATA)
        case "nudm-sdm", "POST", ["sdm-subscriptions"]:
            number = str(next(subscription_ids))
            subscriptions.add(number)
            return reply(201, request.json() | {"subscriptionId": number}, location=f"{API_ROOT}{path}/{number}")
        case "nudm-sdm", "DELETE", ["sdm-subscriptions", number] if number in subscriptions:
            subscriptions.remove(number)
            return reply(204)
        case "nudm-sdm", "DELETE", ["sdm-subscriptions", _]:
            return problem(404, "SUBSCRIPTION_NOT_FOUND")
    return problem(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND")


def register(supi: str, path: str, registration: Any) -> Message:
    old = registrations.get(supi)
    registrations[supi] = registration
    if old is None:
        return reply(201, registration, location=f"{API_ROOT}{path}")
    if old["amfInstanceId"] != registration["amfInstanceId"]:
        task = asyncio.create_task(tell_old_amf(old["deregCallbackUri"]))
        notifications.add(task)
        task.add_done_callback(notifications.discard)
    return reply(200, registration)


async def tell_old_amf(uri: str) -> Message:
    """Sends a deregistration notification through the SCP (TS 29.503 5.3.2.3)."""
    target = urlsplit(uri)
    headers = AGENT | {"3gpp-sbi-target-apiroot": f"{target.scheme}://{target.netloc}"}
    headers["3gpp-sbi-callback"] = "Nudm_UECM_DeregistrationNotification"
    body = {"deregReason": "UE_INITIAL_REGISTRATION", "accessType": "3GPP_ACCESS"}
    return await sbi.request("POST", os.environ["SBILAB_SCP"] + target.path, sbi.message(headers, body))


def profile() -> dict[str, Any]:
    services = [
        {
            "serviceInstanceId": name,
            "serviceName": name,
            "versions": [{"apiVersionInUri": f"v{major}", "apiFullVersion": f"{major}.0.0"}],
            "scheme": urlsplit(API_ROOT).scheme,
            "nfServiceStatus": "REGISTERED",
            "ipEndPoints": [{"ipv4Address": HOST, "port": int(PORT)}],
        }
        for name, major in [("nudm-uecm", 1), ("nudm-sdm", 2)]
    ]
    identity = {"nfInstanceId": INSTANCE_ID, "nfType": "UDM", "nfStatus": "REGISTERED"}
    return identity | {"ipv4Addresses": [HOST], "nfServices": services}


async def send_heartbeats(seconds: int) -> None:
    patch = [{"op": "replace", "path": "/nfStatus", "value": "REGISTERED"}]
    while True:
        await asyncio.sleep(seconds / 2)
        await sbi.request("PATCH", PROFILE_URL, sbi.message(AGENT, patch, "application/json-patch+json"))


async def main() -> None:
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    server = await sbi.serve(HOST, int(PORT), handle)
    answer = await sbi.request("PUT", PROFILE_URL, sbi.message(AGENT, profile()))
    if answer.headers[":status"] not in ("200", "201"):
        raise SystemExit("the NRF has refused the profile")
    heartbeats = asyncio.create_task(send_heartbeats(answer.json()["heartBeatTimer"]))
    await stop.wait()
    heartbeats.cancel()
    await sbi.request("DELETE", PROFILE_URL, sbi.message(AGENT))
    server.close()


if __name__ == "__main__":
    asyncio.run(main())
