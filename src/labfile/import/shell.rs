//! Documents as text: JSON one after another or in an array, and the JavaScript of MongoDB's shell,
//! which `open5gs-dbctl` prints. One is parsed at a time, so a large export costs little memory.

use serde_json::Value;

use super::draft::Fault;

/// How many lines of its own the shell may print before the first document.
const MAX_BANNER_LINES: usize = 30;

fn starts_documents(line: &str) -> bool {
    let rest = line.trim_start().trim_start_matches('[').trim_start();
    rest.starts_with('{') || line.trim_start().starts_with('[') && ["", "]"].contains(&rest.trim_end())
}

pub(super) fn has_documents(text: &str) -> bool {
    text.lines().take(MAX_BANNER_LINES).any(starts_documents)
}

pub(super) struct Documents<'a> {
    rest: &'a str,
    line: usize,
    is_in_array: bool,
}

impl<'a> Documents<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut documents = Self { rest: text, line: 1, is_in_array: false };
        documents.advance(text.split_inclusive('\n').take_while(|line| !starts_documents(line)).map(str::len).sum());
        documents
    }

    /// The next document, and the line that it starts on.
    pub(super) fn next(&mut self) -> Result<Option<(usize, Value)>, Fault> {
        loop {
            match self.peek() {
                Some('{') => break,
                Some('[') if !self.is_in_array => self.is_in_array = true,
                Some(']') if self.is_in_array => self.is_in_array = false,
                Some(',') => {}
                None if self.is_in_array => return Err(self.fault("the file is cut off")),
                None => return Ok(None),
                _ if self.rest.trim_end() == "bye" => return Ok(None),
                _ if self.rest.starts_with("Type \"it\"") || self.rest.starts_with("...") => {
                    return Err(self.fault("the shell printed only the first subscribers; use mongoexport"));
                }
                _ => return Err(self.fault("expected a subscriber's document, in braces")),
            }
            self.advance(1);
        }
        let start = self.line;
        let json = self.take_as_json()?;
        serde_json::from_str(&json).map(|document| Some((start, document))).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            Fault::at(start + error.line().saturating_sub(1), format!("not JSON: {cause}"))
        })
    }

    /// Rewrites one document as strict JSON, line for line.
    fn take_as_json(&mut self) -> Result<String, Fault> {
        let mut json = String::new();
        let mut depth = 0_usize;
        loop {
            let line = self.line;
            let next = self.peek().ok_or_else(|| self.fault("the file is cut off"))?;
            let closes = matches!(next, '}' | ']');
            if closes && json.ends_with(',') {
                json.pop();
            }
            json.extend(std::iter::repeat_n('\n', self.line - line));
            match next {
                '"' | '\'' => self.copy_string(next, &mut json)?,
                '{' | '[' | '}' | ']' | ':' | ',' => {
                    json.push_str(self.advance(1));
                    depth = depth + usize::from(matches!(next, '{' | '[')) - usize::from(closes);
                    if depth == 0 {
                        return Ok(json);
                    }
                }
                _ => self.copy_word(&mut json)?,
            }
        }
    }

    fn copy_string(&mut self, quote: char, json: &mut String) -> Result<(), Fault> {
        json.push('"');
        let mut characters = self.rest.char_indices().skip(1);
        while let Some((at, character)) = characters.next() {
            match character {
                _ if character == quote => {
                    json.push('"');
                    self.advance(at + 1);
                    return Ok(());
                }
                '\\' => match characters.next() {
                    Some((_, '\'')) => json.push('\''),
                    Some((_, escaped)) => json.extend(['\\', escaped]),
                    None => break,
                },
                '"' => json.push_str("\\\""),
                _ => json.push(character),
            }
        }
        Err(self.fault("the file is cut off in a string"))
    }

    /// A number, a constant, a key without quotes, or a call such as `Long('97')`.
    fn copy_word(&mut self, json: &mut String) -> Result<(), Fault> {
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || "_$.+-".contains(c);
        let word = self.advance(self.rest.find(|c| !is_in_word(c)).unwrap_or(self.rest.len()));
        let after = self.rest.trim_start_matches(' ');
        match word {
            "" => return Err(self.fault("not JSON: an unexpected character")),
            _ if after.starts_with(':') => json.extend(["\"", word, "\""]),
            _ if after.starts_with('(') => {
                let end = self.rest.find(')').ok_or_else(|| self.fault("the file is cut off"))?;
                let argument = self.advance(end + 1).trim_matches(['(', ')', '"', '\'', ' ']);
                json.push_str(&Value::from(argument).to_string());
            }
            "new" => {}
            "undefined" => json.push_str("null"),
            "Object" | "Array" => return Err(self.fault("the shell left out what is nested here; use mongoexport")),
            // The space keeps two words from becoming one number.
            _ => json.extend([word, " "]),
        }
        Ok(())
    }

    /// Skips white space, and gives what follows it.
    fn peek(&mut self) -> Option<char> {
        self.advance(self.rest.len() - self.rest.trim_start().len());
        self.rest.chars().next()
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (passed, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        self.line += passed.bytes().filter(|&byte| byte == b'\n').count();
        passed
    }

    fn fault(&self, cause: &str) -> Fault {
        Fault::at(self.line, cause)
    }
}
