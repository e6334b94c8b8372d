//! The lexical layer that all headers share. It notes departures, and explanations when asked.

use std::{borrow::Cow, fmt::Display, str::FromStr};

use percent_encoding::percent_decode_str;
use winnow::{
    Parser,
    ascii::{Caseless, digit1, space0},
    combinator::{alt, delimited, preceded, repeat},
    error::EmptyError,
    token::{any, literal, take_till, take_while},
};

use super::{Departure, Field, HeaderError, Inspected};
use crate::ids::{ApiRoot, NfInstanceId, NfSetId};

pub(super) type ParseResult<T> = Result<T, HeaderError>;

/// RFC 9110 5.6.2.
pub(super) fn is_tchar(c: char) -> bool {
    c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c)
}

pub(super) fn is_day_name(text: &str) -> bool {
    ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].iter().any(|day| day.eq_ignore_ascii_case(text.trim()))
}

/// What is known of a header apart from its grammar.
pub(super) struct HeaderSpec {
    pub(super) title: &'static str,
    pub(super) clause: &'static str,
    pub(super) summary: &'static str,
    /// Parses a value for the sake of what the reader notes on the way.
    pub(super) read: fn(&mut Reader<'_>) -> ParseResult<()>,
}

impl HeaderSpec {
    /// The departure of a field that came under another name than the header's own.
    pub(super) fn renamed(&self, name: &str) -> Option<Departure> {
        let what = "the header has the name that a draft gave it";
        (!name.eq_ignore_ascii_case(self.title)).then_some(Departure {
            header: self.title,
            clause: self.clause,
            offset: 0,
            what,
        })
    }
}

/// A run of `name=value` or `Name: value` parameters, separated by semicolons.
pub(super) struct Grammar {
    pub(super) assign: char,
    /// Whether a comma ends the run, because the header is a list of them.
    pub(super) in_list: bool,
    /// Whether parameters that `params` lacks are allowed.
    pub(super) open: bool,
    /// Whether white space is allowed before a semicolon.
    pub(super) space_before_semicolon: bool,
    pub(super) params: &'static [Param],
}

impl Grammar {
    pub(super) const fn new(assign: char, params: &'static [Param]) -> Self {
        Self { assign, in_list: false, open: false, space_before_semicolon: false, params }
    }
}

/// One parameter of a [`Grammar`]. Parameters come in the order of their ranks.
#[derive(Clone, Copy)]
pub(super) struct Param {
    rank: u8,
    name: &'static str,
    meaning: &'static str,
    form: Form,
    repeats: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Token,
    Quoted,
    /// Checked by the header's own code.
    Other,
    /// A name with no value.
    Flag,
}

pub(super) const fn one(rank: u8, name: &'static str, meaning: &'static str) -> Param {
    Param { rank, name, meaning, form: Form::Token, repeats: false }
}

pub(super) const fn many(rank: u8, name: &'static str, meaning: &'static str) -> Param {
    Param { repeats: true, ..one(rank, name, meaning) }
}

impl Param {
    pub(super) const fn form(self, form: Form) -> Self {
        Self { form, ..self }
    }
}

const EXTENSION: Param = many(0, "", "A parameter that this release does not define.").form(Form::Other);
const MAX_DEPARTURES: usize = 8;

pub(super) struct Reader<'a> {
    spec: &'static HeaderSpec,
    length: usize,
    rest: &'a str,
    departures: Vec<Departure>,
    /// Which element of a list is being read.
    element: usize,
    pub(super) fields: Option<Vec<Field>>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(spec: &'static HeaderSpec, value: &'a str) -> Self {
        let rest = value.trim_end_matches([' ', '\t']);
        Self { spec, length: rest.len(), rest, departures: Vec::new(), element: 0, fields: None }
    }

    /// Reads the whole value with `read`.
    pub(super) fn run<T>(&mut self, read: impl FnOnce(&mut Self) -> ParseResult<T>) -> ParseResult<Inspected<T>> {
        if let Some(at) = self.rest.bytes().position(|byte| !matches!(byte, b' '..=b'~' | b'\t')) {
            return Err(HeaderError::new(self.spec.title, at, "a visible ASCII character"));
        }
        self.spaces();
        let value = read(self)?;
        self.spaces();
        if !self.at_end() {
            return Err(self.expected("the end of the value"));
        }
        Ok(Inspected { value, departures: std::mem::take(&mut self.departures) })
    }

    pub(super) fn at(&self) -> usize {
        self.length - self.rest.len()
    }

