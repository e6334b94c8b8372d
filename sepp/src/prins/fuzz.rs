//! A way in for fuzzers, which cannot forge a JWE tag and so would never get past it.

use sbi_common::{Response, message};

use super::{
    EncryptionPolicy, Envelope, IpxKey, IpxProvider, KnownIpxs, MASTER_LEN, Modifications, PublicKey, Role,
    SecurityContext, with_received,
};
use super::{keys::Sequences, mapping::Operation};
use crate::{
    json::Json,
    policy::{Ie, N32Policy, Suite},
};

const IPX: &str = "ipx.example";

/// Puts `input` through the opening and rebuilding of PRINS messages in three ways: as an n32f-process
/// body; as up to three lines that hold the `aad`, the plaintext and an IPX's patch of a message that is
/// then properly protected; and as an NF's JSON content. Says whether the second gave a request.
///
/// # Panics
///
/// If JSON content does not come back from protection as it was.
#[doc(hidden)]
pub fn fuzz_prins(input: &[u8]) -> bool {
    let session = |role| {
        SecurityContext::new(
            &[1; MASTER_LEN],
            role,
            Suite::A128Gcm,
            "0".repeat(16),
            "0".repeat(16),
            Sequences::default(),
        )
    };
    let (Ok(sender), Ok(receiver)) = (session(Role::Initiator), session(Role::Responder)) else { return false };
    let direct = KnownIpxs { own: None, came_by_own: false, theirs: &[] };
    let _ = with_received(input, |received| receiver.open_request(received, direct));

    let mut response = Response::new(input.to_vec().into());
    response.headers_mut().insert(http::header::CONTENT_TYPE, message::JSON);
    if let Ok(protected) = receiver.protect_response(
        &response,
        &Operation::default(),
        "1",
        None,
        &EncryptionPolicy::new(&N32Policy::default()),
    ) {
        let opened = with_received(&protected.body, |received| sender.open_response(received, "1", direct));
        let meaning = |body: &[u8]| Json::parse(body).map_or_else(|_| body.to_vec(), |json| json.to_text().into());
        assert_eq!(opened.map(|opened| meaning(opened.message.body())), Ok(meaning(input)));
    }
    open_lines(input, &sender, &receiver).is_some()
}

fn open_lines(input: &[u8], sender: &SecurityContext, receiver: &SecurityContext) -> Option<()> {
    let mut lines = str::from_utf8(input).ok()?.splitn(3, '\n');
    let body = sender.seal_request(lines.next()?, lines.next().unwrap_or_default())?;
    let (mut envelope, _) = Envelope::parse(body.as_bytes()).ok()?;
    let mut ipx = None;
    if let Some(patch) = lines.next() {
        let operations = serde_json::from_str(patch).ok()?;
        let key = IpxKey::generate()?;
        Modifications::append(&mut envelope, IPX, &key, operations)?;
        let may_modify = vec![Ie::Header("*".to_owned()), Ie::Body("/*".to_owned())];
        ipx = Some(IpxProvider { id: IPX.to_owned(), keys: [PublicKey::parse(&key.public_pem())?].into(), may_modify });
    }
    let ipxs = KnownIpxs { own: ipx.as_ref(), came_by_own: true, theirs: &[] };
    with_received(&serde_json::to_vec(&envelope).ok()?, |received| receiver.open_request(received, ipxs)).ok().map(drop)
}
