//! The spans of one account, resource by resource.

use super::Span;

/// Resources go by their places in the account's list. Each one's spans are in [order](Span::order).
#[derive(Clone, Debug, Default)]
pub struct SpanTable {
    spans: Vec<Span>,
    /// Where each resource's spans end. Those after the last listed have none.
    ends: Vec<usize>,
}

impl SpanTable {
    pub fn with_capacity(resources: usize) -> Self {
        Self { spans: Vec::with_capacity(resources), ends: Vec::with_capacity(resources) }
    }

    /// Lists the next resource, with the spans that `fill` appends.
    #[inline]
    pub fn push_with<T>(&mut self, fill: impl FnOnce(&mut Vec<Span>) -> T) -> T {
        let result = fill(&mut self.spans);
        self.ends.push(self.spans.len());
        result
    }

    pub fn all(&self) -> &[Span] {
        &self.spans
    }

    #[inline]
    pub fn of(&self, place: usize) -> &[Span] {
        let Some(&end) = self.ends.get(place) else {
            return &[];
        };
        let start = if place == 0 { 0 } else { self.ends[place - 1] };
        &self.spans[start..end]
    }

    /// The same with `more` spans, each for the resource at a place.
    pub fn with(self, mut more: Vec<(usize, Span)>) -> Self {
        more.sort_by_key(|&(place, _)| place);
        let Some(&(last_place, _)) = more.last() else {
            return self;
        };
        let count = self.ends.len().max(last_place + 1);
        let mut table =
            Self { spans: Vec::with_capacity(self.spans.len() + more.len()), ends: Vec::with_capacity(count) };
        let mut more = more.into_iter().peekable();
        for place in 0..count {
            let first = table.spans.len();
            table.spans.extend_from_slice(self.of(place));
            while let Some((_, span)) = more.next_if(|&(other, _)| other == place) {
                table.spans.push(span);
            }
            table.spans[first..].sort_by_key(Span::order);
            table.ends.push(table.spans.len());
        }
        table
    }
}