    pub(super) fn at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub(super) fn expected(&self, what: &'static str) -> HeaderError {
        HeaderError::new(self.spec.title, self.at(), what)
    }

    pub(super) fn depart(&mut self, offset: usize, what: &'static str) {
        if self.departures.len() < MAX_DEPARTURES && self.departures.iter().all(|known| known.what != what) {
            self.departures.push(Departure { header: self.spec.title, clause: self.spec.clause, offset, what });
        }
    }

    /// Adds a line to the explanation, if one is being made.
    pub(super) fn explain(&mut self, name: &str, value: impl Display, meaning: &str) {
        if let Some(fields) = &mut self.fields {
            fields.push(Field::new(self.element, name, &value.to_string(), meaning));
        }
    }

    /// Runs `parser`, and consumes nothing if it fails.
    pub(super) fn attempt<O>(&mut self, mut parser: impl Parser<&'a str, O, EmptyError>) -> Option<O> {
        let mut input = self.rest;
        let output = parser.parse_next(&mut input).ok()?;
        self.rest = input;
        Some(output)
    }

    /// Whether `word` comes next, in any letter case (RFC 5234 2.3).
    pub(super) fn eat(&mut self, word: &'static str) -> bool {
        self.attempt(literal(Caseless(word))).is_some()
    }

    pub(super) fn require(&mut self, word: &'static str, expected: &'static str) -> ParseResult<()> {
        if self.eat(word) { Ok(()) } else { Err(self.expected(expected)) }
    }

    /// Skips white space, and says whether there was any.
    pub(super) fn spaces(&mut self) -> bool {
        self.attempt(space0).is_some_and(|spaces| !spaces.is_empty())
    }

