use std::io::Write;

use proptest::{prelude::*, test_runner::RngSeed};
use regex::Regex;
use sbilab_nfs::subscribers::{Ambr, OperatorKey, Secret};
use serde_json::{Value, json};

use super::*;

const K: &str = "00112233445566778899aabbccddeeff";
const OPC: &str = "ffeeddccbbaa99887766554433221100";

fn noted(bytes: &[u8], entry: &str) -> Result<(Vec<SubscriberRange>, String), FileError> {
    let mut notes = Vec::new();
    let entry = serde_saphyr::from_str(entry).unwrap();
    let ranges = read(Path::new("f"), bytes.to_vec(), "001-01".parse().unwrap(), &entry, &mut notes)?;
    Ok((ranges, notes.iter().map(|note| format!("{note}\n")).collect()))
}

fn sheet(text: &str) -> Result<Vec<SubscriberRange>, FileError> {
    noted(text.as_bytes(), "{}").map(|(ranges, _)| ranges)
}

/// The subscription of a table's only row.
fn row(header: &str, cells: &str) -> Result<Value, String> {
    let ranges = sheet(&format!("IMSI;{header}\n001010000000001;{cells}")).map_err(|error| error.cause)?;
    Ok(json!(ranges[0].subscription))
}

fn key(text: &str) -> Secret {
    text.parse().unwrap()
}

#[test]
fn the_ways_that_spreadsheets_save_a_table_all_read_alike() {
    let expected = sheet("imsi,roaming,dnns\n001010000000007,no,\"internet,iot\"\n001010000000008,,\n").unwrap();
    assert_eq!(expected[0].first.as_str(), "imsi-001010000000007");
    assert_eq!((expected[0].subscription.roaming, expected[1].subscription.roaming), (false, true));
    assert_eq!(expected[0].subscription.dnns[1].name, "iot");
    for text in [
        "Lab subscribers;;\n;;\nIMSI;Roaming;DNNs\nimsi-001010000000007;FALSE;internet,iot\n;;\n\n'001010000000008;;",
        "sep=;\nName; SUPI ;DNN;roaming;\nAda;\"=\"\"001010000000007\"\"\";internet iot;0;\nB\u{fffd};IMSI-001010000000008",
        "imsi\troaming\tdnns\n001010000000007\tNo\tinternet|iot\n# a remark\n001010000000008\t\t\n",
        "IMSI list\nueId,Roaming barred,APN\n001010000000007,yes,internet iot\n001010000000008\nTotal,1,\n,Sum:,2",
        " imsi | roaming | apn\n-----+-----+---\n 001010000000007 | f | internet,iot\n 001010000000008 | |\n(2 rows)",
    ] {
        assert_eq!(sheet(text).unwrap(), expected, "{text}");
    }
    assert_eq!(sheet("001010000000008\n").unwrap(), expected[1..]);
}

#[test]
fn the_usual_headings_are_read_and_the_others_named() {
    let text = format!(
        "Name,IMSI,Ki,OPc,APN,SST,SD,AMBR (Mbps),Roaming allowed,ICCID,\nA,001010000000001,{K},{OPC},iot,2,010203,20,no,,x"
    );
    let (ranges, notes) = noted(text.as_bytes(), "{home-routed: [iot, ims]}").unwrap();
    let expected = json!({
        "enabled": true, "roaming": false, "mps": false, "slices": ["2-010203"],
        "dnns": [{ "name": "iot", "home-routed": true }], "ambr-mbps": 20,
    });
    assert_eq!(json!(ranges[0].subscription), expected);
    assert_eq!((&ranges[0].keys.k, &ranges[0].keys.operator), (&Some(key(K)), &Some(OperatorKey::Opc(key(OPC)))));
    assert_eq!(notes, "f: ignored columns: \"Name\", \"ICCID\", \"column 11\"\n");
    assert!(!format!("{ranges:?} {}", json!(ranges)).contains(&K[..8]));
}

#[test]
fn any_column_that_bars_a_subscriber_is_obeyed() {
    for (header, cells) in
        [("Barred", "yes"), ("Status", "Suspended"), ("Active;Blocked", "no;no"), ("subscriber_status", "1")]
    {
        assert_eq!(row(header, cells).unwrap()["enabled"], false, "{header}");
    }
    assert_eq!(row("Roaming;No roaming", "allowed;yes").unwrap()["roaming"], false);
    let (_, notes) = noted(b"imsi,status\n001010000000001,tested\n001010000000002,new", "{}").unwrap();
    assert_eq!(notes, "f:2: \"status\" is ignored in this row and its like: \"tested\" is neither active nor barred\n");
}

