//! Finds a file's header, and works out from it where each value comes from.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::names::{aliases, count_names, lookalikes, simplified};
use super::split::split_cells;
use crate::base::calendar::DateOrder;
use crate::base::text::{did_you_mean, excerpt};
use crate::config::{DecimalMark, Field, Source};

pub const MAX_COLUMNS: usize = 4096;
pub const MAX_TITLE_LINES: usize = 50;

/// How a file is written. It is stored, so that rejected rows can be read again without the file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dialect {
    pub delimiter: u8,
    pub header: Vec<String>,
    /// What the file's own rows have settled.
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    /// The file has both decimal marks, so neither may be assumed.
    pub mixes_marks: bool,
    /// The file counts seconds from some start, so five digits are no spreadsheet date.
    pub has_small_times: bool,
    /// It was converted from a format with typed numbers, which say nothing of how its text writes them.
    pub has_typed_numbers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Intervals,
    /// Samples and volumes.
    Points,
    Events,
}

/// Where one value comes from.
#[derive(Clone, Debug, Default)]
pub struct Input {
    pub column: Option<usize>,
    pub default: Option<String>,
    /// As the file calls it, for messages.
    pub name: String,
}

impl Input {
    pub fn exists(&self) -> bool {
        self.column.is_some() || self.default.is_some()
    }
}

/// One of the records that a row gives.
pub struct MeterInputs {
    pub product: Input,
    pub quantity: Input,
    pub scale: Option<Decimal>,
}

pub struct Plan {
    pub shape: Shape,
    inputs: Vec<Input>,
    pub meters: Vec<MeterInputs>,
    pub skip: Vec<(usize, Vec<String>)>,
    /// Every column that is read but the time, as runs of neighbours.
    pub other_columns: Vec<(usize, usize)>,
    /// The same for the columns that say what a reading is of: ids, products and labels.
    pub series_columns: Vec<(usize, usize)>,
    pub has_labels: bool,
    pub warnings: Vec<String>,
}

impl std::ops::Index<Field> for Plan {
    type Output = Input;

    #[inline]
    fn index(&self, field: Field) -> &Input {
        &self.inputs[field as usize]
    }
}

/// The first and last column of each run.
fn runs_of_neighbours(mut columns: Vec<usize>) -> Vec<(usize, usize)> {
    columns.sort_unstable();
    columns.dedup();
    columns.chunk_by(|a, b| a + 1 == *b).map(|run| (run[0], run[run.len() - 1])).collect()
}

struct Columns<'a> {
    header: &'a [String],
    simplified: Vec<String>,
    source: &'a Source,
}

impl Columns<'_> {
    fn only(&self, matches: impl Fn(usize) -> bool, meaning: &str) -> Result<Option<usize>, String> {
        let mut found = (0..self.header.len()).filter(|&column| matches(column));
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(format!(
                "columns {} (`{}`) and {} (`{}`) could both be `{meaning}`; rename one, or choose with the source's `columns`",
                first + 1,
                excerpt(&self.header[first]),
                second + 1,
                excerpt(&self.header[second]),
            )),
            (first, _) => Ok(first),
        }
    }

    fn named(&self, name: &str) -> Result<Option<usize>, String> {
        let simple = simplified(name);
        match self.only(|column| self.header[column] == name, name)? {
            None if !simple.is_empty() => self.only(|column| self.simplified[column] == simple, name),
            exact => Ok(exact),
        }
    }

    fn missing(&self, name: &str) -> String {
        let hint = did_you_mean(name, self.header.iter().map(String::as_str));
        format!(
            "the source on line {} of the config names the column `{name}`, which this file lacks{hint}",
            self.source.line
        )
    }

    fn input(&self, field: Field) -> Result<Input, String> {
        let default = self.source.defaults.iter().find(|(own, _)| *own == field).map(|(_, text)| text.clone());
        let is_free =
            |&column: &usize| self.source.columns.iter().all(|(_, name)| simplified(name) != self.simplified[column]);
        let column = match self.source.columns.iter().find(|(own, _)| *own == field) {
            Some((_, name)) => match self.named(name)? {
                None if default.is_none() => return Err(self.missing(name)),
                column => column,
            },
            None => match self.named(field.name())?.filter(is_free) {
                None if default.is_none() || !matches!(field, Field::Account | Field::Resource | Field::Product) => {
                    self.only(
                        |column| aliases(field).contains(&self.simplified[column].as_str()) && is_free(&column),
                        field.name(),
                    )?
                }
                column => column,
            },
        };
        Ok(Input { column, default, name: column.map_or(field.name(), |column| &self.header[column]).to_owned() })
    }

    fn meters(&self, inputs: &[Input]) -> Result<Vec<MeterInputs>, String> {
        let row_quantity = &inputs[Field::Quantity as usize];
        if self.source.meters.is_empty() {
            return Ok(vec![MeterInputs {
                product: inputs[Field::Product as usize].clone(),
                quantity: row_quantity.clone(),
                scale: None,
            }]);
        }
        let constant =
            |text: &str, name: &str| Input { column: None, default: Some(text.to_owned()), name: name.to_owned() };
        let meters = self.source.meters.iter().map(|meter| {
            let quantity = match &meter.quantity {
                None => row_quantity.clone(),
                Some(name) => match self.named(name)? {
                    None if Decimal::from_str_exact(name).is_ok() => constant(name, "quantity"),
                    None if row_quantity.default.is_none() => return Err(self.missing(name)),
                    column => Input { column, default: row_quantity.default.clone(), name: name.clone() },
                },
            };
            Ok(MeterInputs {
                product: constant(&meter.product, "product"),
                quantity,
                scale: Some(meter.scale).filter(|&scale| scale != Decimal::ONE),
            })
        });
        meters.collect()
    }
}

