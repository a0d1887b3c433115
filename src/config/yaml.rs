//! YAML as a tree of text with line numbers, so that numbers stay exact and errors have a place.

use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use foldhash::HashMap;
use rust_decimal::Decimal;
use saphyr_parser::{Event, Parser, ScalarStyle};

use crate::Error;
use crate::base::calendar::{Timestamp, Zone};
use crate::base::encoding;
use crate::base::money::{Currency, Money, Percent, UnitPrice};
use crate::base::text::{did_you_mean, excerpt, printable};

const MAX_BYTES: u64 = 32 << 20;
const MAX_DEPTH: usize = 32;
/// Counted with aliases expanded.
const MAX_VALUES: usize = 2_000_000;

/// What is wrong, and on which line.
#[derive(Debug)]
pub struct Fault {
    line: usize,
    cause: String,
}

pub type Checked<T> = Result<T, Fault>;

#[derive(Clone, Debug)]
pub struct Node {
    pub line: usize,
    value: Value,
    size: usize,
}

#[derive(Clone, Debug)]
enum Value {
    Null,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[(Node, Node)]>),
}

/// Reads a YAML file and builds something from it. Any fault comes back with its place and line.
pub fn load<T>(path: &Path, build: impl FnOnce(&Node, &str) -> Checked<T>) -> Result<T, Error> {
    let failed = |cause: String| Error::Config(format!("{}: {cause}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| failed(format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(failed(format!("it is larger than the limit of {} MB", MAX_BYTES >> 20)));
    }
    let text = encoding::decode(&bytes).ok_or_else(|| failed("its encoding is unclear; save it as UTF-8".into()))?;
    from_text(path, &text, build)
}

pub fn from_text<T>(path: &Path, text: &str, build: impl FnOnce(&Node, &str) -> Checked<T>) -> Result<T, Error> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    parse(&text).and_then(|root| build(&root, &text)).map_err(|Fault { line, cause }| {
        let shown = text.lines().nth(line.saturating_sub(1)).unwrap_or_default().trim_end();
        // A secret that was pasted in by mistake must not reach the logs.
        let is_private = ["secret", "password", "url"].iter().any(|word| shown.to_lowercase().contains(word));
        let shown = if is_private { "(not shown, since it may hold a secret)" } else { shown };
        Error::Config(format!("{}:{line}: {cause}\n  {line} | {}", path.display(), printable(shown.chars().take(160))))
    })
}

pub(super) fn parse(text: &str) -> Checked<Node> {
    // The parser would take a NUL for the end, and drop the rest in silence.
    if let Some(line) = text.lines().position(|line| line.contains('\0')) {
        return Err(Fault { line: line + 1, cause: "found a NUL character".into() });
    }
    let mut anchors: HashMap<usize, Node> = HashMap::default();
    let mut unfinished: Vec<(usize, usize, Vec<Node>)> = Vec::new();
    let mut root = None;
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| Fault {
            line: error.marker().line(),
            cause: format!("not valid YAML: {}", error.info()),
        })?;
        let line = span.start.line();
        let fault = |cause: String| Fault { line, cause };
        let (node, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                let is_null = style == ScalarStyle::Plain && matches!(&*text, "" | "~" | "null");
                (Node { line, value: if is_null { Value::Null } else { Value::Text(text.into()) }, size: 1 }, anchor)
            }
            Event::Alias(anchor) => {
                (anchors.get(&anchor).cloned().ok_or_else(|| fault("an alias refers to itself".into()))?, 0)
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                if unfinished.len() == MAX_DEPTH {
                    return Err(fault(format!("nested deeper than the limit of {MAX_DEPTH} levels")));
                }
                unfinished.push((line, anchor, Vec::new()));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Some((line, anchor, children)) = unfinished.pop() else { continue };
                let size = 1 + children.iter().map(|child| child.size).sum::<usize>();
                if size > MAX_VALUES {
                    return Err(Fault {
                        line,
                        cause: format!("with its aliases expanded it has more than the limit of {MAX_VALUES} values"),
                    });
                }
                let value = if event == Event::SequenceEnd { Value::List(children.into()) } else { map_of(&children)? };
                (Node { line, value, size }, anchor)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, node.clone());
        }
        match unfinished.last_mut() {
            Some((_, _, siblings)) => siblings.push(node),
            None if root.is_none() => root = Some(node),
            None if node.is_null() => {}
            None => return Err(node.fault("found a second YAML document; expected one")),
        }
    }
    Ok(root.unwrap_or(Node { line: 1, value: Value::Null, size: 1 }))
}