#[test]
fn a_slice_is_read_in_each_usual_form() {
    for (header, cells) in [("slice", "02010203"), ("S-NSSAI", "2:010203"), ("SD;SST", "0x10203;URLLC")] {
        assert_eq!(row(header, cells).unwrap()["slices"], json!(["2-010203"]), "{cells}");
    }
    assert_eq!(row("SST;SD", "1,2;ffffff,1").unwrap()["slices"], json!(["1", "2-000001"]));
    assert!(row("SST;SD", "1;10203").unwrap_err().contains("010203 that has lost its zeros, or 0027db in decimal"));
    assert!(row("slice", "1010203").unwrap_err().contains("format the column as text"));
}

#[test]
fn a_bit_rate_keeps_its_direction_and_unit() {
    for cell in ["2000", "\"2,000\"", "2000.0", "2.00E+03", "2 Gbps", "2000000 kbit/s"] {
        assert_eq!(row("ambr", cell).unwrap()["ambr-mbps"], 2000, "{cell}");
    }
    let read = row("UL (kbps);ue_ambr_dl;Session AMBR [Mbit/s];5QI;DNN", "256;1,5;1;7;iot").unwrap();
    assert_eq!(read["ue-ambr"], json!({ "uplink": 256_000, "downlink": 1_500_000 }));
    assert_eq!(read["dnns"][0]["session-ambr"], json!(Ambr::of_mbps(1)));
    assert_eq!(read["dnns"][0]["five-qi"], 7);
    for (cell, cause) in
        [("2.000", "2000 or 2,"), ("200/20", "which way"), ("1000000000", "give the unit"), ("-1", "not a")]
    {
        assert!(row("ambr", cell).unwrap_err().contains(cause), "{cell}");
    }
}

#[test]
fn with_no_header_the_imsi_and_the_keys_are_found_by_their_form() {
    let (ranges, notes) = noted(format!("001010000000001 {K} {OPC}").as_bytes(), "{}").unwrap();
    assert_eq!(ranges[0].keys.operator, Some(OperatorKey::Opc(key(OPC))));
    assert!(notes.contains("taken for K and OPc"), "{notes}");
    let text = format!("# UEs, as for srsRAN\nue1,mil,001010000000001,{K},op,{OPC},8000");
    let (ranges, notes) = noted(text.as_bytes(), "{}").unwrap();
    assert_eq!((&ranges[0].keys.k, &ranges[0].keys.operator), (&Some(key(K)), &Some(OperatorKey::Op(key(OPC)))));
    assert_eq!(notes, "f: ignored columns: \"column 1\", \"column 2\", \"column 7\"\n");
    assert!(sheet("001010000000001,no").unwrap_err().cause.contains("add a header"));
}

#[test]
fn a_bad_row_is_refused_by_number_and_cause() {
    for (row, cause) in [
        ("1.01E+12;", "rounded this IMSI to 1.01E+12"),
        ("1,01E+12;", "rounded"),
        ("1010000000002;", "lost the leading zeros of 001-01"),
        ("1010000000002.0;", "made the number"),
        ("999700000000001;", "not an IMSI of 001-01"),
        ("001010000000001;", "also in row 3"),
        ("001010000000002;perhaps", "neither yes nor no"),
        ("001010000000002;no;ims", "beyond the last column"),
        (";no", "no IMSI"),
        ("#REF!;no", "is not an IMSI"),
        (&format!("001010000000002;{K}"), "\"(a key)\" is neither"),
    ] {
        let error = sheet(&format!("Title\nimsi;roaming\n001010000000001;yes\n\n{row}\n")).unwrap_err();
        assert!(error.line == Some(5) && error.cause.contains(cause), "{row}: {error}");
    }
}

#[test]
fn a_misspelt_heading_is_not_passed_over() {
    let error = sheet("imsi,romaing\n001010000000001,no\n").unwrap_err();
    assert_eq!(error.to_string(), "f:1: unknown column `romaing`; did you mean `roaming`?");
}

#[test]
fn a_workbook_gives_its_one_sheet_of_subscribers_or_the_one_that_is_named() {
    // Its first sheet is a note. The second has a title, and an IMSI that is a number.
    let workbook = include_bytes!("../../../tests/fixtures/subscribers.xlsx");
    assert!(noted(workbook, "{}").unwrap_err().cause.contains("\"Home\" and \"Visited\" both have IMSIs"));
    let expected = sheet("imsi,roaming,ambr\n001010000000001,no,2.1250\n001010000000002,yes,2000").unwrap();
    let (ranges, notes) = noted(workbook, "{sheet: Home}").unwrap();
    assert_eq!(ranges, expected);
    assert_eq!(notes, "f:7: this row is taken for a total, and passed over\n");
    assert!(noted(workbook, "{sheet: home}").unwrap_err().cause.contains("did you mean `Home`?"));
    assert!(noted(&workbook[..900], "{}").unwrap_err().cause.contains("is no xlsx workbook"));
}

