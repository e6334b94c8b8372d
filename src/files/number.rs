//! Numbers as people write them.

/// A number that is not negative, such as `2000`, `2,000`, `2 000`, `2.5`, `2,5` or `2.0E+03`.
pub(crate) fn parse_number(written: &str) -> Result<f64, String> {
    let text = written.trim().replace([' ', '\u{a0}', '\u{202f}', '\'', '’', '_'], "");
    let is_grouped_by = |mark: char, digits: &str| {
        let mut groups = digits.split(mark);
        let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
        leads && digits.contains(mark) && groups.all(|group| group.len() == 3 && group.parse::<u16>().is_ok())
    };
    let plain = match text.rfind([',', '.']).map(|at| (&text[..at], &text[at + 1..])) {
        _ if is_grouped_by(',', &text) => text.replace(',', ""),
        Some((whole, rest)) if is_grouped_by('.', &text) && !whole.contains('.') => {
            let fraction = text.trim_end_matches('0').trim_end_matches('.');
            return Err(format!("{text} may be {whole}{rest} or {fraction}, as a point can separate thousands"));
        }
        _ if is_grouped_by('.', &text) => text.replace('.', ""),
        Some((whole, fraction)) if is_grouped_by(',', whole) || is_grouped_by('.', whole) => {
            format!("{}.{fraction}", whole.replace([',', '.'], ""))
        }
        _ => text.replace(',', "."),
    };
    let number = plain.parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0);
    number.ok_or_else(|| format!("{:?} is not a number, such as 1500", written.trim()))
}

/// A whole number in any of those forms.
pub(crate) fn parse_whole<T: TryFrom<u64>>(written: &str) -> Result<T, String> {
    let number = parse_number(written)?;
    if number.fract() != 0.0 {
        return Err(format!("{written} is not a whole number"));
    }
    T::try_from(number as u64).map_err(|_| format!("{written} is too large"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_where_it_has_one_meaning() {
        for written in ["2000", "2,000", "2 000", "2'000", "2_000", "2000.0", "2,000.00", "2.000,0", "2,00E+03"] {
            assert_eq!(parse_whole::<u16>(written), Ok(2000), "{written}");
        }
        assert_eq!(["2,5", "0,256", "0.256", "1.000.000"].map(parse_number), [2.5, 0.256, 0.256, 1e6].map(Ok));
        assert!(parse_number("2.500").unwrap_err().starts_with("2.500 may be 2500 or 2.5,"));
        for written in ["NaN", "inf", "-1", "", "1,2,3", "2.5", "70000"] {
            assert!(parse_whole::<u16>(written).is_err(), "{written}");
        }
    }
}
