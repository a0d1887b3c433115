//! Which parts are due to be merged.
//!
//! A layer is the parts that were written together for one place, or for the journal. They divide the keys
//! between them, so a look for one account opens about one file in each layer.

use std::collections::BTreeMap;

use super::Part;
use crate::base::calendar::Period;

/// A layer of this many rows is never merged.
pub(super) const LARGE_LAYER: usize = 1 << 18;
/// A merge reads no more rows than this, which bounds its time and memory.
pub(super) const MOST_MERGED_ROWS: usize = 2 * LARGE_LAYER;
/// Nor does it take more layers than this.
pub(super) const MOST_MERGED_LAYERS: usize = 1024;

pub(super) struct Layer {
    pub parts: Vec<Part>,
    pub size: usize,
    pub period: Period,
    /// The last run whose rows it holds.
    pub run: u32,
    pub is_loose: bool,
}

impl Layer {
    /// The layers that these parts make up, the oldest first.
    pub fn all(parts: Vec<Part>) -> Vec<Self> {
        let mut layers = BTreeMap::new();
        for part in parts {
            let layer = layers.entry((part.run, part.layer.clone())).or_insert_with(|| Self {
                parts: Vec::new(),
                size: 0,
                period: Period::NEVER,
                run: part.run,
                is_loose: part.is_loose,
            });
            layer.size += part.size.unwrap_or(0);
            layer.period = layer.period.hull(part.period);
            layer.parts.push(part);
        }
        layers.into_values().collect()
    }
}

/// The parts to merge, oldest first, so that a pile of loose layers comes down to `most_layers`.
pub(super) fn due_parts(mut pile: Vec<Layer>, most_layers: usize) -> Vec<Part> {
    let sizes: Vec<usize> = pile.iter().map(|layer| layer.size).collect();
    let newest = pile.split_off(pile.len() - count_due(&sizes, most_layers));
    newest.into_iter().flat_map(|layer| layer.parts).collect()
}

/// How many of the last layers to merge into one.
fn count_due(sizes: &[usize], most_layers: usize) -> usize {
    if sizes.len() <= most_layers {
        return 0;
    }
    let needed = sizes.len() - most_layers + 1;
    let mut count = 0;
    let mut rows = 0;
    for &size in sizes.iter().rev().take(MOST_MERGED_LAYERS) {
        // A much larger layer waits for the newer ones to catch up, so that a row is seldom written again.
        let is_worthwhile = count < needed || size <= rows;
        if !is_worthwhile || rows + size > MOST_MERGED_ROWS {
            break;
        }
        count += 1;
        rows += size;
    }
    count
}

/// Cuts the journal's layers, oldest first, into piles of loose neighbours. Only neighbours may be merged, since
/// entries of the same second keep the order in which they were written. A new billing month begins a new pile.
/// The last pile, which may be empty, is the one that the next run adds to.
pub(super) fn journal_piles(layers: Vec<Layer>) -> Vec<Vec<Layer>> {
    let mut piles = Vec::new();
    let mut pile = Vec::new();
    let mut end = Period::NEVER.end;
    for layer in layers {
        if !pile.is_empty() && (!layer.is_loose || layer.period.end > end) {
            piles.push(std::mem::take(&mut pile));
        }
        end = end.max(layer.period.end);
        if layer.is_loose {
            pile.push(layer);
        }
    }
    piles.push(pile);
    piles
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pile_is_left_alone_until_it_has_too_many_layers() {
        assert_eq!(count_due(&[5, 5, 5], 3), 0);
        assert_eq!(count_due(&[5, 5, 5, 5], 3), 4);
    }

    #[test]
    fn a_larger_layer_is_taken_only_if_it_has_to_be() {
        assert_eq!(count_due(&[900, 11, 5, 5], 3), 2);
        assert_eq!(count_due(&[900, 10, 5, 5], 3), 3);
        assert_eq!(count_due(&[900, 80, 5, 5], 1), 4);
    }

    #[test]
    fn a_merge_is_bounded() {
        assert_eq!(count_due(&[LARGE_LAYER - 1; 9], 3), 2);
        assert_eq!(count_due(&[1; 5000], 3), MOST_MERGED_LAYERS);
    }

    #[test]
    fn a_year_of_runs_writes_each_row_only_a_few_times() {
        let runs = 365 * 24;
        let mut pile = Vec::new();
        let mut written = 0;
        for _ in 0..runs {
            let count = count_due(&pile, 7);
            if count > 0 {
                let merged: usize = pile.drain(pile.len() - count..).sum();
                written += merged;
                pile.push(merged);
            }
            pile.push(1);
            assert!(pile.len() <= 8);
        }
        assert!(written < 20 * runs, "{written}");
    }

    #[test]
    fn the_journal_is_cut_at_a_new_month_and_at_a_large_layer() {
        let layer =
            |(run, (end, is_loose))| Layer { parts: Vec::new(), size: 1, period: Period::new(0, end), run, is_loose };
        let layers = [(10, true), (10, true), (20, true), (10, true), (20, false), (20, true), (20, false)];
        let piles = journal_piles((1..).zip(layers).map(layer).collect());
        let runs: Vec<Vec<u32>> = piles.iter().map(|pile| pile.iter().map(|layer| layer.run).collect()).collect();
        assert_eq!(runs, [vec![1, 2], vec![3, 4], vec![6], vec![]]);
    }
}