/// What the documents of both cores below stand for.
fn check_subscriber(bytes: &[u8]) -> String {
    let (ranges, notes) = noted(bytes, "{}").unwrap_or_else(|error| panic!("{error}: {}", bytes.escape_ascii()));
    let expected = json!({
        "enabled": true, "roaming": false, "mps": false, "slices": ["2-00000a", "1"],
        "dnns": [
            { "name": "internet", "home-routed": false, "slices": ["1"] },
            { "name": "iot.example", "home-routed": true, "slices": ["2-00000a"], "five-qi": 7,
              "session-ambr": { "uplink": 256_000, "downlink": 20_000_000 } },
        ],
        "ambr-mbps": 2000, "ue-ambr": { "uplink": 1_000_000_000, "downlink": 2_000_000_000 },
    });
    assert_eq!((ranges.len(), json!(ranges[0].subscription)), (1, expected), "{}", bytes.escape_ascii());
    assert_eq!((&ranges[0].keys.k, &ranges[0].keys.operator), (&Some(key(K)), &Some(OperatorKey::Op(key(OPC)))));
    notes
}

fn open5gs_subscriber() -> Value {
    let rates = |up, up_unit, down, down_unit| json!({ "uplink": { "value": up, "unit": up_unit }, "downlink": { "value": down, "unit": down_unit } });
    json!({
        "imsi": "001010000000001", "msisdn": [], "__v": 0,
        "security": { "k": K, "op": OPC, "opc": null, "sqn": 97 },
        "ambr": rates(1, 3, 2, 3), "subscriber_status": 1, "operator_determined_barring": 1,
        "slice": [
            { "sst": 1, "default_indicator": false, "session": [{ "name": "internet", "type": 3 }] },
            { "sst": 2, "sd": "a", "default_indicator": true, "session": [
                { "name": "iot.example", "qos": { "index": 7 }, "ambr": rates(256, 1, 20, 2), "lbo_roaming_allowed": false },
            ] },
        ],
    })
}

fn bson_of(value: &Value) -> Vec<u8> {
    let members: Vec<(String, &Value)> = match value {
        Value::Array(items) => items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect(),
        object => object.as_object().unwrap().iter().map(|(name, member)| (name.clone(), member)).collect(),
    };
    let sized = |bytes: &[u8], extra: usize| [&((bytes.len() + extra) as u32).to_le_bytes(), bytes, &[0]].concat();
    let mut elements = Vec::new();
    for (name, member) in members {
        let (kind, bytes) = match member {
            Value::String(text) => (2, sized(text.as_bytes(), 1)),
            Value::Object(_) => (3, bson_of(member)),
            Value::Array(_) => (4, bson_of(member)),
            Value::Bool(flag) => (8, vec![u8::from(*flag)]),
            Value::Null => (10, Vec::new()),
            Value::Number(number) => (1, number.as_f64().unwrap().to_le_bytes().to_vec()),
        };
        elements.extend([&[kind], name.as_bytes(), &[0], &bytes].concat());
    }
    sized(&elements, 5)
}

