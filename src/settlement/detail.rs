//! A month's detailed bill: its stored rows, plus a run's corrections and ordinary lines.

use super::flow::OrdinaryLines;
use crate::base::calendar::Month;
use crate::base::money::Amounts;
use crate::billing::lines::{ChargeType, DetailRow, add_detail_rows, merge_detail_rows};
use crate::billing::prices::Prices;
use crate::storage::bills::{
    BillLayout, DETAIL_HEADER, FileKind, Published, StagingArea, Tally, WriteSlot, write_in_order,
};
use crate::storage::state::{LEAST_ROWS_PER_PART, Part, PartWriter, small_runs};
use crate::{Error, Result};

const ROWS_PER_PIECE: usize = 1 << 15;

type Key<'a> = (&'a str, &'a str);

pub struct DetailedBill<'a> {
    pub month: Month,
    pub prices: &'a Prices,
    /// Each in order of account and resource.
    pub stored: &'a [DetailRow<'a>],
    pub corrections: &'a [DetailRow<'a>],
    pub ordinary: Option<&'a OrdinaryLines<'a>>,
}

/// The rows between two cuts, once they are in the bill.
#[derive(Default)]
struct Piece<'a> {
    tally: Tally,
    /// They have a part of their own, unless they are few.
    part: Option<Part>,
    rows: Vec<DetailRow<'a>>,
}

fn between<'a, 'k, T>(items: &'a [T], from: Key, to: Option<&Key>, key: impl Fn(&'a T) -> Key<'k>) -> &'a [T] {
    let (mut low, mut high) = ([0; 2], [items.len(); 2]);
    for (side, bound) in [Some(&from), to].into_iter().enumerate() {
        while low[side] < high[side] {
            let middle = low[side].midpoint(high[side]);
            if bound.is_none_or(|bound| key(&items[middle]) < *bound) {
                low[side] = middle + 1
            } else {
                high[side] = middle
            }
        }
    }
    &items[low[0]..low[1]]
}

impl<'a> DetailedBill<'a> {
    pub fn path(month: Month) -> String {
        format!("detail/{month}.csv")
    }

    /// The keys at which the bill is cut into pieces that threads can merge on their own.
    fn cuts(&self) -> Vec<Key<'a>> {
        let rows =
            [self.stored, self.corrections].into_iter().flat_map(|rows| rows.iter().step_by(ROWS_PER_PIECE).skip(1));
        let batches = self
            .ordinary
            .iter()
            .flat_map(|ordinary| &ordinary.lines)
            .filter_map(|lines| Some(lines.batch.ids(lines.spans.first()?.key)));
        let mut cuts: Vec<Key> =
            rows.map(|row| (row.account, row.resource)).chain(batches.skip(1)).chain([("", "")]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        cuts
    }

    fn rows_between(&self, from: Key, to: Option<&Key>) -> Vec<DetailRow<'a>> {
        let mut rows = [self.stored, self.corrections]
            .map(|rows| between(rows, from, to, |row| (row.account, row.resource)))
            .concat();
        let is_in_order = rows.is_empty();
        if let Some(OrdinaryLines { lines, hours, .. }) = self.ordinary {
            let first_key =
                |index: usize| lines[index].batch.records.first().map(|record| lines[index].batch.ids(record.key));
            for (index, own) in lines.iter().enumerate() {
                let is_outside = (index + 1 < lines.len() && first_key(index + 1).is_some_and(|next| next <= from))
                    || first_key(index).zip(to).is_some_and(|(first, to)| first >= *to);
                if !is_outside {
                    let spans = between(&own.spans, from, to, |span| own.batch.ids(span.key));
                    rows.reserve(spans.len());
                    add_detail_rows(spans, ChargeType::Usage, own.batch, hours, self.prices, &mut rows);
                }
            }
        }
        merge_detail_rows(&mut rows, is_in_order, self.prices);
        rows
    }

    /// Stages the bill, and stores its rows if there is a writer.
    pub fn stage(&self, stage: &StagingArea, writer: Option<&PartWriter>) -> Result<(Published, Vec<Part>)> {
        let cuts = self.cuts();
        let layout = BillLayout::new(self.prices, self.month);
        let render = |slot: &WriteSlot, buffer: &mut Vec<u8>| {
            let index = slot.piece;
            let mut piece = Piece { rows: self.rows_between(cuts[index], cuts.get(index + 1)), ..Piece::default() };
            for row in &piece.rows {
                layout.detail_row(row, buffer);
                slot.spill(buffer);
                piece.tally.add(row.amounts);
            }
            if piece.rows.len() >= LEAST_ROWS_PER_PART {
                let rows = std::mem::take(&mut piece.rows);
                if let Some(writer) = writer {
                    piece.part = writer.detail(self.month, index, &rows)?;
                }
            }
            Ok(piece)
        };
        let mut pieces = Vec::new();
        let file = stage.write(Self::path(self.month), FileKind::Detail { month: self.month }, |output| {
            output.write(DETAIL_HEADER.as_bytes());
            pieces = write_in_order(output, cuts.len(), render)?;
            Ok(pieces.iter().map(|piece| piece.tally).sum())
        })?;
        if let Some(writer) = writer {
            for run in small_runs(pieces.iter().map(|piece| piece.rows.len())) {
                let rows = Vec::from_iter(pieces[run.clone()].iter().flat_map(|piece| &piece.rows).copied());
                pieces[run.start].part = writer.detail(self.month, run.start, &rows)?;
            }
        }
        Ok((file, pieces.into_iter().filter_map(|piece| piece.part).collect()))
    }

    /// The two bills are summed by different routes, so this catches a fault in either before it is published.
    pub fn check(&self, bill: &Published, new_flow_lines: Amounts) -> Result<()> {
        let mut expected = new_flow_lines;
        self.stored.iter().for_each(|row| expected += row.amounts);
        if bill.tally.amounts == expected {
            return Ok(());
        }
        Err(Error::Refused(format!(
            "the detailed bill for {} does not add up to its flow lines, which is a fault in hourbill; nothing was published",
            self.month
        )))
    }
}
