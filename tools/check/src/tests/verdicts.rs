//! What the check makes of sound nodes, and of addresses with no node at them.

use std::time::Duration;

use sbi_common::ids::NfType;
use tokio::{io::AsyncWriteExt, net::TcpListener};
use tokio_util::sync::CancellationToken;

use super::{
    nodes::{Nodes, home, presenting, run},
    proxy::{Fault, interpose, loopback},
};
use crate::{Options, Role, Target, check, exchange::reply, mock::Mock};

/// Passes with at least `passed` cases and no more than `skipped` left out, even on a busy machine.
async fn expect_success(mut options: Options, passed: usize, skipped: usize) {
    options.timeout = Duration::from_secs(30);
    let report = run(options).await;
    assert!(report.is_success() && report.left_behind.is_empty(), "{report}");
    assert!(report.passed >= passed && report.skipped <= skipped, "{report}");
}

#[tokio::test]
async fn our_nrf_passes_and_is_left_empty() {
    let mut nodes = Nodes::new();
    expect_success(Options::new(Role::Nrf, nodes.nrf(false).await), 50, 0).await;
    assert_eq!(nodes.registry_size().await, (0, 0));
}

#[tokio::test]
async fn our_nrf_passes_under_mutual_tls_with_a_ca_or_with_one_certificate() {
    let mut nodes = Nodes::new();
    let options = Options::new(Role::Nrf, nodes.nrf(true).await);
    let mut with_ca = options.clone();
    with_ca.authority = Some((nodes.folder.path().to_owned(), home()));
    expect_success(with_ca, 50, 0).await;
    // The cases about an SMF, an AMF, a custom type or two NFs at once cannot run.
    expect_success(presenting(options, nodes.certify("udm.invalid", NfType::UDM)), 50, 7).await;
    assert_eq!(nodes.registry_size().await, (0, 0));
}

#[tokio::test]
async fn our_scp_passes_with_a_mock_nrf_and_under_mutual_tls_with_its_own() {
    for tls in [false, true] {
        let mut nodes = Nodes::new();
        let nrf = nodes.nrf(tls).await;
        let mut options = Options::new(Role::Scp, nodes.scp(&nrf).await);
        options.nrf = tls.then_some(nrf);
        options.authority = tls.then(|| (nodes.folder.path().to_owned(), home()));
        expect_success(options, 40, 0).await;
    }
}

#[tokio::test]
async fn our_sepp_and_our_producer_pass() {
    let mut nodes = Nodes::new();
    expect_success(nodes.sepp().await, 15, 0).await;
    expect_success(nodes.producer().await, 15, 1).await;
}

#[tokio::test]
async fn a_stop_skips_the_rest_and_still_removes_what_was_registered() {
    let mut nodes = Nodes::new();
    let mut options = Options::new(Role::Nrf, nodes.nrf(false).await);
    options.only = vec!["subscribe.expiry".to_owned(), "token".to_owned()];
    let stop = CancellationToken::new();
    let stopping = async {
        while nodes.registry_size().await == (0, 0) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        // By now the subscription's answer has been read, and the case waits for it to expire.
        tokio::time::sleep(Duration::from_millis(500)).await;
        stop.cancel();
    };
    let (report, ()) = tokio::join!(check(options, stop.clone(), |_, _, _| {}), stopping);
    let report = report.unwrap();
    assert!(!report.is_success() && report.failed == 0 && report.skipped > 1, "{report}");
    assert_eq!(nodes.registry_size().await, (0, 0));
}

#[tokio::test]
async fn a_node_that_turns_everything_away_does_not_pass() {
    let node = Mock::start(&loopback(), async |_| reply(403, &[], None)).await.unwrap();
    let mut options = Options::new(Role::Nrf, Target::new(node.url.parse().unwrap()));
    options.only = vec!["register.created".to_owned(), "http2".to_owned()];
    let report = run(options).await;
    assert_eq!((report.failed, report.is_success()), (0, false), "{report}");
    assert!(report.junit().contains("<error message=\"register.created could not run"));
}

#[tokio::test]
async fn a_failure_has_the_request_and_the_answer_but_no_token_and_no_control_character() {
    let mut nodes = Nodes::new();
    let options = Options::new(Role::Nrf, nodes.nrf(false).await);
    let (mut options, _proxy) = interpose(Fault::Says("nfStatus", "</failure>\u{1b}[2J"), options).await;
    options.only = vec!["register.representation".to_owned()];
    options.headers.insert("authorization", "Bearer secret".parse().unwrap());
    let report = run(options).await;
    for text in [report.to_string(), report.junit()] {
        assert!(
            text.contains("PUT http://127.0.0.1") && text.contains("201 Created") && text.contains("expected"),
            "{text}"
        );
        assert!(!text.contains("secret") && !text.contains('\u{1b}'), "{text}");
    }
    assert_eq!(report.junit().matches("</failure>").count(), 1);
}

#[tokio::test]
async fn a_target_that_cannot_be_checked_gets_one_line() {
    let mut nodes = Nodes::new();
    let http1 = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let http1_root = format!("http://{}", http1.local_addr().unwrap()).parse().unwrap();
    let _server = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(async move {
        let (mut stream, _) = http1.accept().await.unwrap();
        stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n").await.unwrap();
        std::future::pending::<()>().await;
    }));
    let secure = nodes.nrf(true).await;
    let stranger = Nodes::new().certify("amf.invalid", NfType::AMF);
    let mut misspelt = Options::new(Role::Nrf, secure.clone());
    misspelt.skip = vec!["filtre".to_owned()];
    for (options, words) in [
        (Options::new(Role::Nrf, Target::new(nodes.closed("http"))), "cannot connect to http://127.0.0.1"),
        (Options::new(Role::Scp, Target::new(http1_root)), "is no HTTP/2 server"),
        (Options::new(Role::Nrf, secure.clone()), "needs a certificate"),
        (presenting(Options::new(Role::Nrf, secure), stranger), "TLS with https://127.0.0.1"),
        (misspelt, "no case or group is called filtre"),
    ] {
        let error = check(options, CancellationToken::new(), |_, _, _| {}).await.unwrap_err().to_string();
        assert!(error.contains(words) && !error.contains('\n'), "{error}");
    }
}

#[tokio::test]
async fn the_certificate_of_a_registered_nf_is_refused() {
    let mut nodes = Nodes::new();
    let nrf = nodes.nrf(true).await;
    nodes.scp(&nrf).await;
    while nodes.registry_size().await.0 == 0 {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let options =
        presenting(Options::new(Role::Nrf, nrf), nodes.certify(&format!("scp.{}", home().domain()), NfType::SCP));
    let error = check(options, CancellationToken::new(), |_, _, _| {}).await.unwrap_err();
    assert!(error.to_string().contains("which is registered"), "{error}");
}
