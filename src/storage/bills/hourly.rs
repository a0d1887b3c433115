//! The ordinary lines of a batch, hour by hour.

use super::{BillLayout, Tally};
use crate::base::calendar::{HOUR_SECONDS, Hours, Period};
use crate::base::money::Amounts;
use crate::billing::lines::{ChargeType, Line, Span};
use crate::billing::usage::Batch;

const HOURS_PER_BLOCK: usize = 16;
const NO_TEMPLATE: u32 = u32::MAX;

/// A span as one block of hours lists it.
#[derive(Clone, Copy)]
struct Entry {
    span: u32,
    template: u32,
    /// Equal for the spans of one resource.
    resource: u32,
    first_hour: u16,
    last_hour: u16,
}

/// A whole hour's line but for its times, which go at `middle`.
struct Template {
    start: usize,
    middle: usize,
    end: usize,
    amounts: Amounts,
}

/// Most lines are whole hours of a long span. Those are priced and formatted once, then copied.
pub struct HourlyLines<'a> {
    pub batch: &'a Batch,
    /// In order of resource, start and product.
    pub spans: Vec<Span>,
    blocks: Vec<Vec<Entry>>,
    templates: Vec<Template>,
    text: Vec<u8>,
    /// For each hour, whether it has a line.
    pub has_lines: Vec<bool>,
}

impl<'a> HourlyLines<'a> {
    /// `hours` are at most a month's, and hold all the spans.
    pub fn new(batch: &'a Batch, spans: Vec<Span>, hours: &Hours, layout: &BillLayout) -> Self {
        let (mut templates, mut text, mut has_lines) = (Vec::new(), Vec::new(), vec![false; hours.count()]);
        let mut blocks = vec![Vec::new(); hours.count().div_ceil(HOURS_PER_BLOCK)];
        let mut resource = 0;
        for (index, span) in spans.iter().enumerate() {
            let (first, last) = hours.touched_by(span.period).into_inner();
            has_lines[first..=last].fill(true);
            resource += u32::from(index > 0 && spans[index - 1].key != span.key);
            let mut entry = Entry {
                span: index as u32,
                template: NO_TEMPLATE,
                resource,
                first_hour: first as u16,
                last_hour: last as u16,
            };
            if last > first + 2 && hours.hour(first + 1).seconds() == HOUR_SECONDS {
                let start = text.len();
                layout.before_times(span, ChargeType::Usage, batch, &mut text);
                let middle = text.len();
                let amounts =
                    layout.after_times(Line { span, period: hours.hour(first + 1) }, ChargeType::Usage, &mut text);
                entry.template = templates.len() as u32;
                templates.push(Template { start, middle, end: text.len(), amounts });
            }
            blocks[first / HOURS_PER_BLOCK..=last / HOURS_PER_BLOCK].iter_mut().for_each(|block| block.push(entry));
        }
        Self { batch, spans, blocks, templates, text, has_lines }
    }

    /// Appends the lines of one hour. `spill` may empty the buffer between lines.
    pub fn write(
        &self,
        hour_index: usize,
        hours: &Hours,
        layout: &BillLayout,
        out: &mut Vec<u8>,
        mut spill: impl FnMut(&mut Vec<u8>),
    ) -> Tally {
        let hour = hours.hour(hour_index);
        let times = BillLayout::times(hour, hours);
        let line_of = |entry: &Entry| self.line_of(entry, hour);
        let mut tally = Tally::default();
        let mut write = |entry: &Entry| {
            let is_inner = (usize::from(entry.first_hour) + 1..usize::from(entry.last_hour)).contains(&hour_index);
            let template = self.templates.get(entry.template as usize);
            tally.add(
                match template.filter(|_| hour.seconds() == HOUR_SECONDS && (is_inner || line_of(entry).period == hour))
                {
                    Some(template) => {
                        out.extend_from_slice(&self.text[template.start..template.middle]);
                        out.extend_from_slice(&times);
                        out.extend_from_slice(&self.text[template.middle..template.end]);
                        template.amounts
                    }
                    None => layout.line(line_of(entry), ChargeType::Usage, self.batch, hours, out),
                },
            );
            spill(out);
        };
        self.entries_of(hour_index, hours).iter().for_each(&mut write);
        tally
    }

    /// The lines of one hour, in the order in which they are written.
    pub fn of_hour(&self, hour_index: usize, hours: &Hours) -> impl Iterator<Item = Line<'_>> {
        let hour = hours.hour(hour_index);
        self.entries_of(hour_index, hours).into_iter().map(move |entry| self.line_of(&entry, hour))
    }

    #[inline]
    fn line_of(&self, entry: &Entry, hour: Period) -> Line<'_> {
        let span = &self.spans[entry.span as usize];
        Line { span, period: span.period.within(hour) }
    }

    fn entries_of(&self, hour_index: usize, hours: &Hours) -> Vec<Entry> {
        let hour = hours.hour(hour_index);
        let is_due = |entry: &&Entry| (entry.first_hour..=entry.last_hour).contains(&(hour_index as u16));
        let mut due: Vec<Entry> = self.blocks[hour_index / HOURS_PER_BLOCK].iter().filter(is_due).copied().collect();
        for entries in due.chunk_by_mut(|a, b| a.resource == b.resource) {
            // Spans that began in earlier hours all start now.
            if entries.len() > 1 {
                entries.sort_by_key(|entry| self.line_of(entry, hour).order());
            }
        }
        due
    }
}
