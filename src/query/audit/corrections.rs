//! The corrections that `explain` shows for one resource.

use super::ExplainedCorrection;
use super::explain::Explainer;
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Hours, Month};
use crate::billing::lines::{Span, difference};
use crate::billing::usage::Batch;
use crate::query::archive::Origin;
use crate::settlement::flow::Corrections;
use crate::storage::bills::FileKind;
use crate::storage::state::{CorrectedSpans, Wanted};

/// Which file a correction is in.
#[derive(Clone, Copy)]
struct CorrectionFile {
    run: u32,
    usage_month: Month,
    billing_month: Month,
}

impl Explainer<'_> {
    pub(super) fn corrections(&self) -> Result<Vec<ExplainedCorrection>> {
        let archive = self.archive;
        let mut explained = self.corrections_of_older_formats()?;
        for stored in archive.store.corrections_of(self.resource.key())? {
            let file = CorrectionFile {
                run: stored.run,
                usage_month: stored.usage_month,
                billing_month: stored.billing_month,
            };
            if self.may_concern(file.usage_month) {
                let CorrectedSpans { batch, before, after } = stored.spans(&archive.prices)?;
                self.add_difference(&self.asked_part(&before), &self.asked_part(&after), &batch, file, &mut explained)?;
            }
        }
        Ok(explained)
    }

    /// A line of a longer cycle is published within the month of its usage.
    fn may_concern(&self, usage_month: Month) -> bool {
        usage_month.period(self.archive.config.zone).overlaps(self.period)
    }

    /// Those runs kept no spans, so the resource is rated as it stood before and after each.
    fn corrections_of_older_formats(&self) -> Result<Vec<ExplainedCorrection>> {
        let archive = self.archive;
        let zone = archive.config.zone;
        let first_stored = archive.store.first_run_with_corrections()?;
        let lifetime = self.resource.extent().widened(archive.prices.longest_gap_seconds() + 32 * DAY_SECONDS);
        let mut files = Vec::new();
        for (run, file) in archive.store.published_before(first_stored)? {
            if let FileKind::Corrections { month, usage_month } = file.kind
                && self.may_concern(usage_month)
                && usage_month.period(zone).overlaps(lifetime)
            {
                files.push(CorrectionFile { run, usage_month, billing_month: month });
            }
        }
        let mut explained = Vec::new();
        if files.is_empty() {
            return Ok(explained);
        }

        let mut wanted = Wanted::default();
        wanted.add(self.resource.key(), self.period);
        let extract = archive.extract(&wanted, Origin::Beginning)?;
        let mut resources = extract.batches.iter().flat_map(Batch::resources);
        let Some(resource) = resources.find(|resource| resource.key() == self.resource.key()) else {
            return Ok(explained);
        };
        for file in files {
            let before = archive.rate(&extract, &archive.store.run(file.run - 1)?)?;
            let after = archive.rate(&extract, &archive.store.run(file.run)?)?;
            let window = file.usage_month.period(zone).within(before.snapshot.settled());
            let old = self.spans(before.bills(), resource, window)?;
            let new = self.spans(after.bills(), resource, window)?;
            self.add_difference(&old, &new, resource.batch, file, &mut explained)?;
        }
        Ok(explained)
    }

    fn add_difference(
        &self,
        before: &[Span],
        after: &[Span],
        batch: &Batch,
        file: CorrectionFile,
        out: &mut Vec<ExplainedCorrection>,
    ) -> Result<()> {
        let prices = &self.archive.prices;
        let zone = self.archive.config.zone;
        let hours = Hours::new(zone, file.usage_month.period(zone));
        let mut lines = Vec::new();
        difference(before, after, &hours, batch, prices, |charge, line| lines.push((charge, line)));
        for (charge, line) in lines {
            out.push(ExplainedCorrection {
                run: file.run,
                file: Corrections::path(file.billing_month, file.usage_month, file.run),
                billing_month: file.billing_month,
                charge_type: charge.name(),
                product: prices.rate(line.span.rate).product.clone(),
                line: self.line(&[line], charge.sign())?,
            });
        }
        Ok(())
    }
}