#[test]
fn open5gs_subscribers_are_read_as_each_of_its_tools_writes_them() {
    let subscriber = open5gs_subscriber();
    let line = subscriber.to_string();
    assert_eq!(check_subscriber(line.as_bytes()), "f: ignored fields: \"security.sqn\", \"slice.session.type\"\n");
    let rewritten = |pattern, by| Regex::new(pattern).unwrap().replace_all(&line, by).into_owned();
    let cell = |name: &str| format!("\"{}\"", subscriber[name].to_string().replace('"', "\"\""));
    for text in [
        format!("{:#}", json!([subscriber])),
        json!({ "subscribers": [subscriber] }).to_string(),
        rewritten(r":(\d+)", r#":{"$$numberInt":"$1"}"#),
        format!("MongoDB shell version v4.4\n{}\nbye\n", rewritten(r":(\d+)", " : NumberLong($1)")),
        format!("[\n  {},\n]", rewritten(r#""(\w+)":"#, "$1: ").replace('"', "'").replace("97", "Long('97')")),
        format!(
            "imsi,security.k,security.op,ambr,slice,subscriber_status,operator_determined_barring\n\
             001010000000001,{K},{OPC},{},{},1,1",
            cell("ambr"),
            cell("slice")
        ),
    ] {
        check_subscriber(text.as_bytes());
    }
    let dump = bson_of(&subscriber);
    check_subscriber(&dump);
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let header = bson_of(&json!({ "collection": "subscribers" }));
    archive.write_all(&[b"\x6d\xe2\x99\x81", &header[..], &dump, b"\xff\xff\xff\xff"].concat()).unwrap();
    check_subscriber(&archive.finish().unwrap());
}

#[test]
fn free5gc_subscribers_are_read_from_its_web_console_and_from_its_collections() {
    let slice = json!({ "sst": 2, "sd": "00000a" });
    let access = json!({
        "subscribedUeAmbr": { "uplink": "1 Gbps", "downlink": "2 Gbps" }, "odbPacketServices": "ROAMER_ACCESS_HPLMN_AP",
        "nssai": { "defaultSingleNssais": [slice], "singleNssais": [{ "sst": 1, "sd": "" }] },
    });
    let iot = json!({ "5gQosProfile": { "5qi": 7 }, "sessionAmbr": { "uplink": "256 Kbps", "downlink": "20 Mbps" } });
    let internet = json!({ "singleNssai": { "sst": 1 }, "dnnConfigurations": { "internet": {} } });
    let iot = json!({ "singleNssai": slice, "dnnConfigurations": { "iot_example": iot } });
    let infos = json!({ "dnnInfos": [{ "dnn": "iot.example", "lboRoamingAllowed": false }] });
    let selection = json!({ "subscribedSnssaiInfos": { "0200000a": infos } });
    let keys = json!({
        "permanentKey": { "permanentKeyValue": K }, "milenage": { "op": { "opValue": OPC } }, "opc": { "opcValue": "" },
    });
    let whole = json!({
        "plmnID": "00101", "ueId": "imsi-001010000000001", "AuthenticationSubscription": keys,
        "AccessAndMobilitySubscriptionData": access, "SessionManagementSubscriptionData": [internet, iot],
        "SmfSelectionSubscriptionData": selection, "FlowRules": [{ "qosRef": 1 }],
    });
    assert_eq!(check_subscriber(format!("{whole:#}").as_bytes()), "f: ignored fields: \"FlowRules\"\n");
    let collections = [internet, iot, selection, keys, access].map(|mut section| {
        section["ueId"] = whole["ueId"].clone();
        section.to_string()
    });
    assert_eq!(check_subscriber(collections.join("\n").as_bytes()), "");
}

#[test]
fn an_export_that_is_not_whole_is_refused_on_its_line() {
    let line = open5gs_subscriber().to_string();
    for (text, expected) in [
        (format!("[\n{line},\n"), "f:3: the file is cut off"),
        (format!("{line}\nType \"it\" for more"), "f:2: the shell printed only the first"),
        (format!("{line}\n{line}"), "f:2: imsi-001010000000001 is also in the document on line 1"),
        ("[\n{ imsi: '001010000000001',\n slice: [ [Object] ] }]".to_owned(), "f:3: the shell left out"),
        ("{\n\"imsi\" \"1\"}".to_owned(), "f:2: not JSON: expected `:`"),
        (line.replace(K, &K[1..]), "f:1: security.k: a key is 32 hexadecimal digits"),
        ("{\"name\": 1}".to_owned(), "f:1: this document has neither"),
    ] {
        let error = sheet(&text).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_table_gives_only_the_networks_subscribers_or_an_error(
        header in "(imsi,slices,roaming|imsi,sst,sd,ambr|imsi,slice.0.sst,slice.0)?",
        body in "((00101[0-9]{0,11})?([,;\"\n'=é.]|no|1-00000a|imsi-){0,4}){0,6}",
    ) {
        for range in sheet(&format!("{header}\n{body}")).unwrap_or_default() {
            prop_assert!(range.first.as_str().starts_with("imsi-00101"));
        }
    }

    #[test]
    fn a_damaged_export_gives_one_subscriber_or_an_error(is_dump: bool, at: prop::sample::Index, byte: u8, is_cut: bool) {
        let subscriber = open5gs_subscriber();
        let mut bytes = if is_dump { bson_of(&subscriber) } else { subscriber.to_string().into_bytes() };
        let at = at.index(bytes.len());
        bytes[at] = byte;
        if is_cut {
            bytes.truncate(at);
        }
        if let Ok((ranges, _)) = noted(&bytes, "{}") {
            prop_assert!(!is_cut && ranges.len() == 1);
        }
    }
}
