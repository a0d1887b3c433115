//! The source against the architecture page and the manifest.

use std::fs::read_to_string;

use crate::support::repository;

/// Each file's top module, and its text without comments.
fn sources() -> Vec<(String, String)> {
    let files = walkdir::WalkDir::new(repository().join("src")).into_iter().map(|entry| entry.unwrap().into_path());
    let source = |path: std::path::PathBuf| {
        let top = path.strip_prefix(repository().join("src")).unwrap().iter().next().unwrap().to_str().unwrap();
        let text = read_to_string(&path).unwrap();
        (top.trim_end_matches(".rs").to_owned(), text.lines().filter(|line| !line.trim().starts_with("//")).collect())
    };
    files.filter(|path| path.extension().is_some_and(|own| own == "rs")).map(source).collect()
}

#[test]
fn a_module_imports_only_those_above_it() {
    let page = read_to_string(repository().join("docs/architecture.md")).unwrap();
    let rows = page.lines().filter(|line| line.starts_with("| `"));
    let order = Vec::from_iter(rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)));
    let place = |name: &str| order.iter().position(|own| *own == name);
    let is_apart = |letter: char| !letter.is_alphanumeric() && letter != '_';
    for (module, text) in sources().iter().filter(|(module, _)| module != "lib" && module != "main") {
        assert!(place(module).is_some(), "{module} is not in the table");
        for path in text.split("crate::").skip(1) {
            let end = if path.starts_with('{') { path.find(';') } else { path.find(is_apart) };
            for name in path[..end.unwrap()].split(is_apart) {
                assert!(place(name) <= place(module), "{module} imports {name}");
            }
        }
    }
}

#[test]
fn every_dependency_is_used() {
    let (manifest, sources) = (read_to_string(repository().join("Cargo.toml")).unwrap(), sources());
    let lines = manifest.lines().skip_while(|line| *line != "[dependencies]").take_while(|line| !line.is_empty());
    let names = Vec::from_iter(lines.filter_map(|line| Some(line.split_once(" = ")?.0.replace('-', "_") + "::")));
    assert!(names.len() > 6);
    let unused = Vec::from_iter(names.iter().filter(|name| !sources.iter().any(|(_, text)| text.contains(*name))));
    assert!(unused.is_empty(), "{unused:?}");
}
