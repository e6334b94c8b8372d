"""Opens one PRINS message with jwcrypto, deriving its key as TS 33.501 13.2.4.4.1 says.

Reads a JSON object from standard input: `master` (hexadecimal), `flow` (such as
`parallel_request`), `ipx_key` (PEM) and `message`. Prints what the message holds, or
fails if any part of it does not verify.
"""

import base64
import hmac
import json
import sys

from jwcrypto import jwe, jwk, jws  # type: ignore[import-untyped,unused-ignore]

KEY_LENGTHS = {"A128GCM": 16, "A256GCM": 32}
SALT_LENGTH = 8


def decode(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def n32_kdf(master: bytes, context_id: str, label: str, length: int) -> bytes:
    """HKDF-Expand, of which one block of SHA-256 is enough for any key here."""
    info = f"N32{context_id}{label}".encode()
    return hmac.digest(master, info + b"\x01", "sha256")[:length]


def main() -> None:
    given = json.load(sys.stdin)
    master, flow = bytes.fromhex(given["master"]), given["flow"]
    data = given["message"]["reformattedData"]
    context_id = json.loads(decode(data["aad"]))["metaData"]["n32fContextId"]
    enc = json.loads(decode(data["protected"]))["enc"]

    key = n32_kdf(master, context_id, f"{flow}_key", KEY_LENGTHS[enc])
    encoded_key = base64.urlsafe_b64encode(key).decode().rstrip("=")
    encrypted = jwe.JWE(algs=["dir", enc])
    encrypted.deserialize(json.dumps(data), jwk.JWK(kty="oct", k=encoded_key))

    nonce = decode(data["iv"])
    salt = n32_kdf(master, context_id, f"{flow}_iv_salt", SALT_LENGTH)
    if nonce[:SALT_LENGTH] != salt:
        sys.exit("the nonce does not start with the flow's IV salt")

    ipx_key = jwk.JWK.from_pem(given["ipx_key"].encode())
    modifications = []
    for entry in given["message"]["modificationsBlock"]:
        signed = jws.JWS()
        signed.deserialize(json.dumps(entry), ipx_key, alg="ES256")
        modifications.append(json.loads(signed.payload))
        if modifications[-1]["tag"] != data["tag"]:
            sys.exit("the modifications do not bear the JWE's tag")

    opened = {
        "enc": enc,
        "sequence": int.from_bytes(nonce[SALT_LENGTH:], "big"),
        "plaintext": json.loads(encrypted.payload),
        "modifications": modifications,
    }
    json.dump(opened, sys.stdout)


if __name__ == "__main__":
    main()