fn shape_of(has: impl Fn(Field) -> bool) -> Result<Shape, &'static str> {
    let has_length = has(Field::End) || has(Field::Seconds);
    match (has(Field::Time), has(Field::Action), has(Field::Start)) {
        (true, true, _) => Ok(Shape::Events),
        (_, _, true) if has_length => Ok(Shape::Intervals),
        (_, _, true) => {
            Err("the header has `start` but neither `end` nor `seconds`; name one in the source's `columns`, \
                             or say that all rows are still running with `defaults: {end: \"\"}`")
        }
        (true, false, false) if has_length => {
            Err("the header has `time` with `end` or `seconds`; if the rows are intervals, \
                                                   give the source `columns: {start: time}`")
        }
        (true, false, false) => Ok(Shape::Points),
        (false, _, false) => {
            Err("the header has neither `time` nor `start`; name the file's own columns in a source's `columns`")
        }
    }
}

impl Plan {
    pub fn new(header: &[String], source: &Source) -> Result<Self, String> {
        if header.len() > MAX_COLUMNS {
            return Err(format!("the header has {} columns; the limit is {MAX_COLUMNS}", header.len()));
        }
        let columns = Columns { header, simplified: header.iter().map(|name| simplified(name)).collect(), source };
        let inputs = Field::ALL.iter().map(|&(field, _)| columns.input(field)).collect::<Result<Vec<_>, _>>()?;
        let skip = source
            .skip
            .iter()
            .map(|(name, values)| Ok((columns.named(name)?.ok_or_else(|| columns.missing(name))?, values.clone())));
        let mut plan = Self {
            shape: shape_of(|field| inputs[field as usize].exists())?,
            meters: columns.meters(&inputs)?,
            skip: skip.collect::<Result<_, String>>()?,
            has_labels: inputs[Field::RecordId as usize..=Field::Tags as usize].iter().any(Input::exists),
            other_columns: Vec::new(),
            series_columns: Vec::new(),
            warnings: Vec::new(),
            inputs,
        };

        let read = plan.inputs[Field::Account as usize..=Field::Tags as usize]
            .iter()
            .chain(plan.meters.iter().map(|meter| &meter.quantity));
        let skipped_by = plan.skip.iter().map(|(column, _)| *column);
        let used = Vec::from_iter(read.filter_map(|input| input.column).chain(skipped_by));
        plan.other_columns = runs_of_neighbours(used.clone());
        let series_fields = [Field::Account, Field::Resource, Field::Name, Field::Region, Field::Project, Field::Tags];
        let products = plan.meters.iter().map(|meter| &meter.product);
        let series_inputs = series_fields.iter().map(|&field| &plan[field]).chain(products);
        plan.series_columns = runs_of_neighbours(series_inputs.filter_map(|input| input.column).collect());

        let is_unused =
            |column: &usize| !used.contains(column) && plan.inputs.iter().all(|input| input.column != Some(*column));
        let unused: Vec<usize> = (0..header.len()).filter(is_unused).collect();
        let first_meter = &plan.meters[0];
        for (field, input, is_required) in [
            (
                Field::Resource,
                &plan.inputs[Field::Resource as usize],
                plan.shape != Shape::Events || !plan[Field::Amount].exists(),
            ),
            (Field::Product, &first_meter.product, plan.shape != Shape::Events),
            (Field::Account, &plan.inputs[Field::Account as usize], false),
            (Field::Quantity, &first_meter.quantity, false),
        ] {
            let (name, simple) = (field.name(), simplified(field.name()));
            let find = |is_like: &dyn Fn(&str) -> bool| {
                unused
                    .iter()
                    .find(|&&column| is_like(&columns.simplified[column]))
                    .map(|&column| excerpt(&header[column]))
            };
            let remedy = "say so in the source's `columns`; if not, give it a value in `defaults`";
            let is_mistyped = |other: &str| {
                let is_with_unit = |start: &&str| {
                    other.strip_prefix(start).is_some_and(|unit| {
                        unit.chars().count() <= 5 && !["type", "unit", "id", "date", "time"].contains(&unit)
                    })
                };
                let starts = ["qty", "usage", "usageamount", "usagequantity", "数量", "用量", "使用量"];
                other.starts_with(&simple)
                    || (field == Field::Quantity
                        && starts.iter().any(is_with_unit)
                        && !["类型", "单位"].iter().any(|word| other.contains(word)))
                    || (other.len() < 32 && strsim::damerau_levenshtein(other, &simple) <= 2)
            };
            if input.exists() {
                continue;
            } else if let Some(other) = find(&is_mistyped) {
                return Err(format!("the header has no `{name}` column. If `{other}` is it, {remedy}"));
            } else if is_required {
                return Err(format!(
                    "the header has no `{name}` column; name the file's own in the source's `columns`, or give it a value in `defaults`"
                ));
            } else if let Some(other) = find(&|other| lookalikes(field).contains(&other)) {
                let assumed = if field == Field::Quantity { "1" } else { "`default`" };
                plan.warnings.push(format!(
                    "it has no `{name}` column, so that is {assumed} in every row. If `{other}` is it, {remedy}"
                ));
            }
        }
        let names_a_zone =
            |&&column: &&usize| ["timezone", "tz", "时区"].contains(&columns.simplified[column].as_str());
        if let Some(&column) = unused.iter().find(names_a_zone).filter(|_| source.zone.is_none()) {
            plan.warnings.push(format!(
                "its column `{}` is not read, so times with no offset are in the billing zone; if that is wrong, set the source's `timezone`",
                header[column]
            ));
        }
        Ok(plan)
    }

