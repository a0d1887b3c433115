//! xlsx, with real numbers and dates, written in constant memory.

use rust_xlsxwriter::{Color, ExcelDateTime, Format, XlsxError};
use unicode_width::UnicodeWidthStr;

use super::{Column, Exporter, Grouping, Kind, Language, Out, Sheet, detail};
use crate::storage::bills::{FLOW_HEADER, Tally};
use crate::{Error, Result};

pub struct Workbook {
    book: rust_xlsxwriter::Workbook,
    most_rows: u32,
}

/// One table, on as many sheets as it needs.
pub struct Pages<'a> {
    workbook: &'a mut Workbook,
    name: &'a str,
    columns: Vec<(Column, Format)>,
    pages: u32,
    row: u32,
}

fn failed(error: XlsxError) -> Error {
    Error::Refused(format!("cannot write the workbook: {error}"))
}

impl Workbook {
    /// Below the header.
    pub const MOST_ROWS: u32 = 1_048_575;

    pub fn new(most_rows: u32) -> Self {
        Self { book: rust_xlsxwriter::Workbook::new(), most_rows: most_rows.clamp(1, Self::MOST_ROWS) }
    }

    pub fn sheet<'a>(&'a mut self, name: &'a str, columns: &[Column]) -> Result<Pages<'a>> {
        let format = |column: &Column| {
            Format::new().set_num_format(match column.kind {
                Kind::Text => "@".to_owned(),
                Kind::Integer | Kind::Amount(0) => "#,##0".to_owned(),
                Kind::Amount(places) => format!("#,##0.{}", "0".repeat(places as usize)),
                Kind::Number => "General".to_owned(),
                Kind::Time => "yyyy-mm-dd hh:mm:ss".to_owned(),
                Kind::Day => "yyyy-mm-dd".to_owned(),
            })
        };
        let mut pages = Pages {
            workbook: self,
            name,
            columns: columns.iter().map(|column| (*column, format(column))).collect(),
            pages: 0,
            row: 0,
        };
        pages.start_page().map_err(failed)?;
        Ok(pages)
    }

    pub fn save(mut self, out: &mut Out) -> Result<()> {
        self.book.save_to_writer(&mut out.writer).map_err(failed)
    }
}

impl Pages<'_> {
    fn start_page(&mut self) -> Result<(), XlsxError> {
        self.pages += 1;
        self.row = 0;
        let sheet = self.workbook.book.add_worksheet_with_constant_memory()?;
        sheet
            .set_name(if self.pages == 1 { self.name.to_owned() } else { format!("{} {}", self.name, self.pages) })?
            .set_freeze_panes(1, 0)?;
        let heading = Format::new().set_bold().set_background_color(Color::RGB(0xe8_ee_f4));
        for (index, (column, _)) in (0..).zip(&self.columns) {
            let least = if matches!(column.kind, Kind::Time | Kind::Text | Kind::Amount(3..)) { 19 } else { 12 };
            sheet.set_column_width(index, least.max(column.name.width() as u32 + 2))?.write_with_format(
                0,
                index,
                column.name,
                &heading,
            )?;
        }
        Ok(())
    }

    fn write(&mut self, cells: &[&str]) -> Result<(), XlsxError> {
        if self.row == self.workbook.most_rows {
            self.start_page()?;
        }
        self.row += 1;
        let Some(sheet) = self.workbook.book.worksheets_mut().last_mut() else { return Ok(()) };
        for ((index, (column, format)), &cell) in
            (0..).zip(&self.columns).zip(cells).filter(|(_, cell)| !cell.is_empty())
        {
            match column.kind {
                Kind::Text => sheet.write_string_with_format(self.row, index, cell, format),
                Kind::Time | Kind::Day => sheet.write_datetime_with_format(
                    self.row,
                    index,
                    ExcelDateTime::parse_from_str(cell.get(..19).unwrap_or(cell))?,
                    format,
                ),
                // A spreadsheet has no other kind of number. Nothing is computed from it here.
                Kind::Integer | Kind::Amount(_) | Kind::Number => {
                    sheet.write_number_with_format(self.row, index, cell.parse().unwrap_or(f64::NAN), format)
                }
            }?;
        }
        Ok(())
    }
}

impl Sheet for Pages<'_> {
    fn row(&mut self, cells: &[&str]) -> Result<()> {
        self.write(cells).map_err(failed)
    }
}

impl Exporter<'_> {
    pub(super) fn workbook(&self, out: &mut Out) -> Result<Tally> {
        let request = self.request;
        let mut workbook = Workbook::new(request.sheet_rows);
        let [summary_name, detail_name, flow_name] = match request.language {
            Language::En => ["Summary", "Detail", "Flow"],
            Language::Zh => ["汇总", "明细账单", "流水账单"],
        };
        let mut add_detail = |name: &str, grouping: Grouping, is_daily: bool| {
            let columns = self.columns(&detail::columns(grouping, is_daily));
            self.detail(grouping, is_daily, &mut workbook.sheet(name, &columns)?)
        };
        let mut tally = add_detail(summary_name, Grouping::Product, false)?;
        let repeats_summary = request.grouping == Grouping::Product && !request.is_daily;
        if !repeats_summary {
            tally = add_detail(detail_name, request.grouping, request.is_daily)?;
        }
        if !request.is_detailed {
            // A spreadsheet's times have no zone, and a clock change doubles some.
            let columns = self.columns(&Vec::from_iter(FLOW_HEADER.trim_end().split(',').chain(["utc_offset"])));
            let mut sheet = workbook.sheet(flow_name, &columns)?;
            tally = self.each(|state, month| {
                self.flow_lines(state, month, |cells, _| sheet.row(&[cells, &[&cells[8][19..]]].concat()))
            })?;
        }
        workbook.save(out)?;
        Ok(tally)
    }
}
