//! The options that choose billing months.

use clap::Args;

use crate::base::calendar::Month;
use crate::{Error, Result};

#[derive(Args)]
pub struct Months {
    /// The billing month, e.g. 2023-04
    #[arg(long, required_unless_present = "from", conflicts_with_all = ["from", "to"])]
    month: Option<Month>,
    /// The first of a range of months
    #[arg(long, value_name = "MONTH", requires = "to")]
    from: Option<Month>,
    /// The last, which is included
    #[arg(long, value_name = "MONTH", requires = "from")]
    to: Option<Month>,
}

impl Months {
    pub fn list(&self) -> Result<Vec<Month>> {
        let all = std::iter::successors(self.month.or(self.from), |month| Some(month.next()));
        let months = Vec::from_iter(all.take_while(|&month| Some(month) <= self.month.or(self.to)));
        if months.is_empty() { Err(Error::Request("--to must not be before --from".into())) } else { Ok(months) }
    }
}
