//! The kinds of export, and which one an output's name promises.

use std::path::Path;

/// A kind of export.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    /// One hop a line, as JSON, which `sbilab tui --replay` opens
    Jsonl,
    /// Cleartext HTTP/2 for Wireshark, rebuilt from the records
    Pcapng,
    /// A sequence diagram in Mermaid's language
    Mermaid,
    /// A sequence diagram in PlantUML's language
    Plantuml,
    /// The ladders as a picture
    Svg,
    /// One page with the ladders and every message, which needs no network
    Html,
}

const EXTENSIONS: &[(&str, Format)] = &[
    ("jsonl ndjson", Format::Jsonl),
    ("pcapng pcap", Format::Pcapng),
    ("mmd mermaid", Format::Mermaid),
    ("puml plantuml pu iuml wsd", Format::Plantuml),
    ("svg", Format::Svg),
    ("html htm", Format::Html),
];
/// Extensions of formats that are not written.
const FOREIGN: &str = "png jpg jpeg gif webp bmp tif tiff pdf ps eps emf svgz csv tsv xls xlsx ods doc docx odt rtf ppt pptx \
    har yaml yml toml dot drawio vsdx tex gz zip bz2 xz zst 7z tar tgz db sqlite parquet cap";
/// Extensions that fit one of the formats only loosely, so that it must be asked for.
const LOOSE: &[(&str, Format)] = &[("json", Format::Jsonl), ("md markdown", Format::Mermaid), ("xml", Format::Svg)];

impl Format {
    /// The format that is asked for or that the output's extension promises; none if neither says. It is an error
    /// if the file would not be what its name promises.
    pub fn choose(asked: Option<Self>, output: Option<&Path>) -> Result<Option<Self>, String> {
        let Some(extension) = output.and_then(|path| path.extension()?.to_str()) else { return Ok(asked) };
        let is_among = |list: &str| list.split(' ').any(|known| known.eq_ignore_ascii_case(extension));
        let find = |table: &[(&str, Self)]| table.iter().find(|(list, _)| is_among(list)).map(|(_, format)| *format);
        match (find(EXTENSIONS), find(LOOSE), asked) {
            (Some(promised), _, Some(asked)) if promised != asked => {
                Err(format!("a .{extension} file is {}, but --format asks for {}", promised.name(), asked.name()))
            }
            (Some(promised), ..) => Ok(Some(promised)),
            (None, Some(fitting), _) if asked != Some(fitting) => {
                Err(format!("there is no .{extension} export; the nearest is --format {}", fitting.name()))
            }
            _ if is_among(FOREIGN) => {
                Err(format!("there is no .{extension} export; name a .jsonl, .pcapng, .mmd, .puml, .svg or .html file"))
            }
            _ => Ok(asked),
        }
    }

    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gets_the_format_that_it_promises_or_an_error() {
        let choose = |asked, name: &str| Format::choose(asked, Some(Path::new(name)));
        assert_eq!(choose(None, "a.SVG"), Ok(Some(Format::Svg)));
        assert_eq!(choose(None, "a.puml"), Ok(Some(Format::Plantuml)));
        assert_eq!(choose(None, "a.out"), Ok(None));
        assert_eq!(choose(Some(Format::Mermaid), "a.txt"), Ok(Some(Format::Mermaid)));
        assert_eq!(choose(Some(Format::Jsonl), "a.json"), Ok(Some(Format::Jsonl)));
        for (asked, name, cause) in [
            (None, "a.png", "no .png export"),
            (Some(Format::Jsonl), "a.jsonl.gz", "no .gz export"),
            (None, "a.json", "--format jsonl"),
            (Some(Format::Jsonl), "a.svg", "a .svg file is svg, but"),
        ] {
            assert!(choose(asked, name).unwrap_err().contains(cause), "{name}");
        }
    }
}
