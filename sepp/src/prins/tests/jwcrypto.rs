//! Our JWE and JWS, opened by a library that shares no code with us.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use super::{modified::Ipx, *};

/// What the script makes of a message, or its complaint.
fn oracle(body: &[u8], flow: &str, ipx: &Ipx) -> Result<Value, String> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/oracles/open_prins.py");
    let master: String = MASTER.iter().map(|byte| format!("{byte:02x}")).collect();
    let message: Value = serde_json::from_slice(body).unwrap();
    let input = json!({ "master": master, "flow": flow, "ipx_key": ipx.key.public_pem(), "message": message });
    let mut python = Command::new("python3");
    python.args(["-B", script]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = python.spawn().expect("python3 is needed");
    child.stdin.take().unwrap().write_all(input.to_string().as_bytes()).ok();
    let output = child.wait_with_output().unwrap();
    serde_json::from_slice(&output.stdout).map_err(|_| String::from_utf8_lossy(&output.stderr).into_owned())
}

#[test]
#[ignore = "needs python3 with jwcrypto"]
fn jwcrypto_opens_our_jwe_and_verifies_our_jws() {
    let (ipx, original) = (Ipx::new("ipx.example", &[]), json_request(&json!({"supi": SUPI, "dnn": "internet"})));
    let operations = json!([{"op": "replace", "path": "/payload/1/value", "value": "ims"}]);
    for suite in [Suite::A128Gcm, Suite::A256Gcm] {
        let Pair { initiator, responder, encryption } = Pair::new(suite, &N32Policy::default());
        let response = message::json(StatusCode::OK, &json!({ "supi": SUPI }));
        for (sequence, flow, protected) in [
            (0, "parallel_request", initiator.protect_request(&original, &Operation::default(), None, &encryption)),
            (1, "parallel_request", initiator.protect_request(&original, &Operation::default(), None, &encryption)),
            (
                0,
                "parallel_response",
                responder.protect_response(&response, &Operation::default(), "1", None, &encryption),
            ),
            (0, "reverse_request", responder.protect_request(&original, &Operation::default(), None, &encryption)),
            (
                0,
                "reverse_response",
                initiator.protect_response(&response, &Operation::default(), "1", None, &encryption),
            ),
        ] {
            let opened = oracle(&ipx.sign(&protected.unwrap().body, operations.clone()), flow, &ipx).unwrap();
            assert_eq!(opened["plaintext"], json!({ "dataToEncrypt": [SUPI] }));
            assert_eq!((&opened["enc"], &opened["sequence"]), (&json!(suite.name()), &json!(sequence)));
            assert_eq!(opened["modifications"][0]["operations"], operations);
        }
    }

    let signed = ipx.sign(&pair().protect(&original).body, operations);
    assert!(oracle(&signed, "reverse_request", &ipx).unwrap_err().contains("InvalidJWEData"));
    assert!(oracle(&signed, "parallel_request", &Ipx::new("x", &[])).unwrap_err().contains("InvalidJWSSignature"));
}