    /// The input that says when a row happens.
    pub fn first_time(&self) -> &Input {
        &self[if self.shape == Shape::Intervals { Field::Start } else { Field::Time }]
    }
}

pub struct Header {
    pub dialect: Dialect,
    /// The offset of the first row, and the lines before it.
    pub body_offset: usize,
    pub lines: u64,
    /// The lines above the header, with their numbers.
    pub titles: Vec<(u64, Vec<u8>)>,
}

/// The first line that works as a header. The error has the line that came nearest, and its fault.
pub fn find_header(head: &[u8], is_whole_file: bool, source: &Source) -> Result<Header, (u64, String, Vec<u8>)> {
    let mut delimiters = source.delimiter.map_or(b",\t;|".to_vec(), |delimiter| vec![delimiter]);
    let (mut offset, mut titles) = (if head.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 }, Vec::new());
    let mut nearest = None;
    for (line, text) in (1..).zip(head[offset..].split_inclusive(|&byte| byte == b'\n').take(MAX_TITLE_LINES)) {
        if !text.ends_with(b"\n") && !is_whole_file {
            nearest = nearest.or(Some((
                0,
                (
                    line,
                    "the header is longer than the limit of 256 KB".to_owned(),
                    text[..200.min(text.len())].to_vec(),
                ),
            )));
            break;
        }
        let unquoted = text.strip_prefix(b"\"").unwrap_or(text);
        if let Some([b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter @ (b',' | b';' | b'\t' | b'|')]) =
            unquoted.first_chunk()
        {
            delimiters = vec![source.delimiter.unwrap_or(*delimiter)];
        } else {
            let splits = delimiters.iter().filter_map(|&delimiter| Some((delimiter, split_cells(text, delimiter)?.0)));
            if let Some((delimiter, header)) =
                splits.rev().max_by_key(|(_, cells)| (count_names(cells, source), cells.len()))
            {
                let names = count_names(&header, source);
                match Plan::new(&header, source) {
                    Ok(_) if header.iter().any(|cell| !cell.is_empty()) => {
                        let dialect = Dialect { delimiter, header, ..Dialect::default() };
                        return Ok(Header { dialect, body_offset: offset + text.len(), lines: line, titles });
                    }
                    Err(cause) if nearest.as_ref().is_none_or(|(most, _)| names > *most) => {
                        nearest =
                            Some((names, (line, cause, text.trim_ascii_end().iter().take(1000).copied().collect())));
                    }
                    _ => {}
                }
                titles.push((line, text.trim_ascii_end().to_vec()));
            }
        }
        offset += text.len();
    }
    Err(nearest.map_or((1, "the file has no header".to_owned(), Vec::new()), |(_, fault)| fault))
}
