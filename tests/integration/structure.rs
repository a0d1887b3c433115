//! The source against the architecture page and the manifest.

use std::fs::read_to_string;

use crate::support::repository;

/// Each file's path under `src/`, and its text without comments.
fn sources() -> Vec<(String, String)> {
    let root = repository().join("src");
    let files = walkdir::WalkDir::new(&root).into_iter().map(|entry| entry.unwrap().into_path());
    let source = |path: std::path::PathBuf| {
        let text = read_to_string(&path).unwrap();
        let code = text.lines().filter(|line| !line.trim().starts_with("//")).collect();
        (path.strip_prefix(&root).unwrap().with_extension("").to_str().unwrap().to_owned(), code)
    };
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).map(source).collect()
}

#[test]
fn a_module_imports_only_those_above_it() {
    let page = read_to_string(repository().join("docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| *line != "## Modules").skip_while(|line| !line.starts_with("| `"));
    let modules = Vec::from_iter(table.map_while(|row| row.strip_prefix("| `")?.split('`').next()));
    let place_of = |path: &str| modules.iter().position(|module| format!("{path}/").starts_with(&format!("{module}/")));
    let is_in_path = |letter: char| letter.is_alphanumeric() || letter == '_' || letter == ':';
    let mut imports = 0;
    for (file, code) in sources().iter().filter(|(file, _)| !["lib", "main", "billing/mod"].contains(&file.as_str())) {
        let place = place_of(file).unwrap_or_else(|| panic!("{file} is not in the table"));
        for rest in code.split("crate::").skip(1) {
            let path = rest.split(|letter| !is_in_path(letter)).next().unwrap().replace("::", "/");
            // The root only re-exports errors and progress to the modules, and those are in `base`.
            if path.starts_with(char::is_lowercase) {
                let imported =
                    place_of(&path).unwrap_or_else(|| panic!("{file} imports {path}, which is not in the table"));
                assert!(imported <= place, "{file} imports {path}");
                imports += 1;
            }
        }
    }
    assert!(imports > 500);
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
