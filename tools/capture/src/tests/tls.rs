//! rustls makes the traffic, so the decryption is checked against another implementation.

use std::{
    io::Write,
    sync::{Arc, Mutex},
};

use rustls::{
    ClientConfig, ClientConnection, Connection, RootCertStore, ServerConfig, ServerConnection, SupportedCipherSuite,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::PrivateKeyDer,
};

use super::rig::*;
use crate::{Error, Reader};

#[derive(Debug, Default)]
struct KeyLog(Mutex<String>);

impl rustls::KeyLog for KeyLog {
    fn log(&self, label: &str, client_random: &[u8], secret: &[u8]) {
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        *self.0.lock().unwrap() += &format!("{label} {} {}\r\n", hex(client_random), hex(secret));
    }
}

fn clear() -> Network {
    traffic("10.0.0.1", "10.0.0.2:443")
}

/// The same traffic under TLS, and its key log. TLS 1.3 changes its keys half way.
fn encrypted(suite: SupportedCipherSuite) -> (Network, String) {
    let provider = Arc::new(CryptoProvider { cipher_suites: vec![suite], ..aws_lc_rs::default_provider() });
    let certified = rcgen::generate_simple_self_signed(["smf".to_owned()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(certified.signing_key.serialize_der().into());
    let mut roots = RootCertStore::empty();
    roots.add(certified.cert.der().clone()).unwrap();
    let server =
        ServerConfig::builder_with_provider(provider.clone()).with_protocol_versions(&[suite.version()]).unwrap();
    let server = server.with_no_client_auth().with_single_cert(vec![certified.cert.der().clone()], key).unwrap();
    let client = ClientConfig::builder_with_provider(provider).with_protocol_versions(&[suite.version()]).unwrap();
    let mut client = client.with_root_certificates(roots).with_no_client_auth();
    let key_log = Arc::new(KeyLog::default());
    client.key_log = key_log.clone();
    let mut ends: [Connection; 2] = [
        ClientConnection::new(client.into(), "smf".try_into().unwrap()).unwrap().into(),
        ServerConnection::new(server.into()).unwrap().into(),
    ];

    let mut network = Network::default();
    let id = network.connect("10.0.0.1", "10.0.0.2:443");
    let mut flush = |ends: &mut [Connection; 2]| {
        while let Some(side) = ends.iter().position(|end| end.wants_write()) {
            let mut bytes = Vec::new();
            ends[side].write_tls(&mut bytes).unwrap();
            network.send(id, side, &bytes);
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                ends[1 - side].read_tls(&mut rest).unwrap();
                ends[1 - side].process_new_packets().unwrap();
                std::io::copy(&mut ends[1 - side].reader(), &mut std::io::sink()).ok();
            }
        }
    };
    flush(&mut ends);
    for (index, packet) in clear().packets.iter().enumerate() {
        let side = usize::from(packet.from.port() == 443);
        if index == 50 && suite.tls13().is_some() {
            ends[side].refresh_traffic_keys().unwrap();
        }
        ends[side].writer().write_all(&packet.payload).unwrap();
        flush(&mut ends);
    }
    let key_log = key_log.0.lock().unwrap().clone();
    (network, key_log)
}

fn suites() -> impl Iterator<Item = SupportedCipherSuite> {
    aws_lc_rs::ALL_CIPHER_SUITES.iter().copied().filter(|suite| !format!("{suite:?}").contains("RSA"))
}

fn with_keys(key_log: &str, file: &[u8]) -> Result<Read, Error> {
    try_read(Reader::new().key_log(key_log.as_bytes())?, file)
}

#[test]
fn each_suite_opens_with_a_key_log_or_with_secrets_anywhere_in_the_file() {
    let expected = messages(&read(&clear().file()).hops);
    assert_eq!(suites().count(), 6);
    for suite in suites() {
        let (network, key_log) = encrypted(suite);
        assert_eq!(messages(&with_keys(&key_log, &network.file()).unwrap().hops), expected, "{suite:?}");
        let secrets = block(10, &[b"TLSK", &(key_log.len() as u32).to_be_bytes(), key_log.as_bytes()].concat());
        assert_eq!(messages(&read(&[pcapng(&network.packets), secrets].concat()).hops), expected, "{suite:?}");
    }
}

#[test]
fn decryption_goes_on_after_records_were_missed() {
    let expected = read(&clear().file()).hops;
    for suite in suites() {
        let (mut network, key_log) = encrypted(suite);
        network.packets.drain(20..28);
        let hops = with_keys(&key_log, &network.file()).unwrap().hops;
        let last = hops.last().unwrap();
        assert_eq!(
            (&last.request.body, &last.response.body),
            (&expected[19].request.body, &expected[19].response.body)
        );
    }
}

#[test]
fn connections_that_stay_closed_are_counted_by_the_reason() {
    let suite = suites().next().unwrap();
    let (network, key_log) = encrypted(suite);
    let (_, others) = encrypted(suite);
    let wrong: String = key_log.lines().map(|line| format!("{}{}\n", &line[..line.len() - 8], "00000000")).collect();
    for (key_log, packets, reason) in [
        (&others, &network.packets[..], "with no key (give --keylog FILE)"),
        (&key_log, &network.packets[20..], "begun before the capture"),
        (&wrong, &network.packets[..], "with a wrong key"),
    ] {
        let refusal = with_keys(key_log, &file(packets)).err().unwrap().to_string();
        assert!(refusal.ends_with(&format!("1 TLS connection stayed closed: 1 {reason}.")), "{refusal}");
    }
    assert!(matches!(with_keys("-----BEGIN PRIVATE KEY-----", &network.file()), Err(Error::NoSecrets)));
}
