//! The values of elements that stand for one of the shared types.

use super::octets::{Malformed, Reader, put_value};
use crate::{
    ids::Snssai,
    qos::{Ambr, BitRate, SessionType},
};

/// TS 24.501 9.11.4.11.
pub(super) fn session_type_code(session_type: SessionType) -> u8 {
    match session_type {
        SessionType::Ipv4 => 1,
        SessionType::Ipv6 => 2,
        SessionType::Ipv4v6 => 3,
        SessionType::Unstructured => 4,
        SessionType::Ethernet => 5,
    }
}

/// The clause has every unused code read as IPv4v6.
pub(super) fn read_session_type(octet: u8) -> SessionType {
    match octet & 7 {
        1 => SessionType::Ipv4,
        2 => SessionType::Ipv6,
        4 => SessionType::Unstructured,
        5 => SessionType::Ethernet,
        _ => SessionType::Ipv4v6,
    }
}

/// Codes 4 to 6 are read as modes 1 to 3 (TS 24.501 9.11.4.16).
pub(super) fn read_ssc_mode(octet: u8) -> u8 {
    match octet & 7 {
        code @ 4..=6 => code - 3,
        code => code,
    }
}

const LAST_UNIT: u8 = 25;

/// Units start at 1 kbit/s, and go up in fours within each power of a thousand (TS 24.501 9.11.4.14).
fn bits_of_unit(unit: u8) -> u128 {
    let step = u32::from(unit.clamp(1, LAST_UNIT) - 1);
    1000_u128.pow(step / 5 + 1) * 4_u128.pow(step % 5)
}

/// A whole number of a plain unit if there is one, and else the nearest in the finest unit that fits.
fn rate_octets(BitRate(rate): BitRate) -> [u8; 3] {
    let rate = u128::from(rate);
    let count_in = |unit| u16::try_from((rate + bits_of_unit(unit) / 2) / bits_of_unit(unit)).ok();
    let is_exact = |&unit: &u8| rate > 0 && rate.is_multiple_of(bits_of_unit(unit));
    let plain_units = [21, 16, 11, 6, 1].into_iter().filter(is_exact);
    let fitting = plain_units.chain(1..=LAST_UNIT).find_map(|unit| Some((unit, count_in(unit)?)));
    let (unit, count) = fitting.unwrap_or((LAST_UNIT, u16::MAX));
    // A rate below the finest unit must not become no rate at all.
    let [high, low] = count.max(u16::from(rate > 0)).to_be_bytes();
    [unit, high, low]
}

pub(super) fn ambr_octets(ambr: Ambr) -> Vec<u8> {
    [rate_octets(ambr.downlink), rate_octets(ambr.uplink)].concat()
}

pub(super) fn read_ambr(value: &[u8]) -> Result<Ambr, Malformed> {
    let mut input = Reader(value);
    let mut read_rate = || {
        let [unit, high, low] = input.array()?;
        let bits = bits_of_unit(unit) * u128::from(u16::from_be_bytes([high, low]));
        Ok(BitRate(u64::try_from(bits).unwrap_or(u64::MAX)))
    };
    Ok(Ambr { downlink: read_rate()?, uplink: read_rate()? })
}

/// TS 24.501 9.11.2.8. A mapped slice can have a differentiator only if the serving one has one, so
/// that one then gets the value that stands for none.
pub(super) fn slice_octets(slice: Snssai, mapped: Option<Snssai>) -> Vec<u8> {
    let serving_sd = slice.sd().or(mapped.and_then(Snssai::sd).map(|_| 0xff_ffff));
    let mut out = Vec::new();
    for (sst, sd) in [(slice.sst(), serving_sd)].into_iter().chain(mapped.map(|mapped| (mapped.sst(), mapped.sd()))) {
        out.push(sst);
        out.extend(sd.iter().flat_map(|sd| sd.to_be_bytes().into_iter().skip(1)));
    }
    out
}

/// The serving network's slice, and the home network's that it is mapped to.
pub(super) fn read_slices(value: &[u8]) -> (Option<Snssai>, Option<Snssai>) {
    let read = |octets: &[u8]| match *octets {
        [sst] => Some(sst.into()),
        [sst, a, b, c] => Snssai::new(sst, Some(&format!("{a:02x}{b:02x}{c:02x}"))).ok(),
        _ => None,
    };
    let serving_length = if value.len() >= 4 { 4 } else { value.len().min(1) };
    let (serving, mapped) = value.split_at(serving_length);
    (read(serving), read(mapped))
}

pub(super) fn dnn_octets(dnn: &str) -> Vec<u8> {
    let mut out = Vec::new();
    dnn.split('.').for_each(|label| put_value(&mut out, label.as_bytes()));
    out
}

/// Early free5GC wrote the name with no length before it, which is then taken as it stands.
pub(super) fn read_dnn(value: &[u8]) -> String {
    let labels = Reader(value).all(Reader::value).unwrap_or_else(|_| vec![value]);
    String::from_utf8_lossy(&labels.join(&b'.')).into_owned()
}