    /// What `parser` matches.
    pub(super) fn take(
        &mut self,
        parser: impl Parser<&'a str, &'a str, EmptyError>,
        expected: &'static str,
    ) -> ParseResult<Value<'a>> {
        let at = self.at();
        let text = self.attempt(parser).ok_or_else(|| self.expected(expected))?;
        Ok(Value { header: self.spec.title, text, at, quoted: false })
    }

    pub(super) fn run_of(&mut self, allowed: fn(char) -> bool, expected: &'static str) -> ParseResult<Value<'a>> {
        self.take(take_while(1.., allowed), expected)
    }

    pub(super) fn token(&mut self, expected: &'static str) -> ParseResult<Value<'a>> {
        self.run_of(is_tchar, expected)
    }

    /// All that is left.
    pub(super) fn remainder(&mut self, expected: &'static str) -> ParseResult<Value<'a>> {
        self.run_of(|_| true, expected)
    }

    /// A number no greater than `max`, which the grammar writes without leading zeros.
    pub(super) fn number(&mut self, max: u32, expected: &'static str) -> ParseResult<u32> {
        let digits = self.take(digit1, expected)?;
        if digits.text.len() > 1 && digits.text.starts_with('0') {
            self.depart(digits.at, "a number has a leading zero");
        }
        digits.number(max, expected)
    }

    /// One or more comma-separated elements. Empty ones are skipped, as RFC 9110 5.6.1.2 asks.
    pub(super) fn list<T>(&mut self, mut element: impl FnMut(&mut Self) -> ParseResult<T>) -> ParseResult<Vec<T>> {
        let mut elements = Vec::new();
        loop {
            self.attempt(take_while(0.., [' ', '\t', ',']));
            if self.at_end() && !elements.is_empty() {
                return Ok(elements);
            }
            self.element = elements.len();
            elements.push(element(self)?);
            self.spaces();
            if !self.at_end() {
                self.require(",", "a comma or the end of the value")?;
            }
        }
    }

    /// Hands each parameter to `each`, a known one under the spelling that the grammar gives it.
    pub(super) fn params(
        &mut self,
        grammar: &Grammar,
        mut each: impl FnMut(&mut Self, &str, Value<'a>) -> ParseResult<()>,
    ) -> ParseResult<()> {
        // A bit for each of the grammar's parameters.
        let mut seen = 0_u32;
        let mut rank = 0;
        loop {
            let name = self.token("a parameter name")?;
            let known = grammar.params.iter().enumerate().find(|(_, param)| name.is(param.name));
            let param = known.map_or(&EXTENSION, |(_, param)| param);
            let value = match param.form {
                Form::Flag => Value { text: "", ..name },
                _ => self.assignment(grammar, param)?,
            };
            if self.fields.is_some() {
                self.explain(name.text, value.lossy(), param.meaning);
            }
            match known {
                Some((index, _)) if seen & (1 << index) != 0 && !param.repeats => {
                    self.depart(name.at, "a parameter is repeated; the first counts");
                }
                Some((index, _)) => {
                    if param.rank < rank {
                        self.depart(name.at, "the parameters are out of order");
                    }
                    seen |= 1 << index;
                    rank = rank.max(param.rank);
                    each(self, param.name, value)?;
                }
                None if grammar.open => each(self, name.text, value)?,
                None => self.depart(name.at, "an unknown parameter is ignored"),
            }
            if !self.semicolon(grammar) {
                return Ok(());
            }
        }
    }

    /// Passes the separator before another parameter, if there is one.
    pub(super) fn semicolon(&mut self, grammar: &Grammar) -> bool {
        let at = self.at();
        let spaced = self.spaces();
        if !grammar.in_list && self.eat(",") {
            self.depart(at, "a comma separates parameters");
        } else if !self.eat(";") {
            return false;
        }
        if spaced && !grammar.space_before_semicolon {
            self.depart(at, "white space comes before a semicolon");
        }
        let spaced = self.spaces();
        if self.at_end() || self.rest.starts_with(',') {
            self.depart(at, "nothing follows a semicolon");
            return false;
        }
        if !spaced && grammar.assign == ':' && grammar.in_list {
            self.depart(at, "no space follows a semicolon");
        }
        true
    }

    fn assignment(&mut self, grammar: &Grammar, param: &Param) -> ParseResult<Value<'a>> {
        let at = self.at();
        let spaced_before = self.spaces();
        let expected = if grammar.assign == '=' { "an equals sign" } else { "a colon" };
        let sign = self.attempt(alt(('=', ':'))).ok_or_else(|| self.expected(expected))?;
        let spaced_after = self.spaces();
        let may_be_spaced = grammar.open || param.name == "recoverytime";
        if sign != grammar.assign {
            self.depart(at, if sign == '=' { "'=' stands for ':'" } else { "':' stands for '='" });
        } else if spaced_before || if sign == ':' { !spaced_after } else { spaced_after && !may_be_spaced } {
            self.depart(at, "the white space between a name and its value is wrong");
        }
        let value = self.value(param)?;
        match param.form {
            // V18.10 quotes the values of the open-ended headers in its own examples.
            Form::Token if value.quoted && grammar.open => {}
            Form::Token if value.quoted => self.depart(value.at, "a token is in quotes"),
            Form::Token if !value.is_token() => self.depart(value.at, "a token is not percent-encoded"),
            Form::Quoted if !value.quoted => self.depart(value.at, "a value lacks its quotes"),
            _ => {}
        }
        Ok(value)
    }

    /// Everything up to the next separator that is outside quotes and braces.
    fn value(&mut self, param: &Param) -> ParseResult<Value<'a>> {
        let start = self.rest;
        let at = self.at();
        loop {
            let braces = delimited('{', take_till(0.., '}'), '}');
            let piece = alt((quoted_string, braces, take_till(1.., [';', ',', '"', '{'])));
            self.attempt(repeat::<_, _, (), _, _>(0.., piece));
            let so_far = &start[..self.at() - at];
            // Two values hold a separator with no quotes round it: a date, after its day name, and a URI.
            let goes_on = match param.name {
                "Timestamp" | "recoverytime" => is_day_name(so_far) && self.rest.starts_with(','),
                "nr" => uri_goes_on(self.rest),
                _ => false,
            };
            if !goes_on {
                break;
            }
            self.attempt(any);
        }
        if self.rest.starts_with(['"', '{']) {
            return Err(self.expected("this quote or brace to be closed"));
        }
        let text = start[..self.at() - at].trim_end();
        self.rest = &start[text.len()..];
        let value = Value { header: self.spec.title, text, at, quoted: false }.unquoted();
        // The grammar lets these two be empty.
        if value.text.is_empty() && !value.quoted && !matches!(param.name, "supportedfeatures" | "apiversion") {
            return Err(value.expected("a value"));
        }
        Ok(value)
    }
}

fn quoted_string<'a>(input: &mut &'a str) -> Result<&'a str, EmptyError> {
    let piece = alt((take_till(1.., ['"', '\\']).void(), preceded('\\', any).void()));
    delimited('"', repeat::<_, _, (), _, _>(0.., piece).take(), '"').parse_next(input)
}

