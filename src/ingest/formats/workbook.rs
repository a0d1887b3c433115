//! An xlsx workbook, a cell at a time.

use std::fs::File;
use std::io::{self, BufReader, Read};

use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::{TableText, damaged};
use crate::base::text::{did_you_mean, excerpt};
use crate::config::Source;
use crate::config::reconcile::BillField;
use crate::ingest::bill::BillHeader;
use crate::ingest::header::{MAX_COLUMNS, MAX_TITLE_LINES, find_header};
use crate::ingest::normalise::{Refused, refuse, too_large};
use crate::ingest::values::UNSAVED_FORMULA;

/// Everything but the sheets is held in memory.
const MAX_SHARED_BYTES: u64 = 128 << 20;

type Workbook<'a> = Xlsx<BufReader<&'a File>>;

/// Returns warnings. A row's line is its number in the sheet.
pub fn convert(file: &File, source: &Source, table: &mut TableText) -> Refused<Vec<String>> {
    check_sizes(file, table.limit_bytes)?;
    let mut workbook = Workbook::new(BufReader::new(file)).or_else(|error| damaged("xlsx", error))?;
    if source.bill.is_some() && source.sheet.is_none() {
        return write_bill(&mut workbook, source, table);
    }
    let (sheet, warnings) = choose_sheet(&mut workbook, source)?;
    let merged = workbook.merge_cells_by_sheet_name(&sheet).or_else(|error| damaged("xlsx", error))?;
    if let Some(cells) = merged.iter().find(|cells| cells.start.0 < cells.end.0 && cells.start.1 == cells.end.1) {
        let [first, last, column] = [cells.start.0, cells.end.0, cells.start.1].map(|index| u64::from(index) + 1);
        return refuse(format!(
            "rows {first} to {last} share a merged cell in column {column}; unmerge it, and give each row its value"
        ));
    }
    write_sheet(&mut workbook, &sheet, u32::MAX, table).map(|_| warnings)
}

/// The sizes that an archive declares may be lies, so each entry is unpacked once to be measured.
fn check_sizes(file: &File, limit_bytes: u64) -> Refused<()> {
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).or_else(|error| damaged("xlsx", error))?;
    if archive.index_for_name("xl/workbook.xml").is_none() {
        return refuse("it is a zip archive, but no xlsx workbook; unpack it, or save it as xlsx or CSV");
    }
    let mut left_bytes = limit_bytes;
    for index in 0..archive.len() {
        let is_sheet =
            archive.name_for_index(index).is_some_and(|name| name.is_ok_and(|name| name.contains("worksheets/")));
        let most_bytes = if is_sheet { left_bytes } else { left_bytes.min(MAX_SHARED_BYTES) };
        let entry = archive.by_index(index).or_else(|error| damaged("xlsx", error))?;
        match io::copy(&mut entry.take(most_bytes + 1), &mut io::sink()).or_else(|error| damaged("xlsx", error))? {
            bytes if bytes > most_bytes => {
                return too_large(if most_bytes == left_bytes { limit_bytes } else { most_bytes });
            }
            bytes => left_bytes -= bytes,
        }
    }
    Ok(())
}

fn sheet_names(workbook: &Workbook) -> Vec<String> {
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    sheets.map(|sheet| sheet.name.clone()).collect()
}

/// `None` if the sheet is empty.
fn head_of(workbook: &mut Workbook, sheet: &str, source: &Source) -> Refused<Option<Vec<u8>>> {
    let mut head = Vec::new();
    let table = &mut TableText::new(&mut head, source, MAX_SHARED_BYTES);
    Ok(write_sheet(workbook, sheet, MAX_TITLE_LINES as u32, table)?.then_some(head))
}

/// A workbook may hold one bill at several grains. This writes the finest, with the sheets on which it continues.
fn write_bill(workbook: &mut Workbook, source: &Source, table: &mut TableText) -> Refused<Vec<String>> {
    let (names, mut bills) = (sheet_names(workbook), Vec::new());
    for name in &names {
        let header = head_of(workbook, name, source)?.and_then(|head| BillHeader::find(&head, source).ok());
        bills.extend(header.map(|header| (name, header)));
    }
    let finest =
        bills.iter().rev().max_by_key(|(_, header)| header.fineness()).map(|(_, header)| &header.dialect.header);
    let chosen = bills.iter().filter(|(_, header)| Some(&header.dialect.header) == finest).map(|&(name, _)| name);
    let chosen = Vec::from_iter(chosen.chain(names.first().filter(|_| bills.is_empty())));
    let is_summary =
        |name: &str| ["summary", "detail", "汇总", "明细"].iter().any(|word| name.to_lowercase().contains(word));
    if let Some((other, _)) = bills
        .iter()
        .find(|(name, header)| !chosen.contains(name) && header[BillField::Resource].exists() && !is_summary(name))
    {
        return refuse(format!(
            "the sheets `{}` and `{}` hold bills with different columns; save each as a file of its own, or choose one with `sheet`",
            excerpt(chosen[0]),
            excerpt(other)
        ));
    }
    chosen.iter().try_for_each(|name| write_sheet(workbook, name, u32::MAX, table).map(drop))?;
    let others =
        Vec::from_iter(names.iter().filter(|name| !chosen.contains(name)).map(|name| format!("`{}`", excerpt(name))));
    Ok(Vec::from_iter(
        (!others.is_empty()).then(|| format!("only its finest bill was read, and not {}", others.join(" or "))),
    ))
}

