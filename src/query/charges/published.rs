//! The published bills, checked against the state as they are read.

use std::io::ErrorKind;
use std::path::PathBuf;

use csv::StringRecord;

use crate::base::calendar::{Period, Timestamp, parse_plain_time};
use crate::base::error::IoContext;
use crate::base::money::{Amounts, Money};
use crate::base::text::unguarded;
use crate::config::Config;
use crate::storage::bills::{Published, StagingArea, checksum_of};
use crate::storage::state::State;
use crate::{Error, Result};

/// A line of the flow bill, as text.
#[derive(Clone, Copy)]
pub struct FlowRow<'a> {
    pub account: &'a str,
    pub service: &'a str,
    pub product: &'a str,
    pub mode: &'a str,
    pub charge: &'a str,
    pub resource: &'a str,
    pub name: &'a str,
    pub period: Period,
    pub seconds: &'a str,
    pub quantity: &'a str,
    pub unit_price: &'a str,
    pub usage_unit: &'a str,
    pub amounts: Amounts,
}

impl<'a> FlowRow<'a> {
    pub fn new(cells: &[&'a str]) -> Result<Self> {
        let read = || {
            let [
                _,
                account,
                service,
                product,
                mode,
                charge,
                resource,
                name,
                start,
                end,
                seconds,
                quantity,
                unit_price,
                unit,
                list_price,
                discount,
                _,
                payable,
                _,
            ] = *cells
            else {
                return None;
            };
            let time = |text: &str| -> Option<Timestamp> {
                parse_plain_time(text.as_bytes()).and_then(|(clock, offset)| Some(clock - offset?))
            };
            let [list_price, discount, payable] =
                [list_price, discount, payable].map(|text| Money::parse(text.as_bytes()));
            let amounts = Amounts { list_price: list_price?, discount: discount?, payable: payable? };
            let (period, usage_unit) = (Period::new(time(start)?, time(end)?), unit.split_once('/')?.1);
            Some(Self {
                account,
                service,
                product,
                mode,
                charge,
                resource,
                name,
                period,
                seconds,
                quantity,
                unit_price,
                usage_unit,
                amounts,
            })
        };
        read().ok_or_else(|| {
            Error::Refused(format!("`{}` is no flow line, which is a fault in hourbill", cells.join(",")))
        })
    }
}

impl Published {
    /// Where it is, if it is as it was published. A run that has committed may not have renamed it yet.
    pub fn locate(&self, config: &Config) -> Result<PathBuf> {
        let (path, mut fault) = (config.bills_dir.join(&self.path), "is missing");
        for place in [StagingArea::waiting_path(&config.bills_dir, &self.path), path.clone()] {
            match checksum_of(&place) {
                Ok(checksum) if checksum == self.checksum => return Ok(place),
                Ok(_) => fault = "is not as it was published",
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error).doing("read", &place),
            }
        }
        Err(Error::Refused(format!(
            "{} {fault}. If a run is going on, try again; if not, `hourbill verify --repair` restores it",
            path.display()
        )))
    }
}

impl State {
    /// Calls `each` with the cells of every row, without their guards against formulas.
    pub fn read_rows(&self, file: &Published, mut each: impl FnMut(&[&str]) -> Result<()>) -> Result<()> {
        let (path, mut record) = (file.locate(&self.config)?, StringRecord::new());
        let mut reader = csv::ReaderBuilder::new()
            .buffer_capacity(1 << 16)
            .from_path(&path)
            .map_err(std::io::Error::other)
            .doing("read", &path)?;
        while reader.read_record(&mut record).map_err(std::io::Error::other).doing("read", &path)? {
            each(&record.iter().map(unguarded).collect::<smallvec::SmallVec<[&str; 19]>>())?;
        }
        Ok(())
    }
}
