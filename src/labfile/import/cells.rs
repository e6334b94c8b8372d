//! Single values, as people and their tools write them.

use sbi_common::ids::Snssai;

use crate::files::{parse_number, parse_whole};

const MBPS: u64 = 1_000_000;

/// In lower case and with only its letters and digits.
pub(super) fn plain(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

/// The items of a list.
pub(super) fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split([' ', ',', ';', '|', '\n']).filter(|word| !word.is_empty())
}

pub(super) fn yes_or_no(cell: &str) -> Option<bool> {
    match cell.to_lowercase().as_str() {
        "yes" | "y" | "true" | "t" | "on" | "1" | "1.0" | "1,0" | "x" | "✓" | "✔" => Some(true),
        "no" | "n" | "false" | "f" | "off" | "0" | "0.0" | "0,0" => Some(false),
        // What a spreadsheet writes for TRUE and FALSE in other languages, and what people type there.
        "wahr" | "ja" | "vrai" | "oui" | "verdadero" | "sí" | "si" => Some(true),
        "falsch" | "nein" | "faux" | "non" | "falso" => Some(false),
        _ => None,
    }
}

/// Whether a word such as `active` or `barred` lets a subscriber in.
pub(super) fn standing(cell: &str) -> Option<bool> {
    match plain(cell).as_str() {
        "allowed" | "permitted" | "enabled" | "active" | "activated" | "granted" | "servicegranted" => Some(true),
        "notallowed" | "barred" | "blocked" | "denied" | "forbidden" | "disabled" | "inactive" => Some(false),
        "deactivated" | "suspended" | "terminated" | "operatordeterminedbarring" => Some(false),
        _ => None,
    }
}

pub(super) fn switch(cell: &str) -> Result<bool, String> {
    yes_or_no(cell).ok_or_else(|| format!("{cell:?} is neither yes nor no"))
}

/// The bit/s of a unit such as `Mbps` or `kbit/s`, in its [`plain`] form.
pub(super) fn rate_unit(plain: &str) -> Option<u64> {
    let (factor, rest) = match plain.split_at_checked(1)? {
        ("k", rest) => (1_000, rest),
        ("m", rest) => (MBPS, rest),
        ("g", rest) => (1_000 * MBPS, rest),
        ("t", rest) => (MBPS * MBPS, rest),
        _ => (1, plain),
    };
    ["bps", "bs", "bit", "bits", "bitss", "bitsec"].contains(&rest).then_some(factor)
}

/// A bit rate in bit/s. Its own unit counts above its column's, and with neither it is in Mbit/s.
pub(super) fn bit_rate(cell: &str, column_unit: Option<u64>) -> Result<u64, String> {
    let end = cell.find(|c: char| c.is_alphabetic() && !matches!(c, 'e' | 'E')).unwrap_or(cell.len());
    let (number, unit) = cell.split_at(end);
    let not_a_rate = || format!("{cell:?} is not a bit rate, such as 200 or 1.5 Gbps");
    let unit = match unit {
        "" => column_unit,
        _ if unit.ends_with("B/s") => return Err(format!("{cell:?} may be in bytes; write it in Mbit/s")),
        _ => Some(rate_unit(&plain(unit)).ok_or_else(not_a_rate)?),
    };
    if number.contains('/') {
        return Err(format!("{cell:?} does not say which way each rate goes; use the columns AMBR UL and AMBR DL"));
    }
    let value = parse_number(number)?;
    if unit.is_none() && value > f64::from(u16::MAX) {
        return Err(format!("{cell} would be in Mbit/s; give the unit, in the cell or as in `AMBR (bps)`"));
    }
    let rate = (value * unit.unwrap_or(MBPS) as f64).round();
    // NGAP's BitRate goes no higher (TS 38.413 9.3.1.4).
    if rate > 4e12 {
        return Err(format!("{cell:?} is {} Tbit/s, and the most is 4", rate / 1e12));
    }
    Ok(rate as u64)
}

pub(super) fn five_qi(cell: &str) -> Result<u8, String> {
    parse_whole(cell).map_err(|_| format!("{cell:?} is not a 5QI, from 0 to 255"))
}

/// A slice type by its number, or by its name in TS 23.501 5.15.2.2.
pub(super) fn sst(cell: &str) -> Result<u8, String> {
    match plain(cell).as_str() {
        "embb" => Ok(1),
        "urllc" => Ok(2),
        "miot" | "mmtc" => Ok(3),
        "v2x" => Ok(4),
        _ => parse_whole(cell).map_err(|_| format!("{cell:?} is not a slice type, from 0 to 255")),
    }
}

/// A slice whose differentiator is known to be hexadecimal, with or without its leading zeros.
pub(super) fn slice_of_hex(sst: u8, sd: &str) -> Result<Snssai, String> {
    let digits = format!("{:0>6}", sd.trim_start_matches("0x").trim_start_matches("0X"));
    Snssai::new(sst, Some(&digits))
        .map_err(|_| format!("{sd:?} is not a slice differentiator (six hexadecimal digits)"))
}

/// A slice from its two parts in a table, where a number may be decimal or may have lost its zeros.
pub(super) fn slice_of_parts(sst: u8, sd: &str) -> Result<Snssai, String> {
    let sd = sd.trim_start_matches(['\'', '=']).trim_matches('"');
    match sd.parse::<u32>() {
        _ if sd.is_empty() || sd == "-" || ["none", "null", "na"].contains(&plain(sd).as_str()) => Ok(sst.into()),
        Ok(0xff_ffff) => Ok(sst.into()),
        Ok(number @ 10..) if sd.len() < 6 => Err(format!(
            "the SD {sd} may be {sd:0>6} that has lost its zeros, or {number:06x} in decimal; \
             write its six hexadecimal digits, in a column formatted as text"
        )),
        _ => slice_of_hex(sst, sd),
    }
}

/// `1`, `1-010203`, `1:010203`, or free5GC's key `01010203`.
pub(super) fn slice(word: &str) -> Result<Snssai, String> {
    let word = word.trim_end_matches(".0").trim_start_matches(['\'', '=']).trim_matches('"');
    if let Some((slice_type, sd)) = word.split_once(['-', ':', '/']) {
        return slice_of_parts(sst(slice_type)?, sd);
    }
    match word.split_at_checked(2).map(|(slice_type, sd)| (u8::from_str_radix(slice_type, 16), sd)) {
        Some((Ok(slice_type), sd)) if sd.len() == 6 => slice_of_hex(slice_type, sd),
        _ => sst(word).map(Snssai::from).map_err(|_| not_a_slice(word)),
    }
}

pub(super) fn slices(cell: &str) -> Result<Vec<Snssai>, String> {
    // `1,0` is one slice with a decimal comma at least as often as it is two.
    if cell.ends_with(",0") || cell.ends_with(",00") {
        return Err(not_a_slice(cell));
    }
    words(cell).map(slice).collect()
}

fn not_a_slice(text: &str) -> String {
    format!("{text:?} is not a slice (such as 1, 1-010203 or 01010203); format the column as text")
}