/// Pairs keys with values, refuses a repeated key, and applies `<<` merges.
fn map_of(children: &[Node]) -> Checked<Value> {
    let mut lines = HashMap::default();
    let (mut entries, mut merged) = (Vec::new(), Vec::new());
    for [key, value] in children.as_chunks().0 {
        if key.text()? == "<<" {
            for source in value.one_or_many() {
                merged.extend(source.entries()?);
            }
        } else if let Some(first) = lines.insert(key.text()?, key.line) {
            return Err(key.fault(format!("`{}` is given twice; it is also on line {first}", excerpt(key.text()?))));
        } else {
            // A missing value is placed wherever the next token is.
            entries.push((
                key.clone(),
                Node { line: if value.is_null() { key.line } else { value.line }, ..value.clone() },
            ));
        }
    }
    for (key, value) in merged {
        if lines.insert(key.text()?, key.line).is_none() {
            entries.push((key.clone(), value.clone()));
        }
    }
    Ok(Value::Map(entries.into()))
}

impl Node {
    pub fn fault(&self, cause: impl Into<String>) -> Fault {
        Fault { line: self.line, cause: cause.into() }
    }

    pub fn expected(&self, what: &str) -> Fault {
        let found = match &self.value {
            Value::Null => "nothing".to_owned(),
            Value::Text(text) => format!("`{}`", excerpt(text)),
            Value::List(_) => "a list".to_owned(),
            Value::Map(_) => "a mapping".to_owned(),
        };
        self.fault(format!("found {found}; expected {what}"))
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    pub fn is_text(&self) -> bool {
        matches!(self.value, Value::Text(_))
    }

    pub fn text(&self) -> Checked<&str> {
        match &self.value {
            Value::Text(text) => Ok(text.trim()),
            _ => Err(self.expected("a single value")),
        }
    }

    pub fn text_or_empty(&self) -> Checked<&str> {
        if self.is_null() { Ok("") } else { self.text() }
    }

    /// Text that names something, and so is neither empty nor holds control characters.
    pub fn name(&self) -> Checked<String> {
        let text = self.text()?;
        if text.is_empty() || text.contains(char::is_control) {
            Err(self.expected("a name"))
        } else {
            Ok(text.to_owned())
        }
    }

    pub fn list(&self) -> Checked<&[Node]> {
        match &self.value {
            Value::List(items) => Ok(items),
            _ => Err(self.expected("a list")),
        }
    }

    pub fn one_or_many(&self) -> &[Node] {
        self.list().unwrap_or(std::slice::from_ref(self))
    }

    pub fn entries(&self) -> Checked<&[(Node, Node)]> {
        match &self.value {
            Value::Map(entries) => Ok(entries),
            _ => Err(self.expected("a mapping of keys to values")),
        }
    }

    /// A mapping that has no keys but `known`.
    pub fn fields(&self, known: &[&str]) -> Checked<Fields<'_>> {
        let entries = self.entries()?;
        for (key, _) in entries {
            let name = key.text()?;
            if !known.contains(&name) {
                let mut hint = did_you_mean(name, known.iter().copied());
                if hint.is_empty() {
                    let nearest = known.iter().min_by_key(|known| strsim::levenshtein(&excerpt(name), known));
                    hint = format!("; the nearest is `{}`, of: {}", nearest.unwrap_or(&""), known.join(", "));
                }
                return Err(key.fault(format!("unknown key `{}`{hint}", excerpt(name))));
            }
        }
        Ok(Fields { node: self, entries })
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Checked<T> {
        let text = self.text()?;
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let names = || choices.iter().map(|(name, _)| format!("`{name}`")).collect::<Vec<_>>().join(" or ");
        found.map(|&(_, value)| value).ok_or_else(|| self.expected(&names()))
    }

    pub fn flag(&self) -> Checked<bool> {
        self.choice(&[("true", true), ("false", false), ("yes", true), ("no", false)])
    }

    pub fn decimal(&self) -> Checked<Decimal> {
        let exact = |text: &str| {
            let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
            let number = Decimal::from_str_exact(digits).ok()?.normalize();
            let scale = i64::from(number.scale()) - i64::from(exponent.parse::<i8>().ok()?);
            let mantissa = number.mantissa().checked_mul(10_i128.checked_pow((-scale).max(0) as u32)?)?;
            Decimal::try_from_i128_with_scale(mantissa, scale.max(0) as u32).ok()
        };
        self.text().ok().and_then(exact).ok_or_else(|| self.expected("a number such as 0.05, of at most 28 digits"))
    }

    pub fn percent(&self) -> Checked<Percent> {
        Percent::new(self.decimal()?).map_err(|cause| self.fault(cause))
    }

    pub fn price(&self) -> Checked<UnitPrice> {
        UnitPrice::new(self.decimal()?).map_err(|cause| self.fault(cause))
    }

    pub fn amount(&self, currency: &Currency) -> Checked<Money> {
        let is_sound = |&amount: &Money| amount >= Money::ZERO && currency.cut(amount) == amount;
        let amount = self.decimal().ok().filter(|number| *number <= Decimal::from(10_u64.pow(18)));
        let expected = || format!("an amount from 0 to 10^18, with at most {} decimal places", currency.places);
        amount.and_then(Money::from_decimal).filter(is_sound).ok_or_else(|| self.expected(&expected()))
    }

    pub fn whole_number(&self, range: std::ops::RangeInclusive<u32>) -> Checked<u32> {
        let number = self.text().ok().and_then(|text| text.parse().ok()).filter(|number| range.contains(number));
        number.ok_or_else(|| self.expected(&format!("a whole number from {} to {}", range.start(), range.end())))
    }

    /// `90s`, `10m`, `1h30m`, `2d`, or a bare number of seconds.
    pub fn duration_seconds(&self) -> Checked<i64> {
        let total = |text: &str| {
            let (mut rest, mut seconds) = (text, 0_u32);
            while !rest.is_empty() {
                let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
                let (unit, after) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
                let unit_seconds = match unit.trim() {
                    "" if number == text => 1,
                    "s" | "sec" | "second" | "seconds" => 1,
                    "m" | "min" | "minute" | "minutes" => 60,
                    "h" | "hour" | "hours" => 3600,
                    "d" | "day" | "days" => 86_400,
                    _ => return None,
                };
                seconds = seconds.checked_add(number.parse::<u32>().ok()?.checked_mul(unit_seconds)?)?;
                rest = after;
            }
            (!text.is_empty()).then_some(i64::from(seconds))
        };
        self.text().ok().and_then(total).ok_or_else(|| self.expected("a duration such as 30s, 10m, 1h or 2d"))
    }

    pub fn time(&self, zone: Zone) -> Checked<Timestamp> {
        let text = self.text()?;
        zone.parse(text).map_err(|error| self.fault(format!("`{}` {error}", excerpt(text))))
    }

    pub fn parsed<T: std::str::FromStr<Err = String>>(&self) -> Checked<T> {
        self.text()?.parse().map_err(|cause: String| self.fault(cause))
    }
}

pub struct Fields<'a> {
    node: &'a Node,
    entries: &'a [(Node, Node)],
}

impl<'a> Fields<'a> {
    /// The key's value, even an empty one: a blank `account:` must not widen a discount to everyone.
    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.entries.iter().find(|(name, _)| name.text().is_ok_and(|name| name == key)).map(|(_, value)| value)
    }

    /// A list or mapping, which may be left empty.
    pub fn section(&self, key: &str) -> Option<&'a Node> {
        self.get(key).filter(|node| !node.is_null())
    }

    pub fn required(&self, key: &str) -> Checked<&'a Node> {
        self.get(key).ok_or_else(|| self.node.fault(format!("`{key}` is missing")))
    }

    pub fn optional<T>(&self, key: &str, read: impl FnOnce(&'a Node) -> Checked<T>) -> Checked<Option<T>> {
        self.get(key).map(read).transpose()
    }
}