/// The URI of `nr=` is unquoted and may hold separators: it ends only where a parameter starts.
fn uri_goes_on(rest: &str) -> bool {
    let Some(next) = rest.strip_prefix([';', ',']) else { return false };
    let starts = |word: &&str| next.get(..word.len()).is_some_and(|head| head.eq_ignore_ascii_case(word));
    let ends = [" ", "\t", "bl=", "group", "old", "uribase=", "guami=", "no-redundancy=", "callback-uri-prefix="];
    !next.is_empty() && !ends.iter().any(starts)
}

/// A piece of the input that knows where it is, so that it can report its own faults.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    header: &'static str,
    pub(super) text: &'a str,
    pub(super) at: usize,
    pub(super) quoted: bool,
}

impl<'a> Value<'a> {
    pub(super) fn expected(self, what: &'static str) -> HeaderError {
        HeaderError::new(self.header, self.at, what)
    }

    pub(super) fn is(self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub(super) fn is_token(self) -> bool {
        !self.quoted && self.text.chars().all(is_tchar)
    }

    fn unquoted(self) -> Self {
        match quoted_string.parse(self.text) {
            Ok(text) => Self { text, at: self.at + 1, quoted: true, ..self },
            Err(_) => self,
        }
    }

    fn lossy(self) -> Cow<'a, str> {
        percent_decode_str(self.text).decode_utf8_lossy()
    }

    /// The text, with the percent-encoding of 5.2.3.1 undone.
    pub(super) fn decoded(self) -> ParseResult<String> {
        let text: Cow<str> = if self.quoted && self.text.contains('\\') {
            let mut chars = self.text.chars();
            std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })).collect()
        } else {
            self.text.into()
        };
        match percent_decode_str(&text).decode_utf8() {
            Ok(text) if text.is_empty() => Err(self.expected("a value")),
            Ok(text) => Ok(text.into_owned()),
            Err(_) => Err(self.expected("percent-encoded UTF-8")),
        }
    }

    pub(super) fn parsed<T: FromStr>(self, expected: &'static str) -> ParseResult<T> {
        self.text.parse().map_err(|_| self.expected(expected))
    }

    pub(super) fn instance(self) -> ParseResult<NfInstanceId> {
        self.parsed("an NF instance id (a UUID)")
    }

    pub(super) fn set(self) -> ParseResult<NfSetId> {
        self.parsed("an NF set id")
    }

    pub(super) fn api_root(self) -> ParseResult<ApiRoot> {
        self.parsed("an apiRoot (http:// or https://, a host, an optional port and path)")
    }

    pub(super) fn uri(self) -> ParseResult<String> {
        match self.text.parse::<http::Uri>() {
            Ok(uri) if uri.scheme().is_some() => Ok(self.text.to_owned()),
            _ => Err(self.expected("an absolute URI")),
        }
    }

    pub(super) fn path(self) -> ParseResult<String> {
        if self.text.starts_with('/') {
            Ok(self.text.to_owned())
        } else {
            Err(self.expected("a path that starts with /"))
        }
    }

    pub(super) fn boolean(self) -> ParseResult<bool> {
        if self.is("true") || self.is("false") { Ok(self.is("true")) } else { Err(self.expected("true or false")) }
    }

    pub(super) fn number(self, max: u32, expected: &'static str) -> ParseResult<u32> {
        let digits = self.text.bytes().all(|byte| byte.is_ascii_digit());
        self.text.parse().ok().filter(|&number| digits && number <= max).ok_or_else(|| self.expected(expected))
    }

    /// The text before `unit`, which may be missing at the cost of a departure.
    pub(super) fn without_unit(self, unit: char, reader: &mut Reader<'_>) -> Self {
        let text = self.text.strip_suffix([unit, unit.to_ascii_uppercase()]).unwrap_or_else(|| {
            reader.depart(self.at + self.text.len(), "a number lacks its unit");
            self.text
        });
        Self { text, ..self }
    }

    /// The items of a list that is separated by an ampersand between white space.
    pub(super) fn items(self) -> Vec<Self> {
        let bytes = self.text.as_bytes();
        let mut start = 0;
        let mut items = Vec::new();
        let mut push = |start: usize, end: usize| {
            let raw = &self.text[start..end];
            let at = self.at + start + raw.len() - raw.trim_start().len();
            items.push(Self { text: raw.trim(), at, ..self }.unquoted());
        };
        for (index, window) in bytes.windows(3).enumerate() {
            let separates = matches!(window, [b' ' | b'\t', b'&', b' ' | b'\t']);
            if separates && index > start && !self.text[start..index].trim().is_empty() {
                push(start, index);
                start = index + 2;
            }
        }
        push(start, bytes.len());
        items
    }
}