fn choose_sheet(workbook: &mut Workbook, source: &Source) -> Refused<(String, Vec<String>)> {
    let names = sheet_names(workbook);
    if let Some(wanted) = &source.sheet {
        let hint = did_you_mean(wanted, names.iter().map(String::as_str));
        let found = names.into_iter().find(|name| name == wanted).map(|name| (name, Vec::new()));
        return found.map_or_else(|| refuse(format!("it has no sheet `{wanted}`{hint}")), Ok);
    } else if let [only] = names.as_slice() {
        return Ok((only.clone(), Vec::new()));
    }
    let (mut with_usage, mut others) = (Vec::new(), Vec::new());
    for name in &names {
        if let Some(head) = head_of(workbook, name, source)? {
            if find_header(&head, true, source).is_ok() { &mut with_usage } else { &mut others }.push(name.clone());
        }
    }
    let list =
        |names: &[String]| Vec::from_iter(names.iter().take(10).map(|name| format!("`{}`", excerpt(name)))).join(", ");
    if with_usage.len() > 1 {
        let remedy = "save each as a file of its own, or choose one with the source's `sheet`";
        return refuse(format!("the sheets {} all hold usage; {remedy}", list(&with_usage)));
    }
    let Some(sheet) = with_usage.first().or(others.first()).or(names.first()) else { return refuse("it has no sheet") };
    let passed_over = (!others.is_empty() && !with_usage.is_empty()).then(|| {
        format!("only the sheet `{}` was read; no usage header was found in {}", excerpt(sheet), list(&others))
    });
    Ok((sheet.clone(), Vec::from_iter(passed_over)))
}

/// Calls `each` with the row, column and value of the cells in the first `rows` rows that are not empty.
fn for_each_cell(
    workbook: &mut Workbook,
    sheet: &str,
    rows: u32,
    mut each: impl FnMut((u32, u32), &DataRef) -> Refused<()>,
) -> Refused<()> {
    let mut cells = workbook.worksheet_cells_reader(sheet).or_else(|error| damaged("xlsx", error))?;
    let unsaved = DataRef::SharedString(UNSAVED_FORMULA);
    while let Some(cell) = cells.next_cell_with_formula().or_else(|error| damaged("xlsx", error))? {
        match (&cell.value, &cell.formula) {
            _ if cell.pos.0 >= rows => break,
            (DataRef::Empty, None) => {}
            // Taken as empty, an `end` would mean still running.
            (DataRef::Empty, Some(_)) => each(cell.pos, &unsaved)?,
            (value, _) => each(cell.pos, value)?,
        }
    }
    Ok(())
}

/// Returns whether it had any cell.
fn write_sheet(workbook: &mut Workbook, sheet: &str, rows: u32, table: &mut TableText) -> Refused<bool> {
    let (mut width, mut last) = (0, None);
    for_each_cell(workbook, sheet, rows, |place, _| {
        width = width.max(place.1.saturating_add(1));
        if last.replace(place) >= Some(place) { damaged("xlsx", "its cells are out of order") } else { Ok(()) }
    })?;
    if width as usize > MAX_COLUMNS {
        return refuse(format!("it has {width} columns; the limit is {MAX_COLUMNS}"));
    }
    let (mut row, mut column) = (0, 0);
    let mut move_to = |place: (u32, u32), table: &mut TableText| {
        while row < place.0 {
            (column..width).filter(|_| column > 0).for_each(|_| table.text(b""));
            table.end_row()?;
            (row, column) = (row + 1, 0);
        }
        (column..place.1).for_each(|_| table.text(b""));
        column = place.1 + 1;
        Ok(())
    };
    for_each_cell(workbook, sheet, rows, |place, value| move_to(place, table).map(|()| write_cell(value, table)))?;
    last.map_or(Ok(false), |(row, _)| move_to((row + 1, 0), table).map(|()| true))
}

fn write_cell(value: &DataRef, table: &mut TableText) {
    match value {
        DataRef::Int(number) => table.number(&number.to_string()),
        DataRef::Float(number) => write_number(*number, table),
        DataRef::DateTime(time) if !time.is_duration() => {
            let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
            // The crate can round up to a whole second without carrying it.
            let start = chrono::NaiveDate::from_ymd_opt(year.into(), month.into(), day.into()).unwrap_or_default();
            let milliseconds =
                ((i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second)) * 1000 + i64::from(millisecond);
            let time = start.and_time(chrono::NaiveTime::MIN) + chrono::TimeDelta::milliseconds(milliseconds);
            table.text(time.to_string().as_bytes());
        }
        // It is a count of days that was shown as hours, so read as a plain number it would mislead.
        DataRef::DateTime(length) => table.text(format!("{} days", length.as_f64()).as_bytes()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => table.text(text.as_bytes()),
        DataRef::SharedString(text) => table.text(text.as_bytes()),
        DataRef::Bool(flag) => table.text(flag.to_string().as_bytes()),
        DataRef::Error(error) => table.text(error.to_string().as_bytes()),
        DataRef::Empty => table.text(b""),
    }
}

/// A spreadsheet keeps 15 digits, and the rest is noise. A longer id has lost its end, and is written so that it shows.
fn write_number(number: f64, table: &mut TableText) {
    let rounded: f64 = format!("{number:.14e}").parse().unwrap_or(number);
    table.number(&if rounded >= 1e15 { format!("{rounded:E}").replace('E', "E+") } else { rounded.to_string() });
}
