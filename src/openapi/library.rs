//! The files, and the references between them.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
    sync::OnceLock,
};

use serde_json::Value;
use serde_saphyr::options::DuplicateKeyPolicy;

/// A reference to a reference to a reference is the most that real files have.
const MAX_INDIRECTIONS: usize = 16;

/// Why a folder is of no use.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The folder, or a file in it, cannot be read.
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    /// It holds no API.
    #[error("{} holds no OpenAPI file such as TS29510_Nnrf_NFManagement.yaml", .0.display())]
    NoApis(PathBuf),
}

pub(super) struct File {
    pub(super) name: String,
    /// `/{apiName}/{apiVersion}`, or nothing for the likes of `/oauth2/token`.
    pub(super) root: String,
    /// The keys of `paths`.
    pub(super) paths: Vec<String>,
    location: PathBuf,
    document: OnceLock<Result<Value, String>>,
}

impl File {
    /// Reads the little that routing needs from the lines of the text, which is far quicker than
    /// parsing it.
    fn scan(name: String, location: PathBuf, text: &str) -> Self {
        let mut section = "";
        let mut root = None;
        let mut paths = Vec::new();
        for line in text.lines() {
            if line.starts_with(|c: char| c.is_ascii_alphabetic()) {
                section = line.split(':').next().unwrap_or_default();
            } else if section == "servers" && root.is_none() {
                let url = line.split_once("url:").and_then(|(_, url)| url.split_once("{apiRoot}"));
                root = url.and_then(|(_, rest)| rest.split(['\'', '"', ' ']).next());
            } else if section == "paths" {
                let key = line.trim().trim_end_matches(':').trim_matches(['\'', '"']);
                if key.starts_with('/') && line.trim_end().ends_with(':') {
                    paths.push(key.to_owned());
                }
            }
        }
        let root = root.unwrap_or_default().trim_end_matches('/').to_owned();
        Self { name, root, paths, location, document: OnceLock::new() }
    }

    /// The name without its extension.
    pub(super) fn title(&self) -> &str {
        self.name.trim_end_matches(".yaml")
    }

    pub(super) fn document(&self) -> Result<Element<'_>, String> {
        let parse = || {
            let text = fs::read(&self.location).map_err(|error| error.to_string())?;
            // In these files YES and NO are strings.
            let options = serde_saphyr::options! {
                strict_booleans: true,
                duplicate_keys: DuplicateKeyPolicy::LastWins,
                with_snippet: false,
            };
            serde_saphyr::from_str_with_options(&String::from_utf8_lossy(&text), options)
                .map_err(|error| error.to_string())
        };
        match self.document.get_or_init(parse) {
            Ok(value) => Ok(Element { file: self, value }),
            Err(error) => Err(format!("{} cannot be read: {error}", self.name)),
        }
    }
}

/// A value that knows its file, against which its references resolve.
#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    pub(super) file: &'a File,
    pub(super) value: &'a Value,
}

impl<'a> Element<'a> {
    pub(super) fn get(self, key: &str) -> Option<Self> {
        Some(Self { value: self.value.get(key)?, ..self })
    }

    pub(super) fn text(self, key: &str) -> Option<&'a str> {
        self.value.get(key)?.as_str()
    }

    pub(super) fn is(self, key: &str) -> bool {
        self.value[key] == true
    }

    pub(super) fn entries(self) -> impl Iterator<Item = (&'a str, Self)> {
        self.value.as_object().into_iter().flatten().map(move |(key, value)| (key.as_str(), Self { value, ..self }))
    }

    /// The entries of the object under `key`.
    pub(super) fn members(self, key: &str) -> impl Iterator<Item = (&'a str, Self)> + use<'a> {
        self.get(key).into_iter().flat_map(Self::entries)
    }

    pub(super) fn items(self) -> impl Iterator<Item = Self> {
        self.value.as_array().into_iter().flatten().map(move |value| Self { value, ..self })
    }

    /// Tells elements apart for as long as the library lives, since documents never change.
    pub(super) fn identity(self) -> usize {
        std::ptr::from_ref(self.value).addr()
    }
}

pub(super) struct Library(BTreeMap<String, File>);

impl Library {
    pub(super) fn open(folder: &Path) -> Result<Self, LoadError> {
        let unreadable = |error| LoadError::Unreadable(folder.to_owned(), error);
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(folder).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            let location = entry.path();
            if name.ends_with(".yaml") {
                let text = fs::read(&location).map_err(|error| LoadError::Unreadable(location.clone(), error))?;
                files.insert(name.clone(), File::scan(name, location, &String::from_utf8_lossy(&text)));
            }
        }
        if files.values().all(|file| file.root.is_empty() && file.paths.is_empty()) {
            return Err(LoadError::NoApis(folder.to_owned()));
        }
        Ok(Self(files))
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &File> {
        self.0.values()
    }

    /// The element at a JSON pointer in a file of the folder.
    pub(super) fn find(&self, file: &str, pointer: &str) -> Result<Element<'_>, String> {
        let document = self.0.get(file).ok_or_else(|| format!("{file} is not in the folder"))?.document()?;
        let value = document.value.pointer(&percent_encoding::percent_decode_str(pointer).decode_utf8_lossy());
        Ok(Element { value: value.ok_or_else(|| format!("{file} has no {pointer}"))?, ..document })
    }

    /// Follows `$ref`, if the element has one.
    pub(super) fn resolve<'a>(&'a self, mut element: Element<'a>) -> Result<Element<'a>, String> {
        for _ in 0..MAX_INDIRECTIONS {
            let Some(reference) = element.text("$ref") else { return Ok(element) };
            let (file, pointer) = reference.split_once('#').unwrap_or((reference, ""));
            element =
                self.find(if file.is_empty() { &element.file.name } else { file.trim_start_matches("./") }, pointer)?;
        }
        Err(format!("{} has references that go round in a circle", element.file.name))
    }
}
