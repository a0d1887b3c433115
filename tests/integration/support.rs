//! A throwaway project folder, and ways to run the product in it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use hourbill::Silent;
use hourbill::config::Config;
use hourbill::settlement::{self, Options};
use serde_json::Value;
use tempfile::TempDir;
use walkdir::WalkDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_hourbill");

pub const CONFIG: &str = "currency: USD
products:
  vm: {per_hour: 1}
  big: {per_hour: 4}
  logs: {unit: GB, per_unit: 0.3}
";
pub const INTERVALS: &str = "account_id,resource_id,product,quantity,start,end\n";

/// A CSV row by column name.
pub type Row = BTreeMap<String, String>;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn rows_of(text: &[u8]) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(text);
    let header = reader.headers().unwrap().clone();
    let named = |row: csv::StringRecord| header.iter().zip(&row).map(|(a, b)| (a.into(), b.into())).collect();
    reader.records().map(|row| named(row.unwrap())).collect()
}

/// Decimal text as a count of hundred-millionths.
pub fn units(text: &str) -> i128 {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    format!("{whole}{fraction:0<8}").parse().unwrap()
}

pub fn sum(rows: &[Row], column: &str) -> i128 {
    rows.iter().map(|row| units(&row[column])).sum()
}

pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert!(all.contains(words), "expected `{words}` in:\n{all}");
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

pub struct Project(TempDir);

impl Drop for Project {
    /// What a failed test leaves is worth a look.
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.disable_cleanup(true);
            eprintln!("kept {}", self.0.path().display());
        }
    }
}

impl Project {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn new(config: &str) -> Self {
        let project = Self::empty();
        project.write("config.yaml", config);
        fs::create_dir(project.path("usage")).unwrap();
        project
    }

    /// The usual config, and these intervals in `usage/usage.csv`.
    pub fn with_intervals(rows: &str) -> Self {
        let project = Self::new(CONFIG);
        project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
        project
    }

    pub fn copy_of(folder: &Path) -> Self {
        let project = Self::empty();
        for entry in WalkDir::new(folder).min_depth(1).into_iter().map(Result::unwrap) {
            let target = project.path(entry.path().strip_prefix(folder).unwrap());
            if entry.file_type().is_dir() {
                fs::create_dir(target).unwrap();
            } else {
                fs::write(target, fs::read(entry.path()).unwrap()).unwrap();
            }
        }
        project
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn config(&self) -> Config {
        Config::load(&self.path("config.yaml")).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Through the library, which spares starting a process.
    pub fn settle(&self, now: i64) {
        settlement::settle(&self.config(), &Options::at(now), &Silent).unwrap();
    }

    /// Runs a line of shell, in which `hourbill` is the binary under test.
    pub fn shell(&self, line: &str) -> Ran {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        Ran::of(Command::new("sh").args(["-c", line]).env("PATH", path).current_dir(self.0.path()))
    }

    /// The files under a folder, by their paths within it.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let root = self.path(folder);
        let files = WalkDir::new(&root).into_iter().flatten().filter(|entry| entry.file_type().is_file());
        let name = |path: &Path| path.strip_prefix(&root).unwrap().display().to_string();
        files.map(|entry| (name(entry.path()), fs::read(entry.path()).unwrap())).collect()
    }

    /// The rows of every CSV under a folder, in order of path.
    pub fn rows(&self, folder: &str) -> Vec<Row> {
        self.files(folder).values().flat_map(|text| rows_of(text)).collect()
    }

    /// Those that concern an account, in the order published, with their details as further columns.
    pub fn account_notices(&self) -> Vec<Row> {
        fn text(value: &Value) -> String {
            match value {
                Value::Null => String::new(),
                Value::String(text) => text.clone(),
                Value::Array(items) => Vec::from_iter(items.iter().map(text)).join(" "),
                other => other.to_string(),
            }
        }
        let lines = self.files("bills/notices").into_values().flatten().collect::<Vec<u8>>();
        let notices = serde_json::Deserializer::from_slice(&lines).into_iter::<Value>().map(Result::unwrap);
        let row = |notice: Value| {
            let fields = [&notice, &notice["details"]].into_iter().flat_map(|own| own.as_object().unwrap());
            fields.filter(|(name, _)| *name != "details").map(|(name, value)| (name.clone(), text(value))).collect()
        };
        notices.filter(|notice| !notice["account_id"].is_null()).map(row).collect()
    }

    pub fn payable(&self) -> i128 {
        sum(&self.rows("bills/flow"), "payable")
    }
}

/// Remembers every flow file that it has seen, to prove that none changes or goes.
#[derive(Clone, Default)]
pub struct Witness(BTreeMap<String, Vec<u8>>);

impl Witness {
    #[track_caller]
    pub fn look(&mut self, project: &Project) {
        let now = project.files("bills/flow");
        for (name, bytes) in &self.0 {
            assert!(now.get(name) == Some(bytes), "the published file {name} has changed or gone");
        }
        self.0 = now;
    }
}
