//! JSON Lines: an object on each line, whose keys are the columns.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use foldhash::HashMap;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::TableText;
use crate::base::text::excerpt;
use crate::config::{Field, Source};
use crate::ingest::header::MAX_COLUMNS;
use crate::ingest::names::{field_named, simplified};
use crate::ingest::normalise::{Refusal, Refused, refuse};
use crate::ingest::split::MAX_LINE_BYTES;

const MAX_BAD_LINES: usize = 100_000;
const KEPT_BYTES: usize = 1000;

/// A JSON string, borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// Values stay as their text, so that no number passes through a float.
type Members<'a> = Vec<(Text<'a>, &'a RawValue)>;

struct Object;

impl<'a> Visitor<'a> for Object {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Members<'a>, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn members(line: &[u8]) -> Result<Members<'_>, String> {
    if line.len() > MAX_LINE_BYTES {
        return Err(format!("the line is longer than the limit of {} MB", MAX_LINE_BYTES >> 20));
    }
    let mut parser = serde_json::Deserializer::from_slice(line);
    parser.deserialize_map(Object).and_then(|members| parser.end().map(|()| members)).map_err(|error| {
        format!("the line is not one JSON object: {}", excerpt(&error.to_string().replace("line 1 column", "column")))
    })
}

fn for_each_line(mut input: impl BufRead, mut each: impl FnMut(u64, &[u8]) -> Refused<()>) -> Refused<()> {
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if input.by_ref().take(MAX_LINE_BYTES as u64 + 8).read_until(b'\n', &mut line).map_err(Err)? == 0 {
            break;
        } else if line.len() > MAX_LINE_BYTES {
            (!line.ends_with(b"\n")).then(|| input.skip_until(b'\n')).transpose().map_err(Err)?;
            each(number, &line)?;
        } else {
            each(number, line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line).trim_ascii())?;
        }
    }
    Ok(())
}

/// Lines may spell a field in different ways. Those share a column, or an `endTime` among
/// lines with `end` would read as still running.
#[derive(Default)]
struct Columns {
    names: Vec<String>,
    /// With whether the key is only an alias of its field.
    by_key: HashMap<String, (usize, bool)>,
    by_field: [Option<usize>; Field::ALL.len()],
}

impl Columns {
    fn add(&mut self, key: &str, source: &Source) {
        if self.by_key.contains_key(key) {
            return;
        }
        let field = field_named(key, source);
        let column = field.and_then(|(field, _)| self.by_field[field as usize]).unwrap_or(self.names.len());
        let is_alias = field.is_some_and(|(_, is_alias)| is_alias);
        match self.names.get_mut(column) {
            Some(name) if !is_alias && simplified(name) != simplified(key) => *name = key.to_owned(),
            Some(_) => {}
            None => self.names.push(key.to_owned()),
        }
        field.into_iter().for_each(|(field, _)| self.by_field[field as usize] = Some(column));
        self.by_key.insert(key.to_owned(), (column, is_alias));
    }

    fn write_row(&self, line: &[u8], table: &mut TableText) -> Result<(), String> {
        let mut values: Vec<Option<(bool, &str)>> = vec![None; self.names.len()];
        for (Text(key), value) in members(line)? {
            let &(column, is_alias) = self.by_key.get(&*key).ok_or("the line changed while it was being read")?;
            match values[column] {
                Some((was_alias, other)) if was_alias == is_alias && other != value.get() => {
                    return Err(format!("the object gives `{}` twice", excerpt(&self.names[column])));
                }
                Some((false, _)) => {}
                _ => values[column] = Some((is_alias, value.get())),
            }
        }
        let cells = values.into_iter().map(|value| match value.map_or("null", |(_, text)| text) {
            "null" => Ok((false, Cow::Borrowed(""))),
            text if text.starts_with('"') => serde_json::from_str(text).map(|Text(text)| (false, text)),
            text => Ok((text.starts_with(|first: char| first == '-' || first.is_ascii_digit()), text.into())),
        });
        for (is_number, text) in cells.collect::<Result<Vec<_>, _>>().map_err(|_| "a string has a broken escape")? {
            if is_number { table.number(&text) } else { table.text(text.as_bytes()) }
        }
        Ok(())
    }
}

/// Adds a header line. Returns the lines that are no objects, which become blank ones.
pub fn convert<R: BufRead>(
    open: impl Fn() -> io::Result<R>,
    source: &Source,
    table: &mut TableText,
) -> Refused<Vec<Refusal>> {
    let mut columns = Columns::default();
    for_each_line(open().map_err(Err)?, |_, line| {
        for (Text(key), _) in members(line).unwrap_or_default() {
            if columns.by_key.len() > MAX_COLUMNS || key.len() > KEPT_BYTES {
                return refuse(format!(
                    "it is past the limit of {MAX_COLUMNS} different keys of {KEPT_BYTES} bytes each"
                ));
            }
            columns.add(&key, source);
        }
        Ok(())
    })?;
    columns.names.iter().for_each(|name| table.text(name.as_bytes()));
    table.end_row()?;

    let mut bad_lines = Vec::new();
    for_each_line(open().map_err(Err)?, |number, line| {
        if let Some(Err(cause)) = (!line.is_empty()).then(|| columns.write_row(line, table)) {
            bad_lines.push(Refusal { line: number, cause, text: line[..line.len().min(KEPT_BYTES)].to_vec() });
        }
        if bad_lines.len() > MAX_BAD_LINES || (columns.names.is_empty() && !bad_lines.is_empty()) {
            let first = bad_lines.swap_remove(0);
            return Err(Ok(Refusal { cause: format!("it is not JSON Lines; {}", first.cause), ..first }));
        }
        table.end_row()
    })?;
    Ok(bad_lines)
}
