//! Header fields, each on a line as `name: value`. What is accepted can be sent, and is then stable.

#![no_main]

use http::{HeaderMap, HeaderName, HeaderValue};
use sbi_common::headers::*;

fn reencode<H: SbiHeader>(headers: &HeaderMap) {
    let Ok(Some(header)) = headers.typed::<H>() else { return };
    let sent = header.to_string();
    if sent.is_empty() {
        return;
    }
    assert!(header.to_value().is_some(), "no field can hold {sent:?}");
    let again = H::parse(&sent).unwrap_or_else(|error| panic!("{sent:?} is not accepted back: {error}"));
    assert_eq!(again.to_string(), sent);
}

macro_rules! reencode {
    ($headers:expr; $($header:ty)*) => { $(reencode::<$header>($headers);)* };
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut headers = HeaderMap::new();
    for line in input.split(|&byte| byte == b'\n') {
        let Some(colon) = line.iter().position(|&byte| byte == b':') else { continue };
        let (name, value) = (&line[..colon], line[colon + 1..].trim_ascii_start());
        let text = String::from_utf8_lossy(value);
        match explain(&String::from_utf8_lossy(name), &text) {
            Ok(explanation) => assert!(explanation.fields.iter().all(|field| !field.value.contains(char::is_control))),
            Err(error) => assert!(text.is_char_boundary(error.offset), "{error}"),
        }
        if let (Ok(name), Ok(value)) = (HeaderName::from_bytes(name), HeaderValue::from_bytes(value)) {
            check(&name, &value).ok();
            headers.append(name, value);
        }
    }
    for param in DiscoveryParam::all(&headers).unwrap_or_default() {
        param.to_field().ok();
    }
    reencode!(&headers;
        AccessScope AccessToken AlternateChfId Authorization Binding Callback ClientCredentials ConsumerInfo
        CorrelationInfo InterplmnPurpose Lci MaxForwardHops MaxRspTime MessagePriority NfPeerInfo
        NotifAcceptedEncoding NrfUri NrfUriCallback Oci OriginatingNetworkId OtherAccessScopes ProducerId
        RequestInfo ResponseInfo RetryInfo RoutingBinding SelectionInfo SenderTimestamp Server
        SourceNfClientCredentials TargetApiRoot TargetNfGroupId TargetNfId UserAgent Via
    );
});
