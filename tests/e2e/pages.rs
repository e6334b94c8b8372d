//! What the manual refers to exists.

use std::{
    fs,
    path::{Path, PathBuf},
};

use regex::Regex;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_ours = |path: &PathBuf| {
        path.file_name().unwrap().to_str().is_some_and(|name| name != "target" && !name.starts_with('.'))
    };
    let found =
        entries.filter(is_ours).flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
fn every_test_that_the_conformance_page_names_exists() {
    let source: String = files(root(), "rs").iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    let pages = ["docs/conformance.md", "docs/conformance-n32.md"];
    let page = pages.map(|page| fs::read_to_string(root().join(page)).unwrap()).concat();
    let names: Vec<_> = Regex::new("`([a-z0-9]+(?:_[a-z0-9]+){2,})`")
        .unwrap()
        .captures_iter(&page)
        .map(|it| it[1].to_owned())
        .collect();
    let missing: Vec<_> = names.iter().filter(|name| !source.contains(&format!("fn {name}("))).collect();
    assert!(names.len() > 50 && missing.is_empty(), "{missing:?}");
}

#[test]
fn every_link_between_files_leads_somewhere() {
    let link = Regex::new(r"\]\(([^)#:]+)[)#]").unwrap();
    let mut checked = 0;
    for page in files(root(), "md") {
        for target in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            assert!(page.with_file_name(&target[1]).exists(), "{} links to {}", page.display(), &target[1]);
            checked += 1;
        }
    }
    assert!(checked > 30);
}
