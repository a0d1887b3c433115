//! Random histories of several months, and their trial against the model.

mod arrivals;
mod files;
mod measured;
mod metered;
mod ordered;
mod prices;
mod published;
mod season;
mod trial;

pub use measured::measured;
pub use metered::metered;
pub use ordered::ordered;
pub use trial::try_histories;

use super::rules::{Catalog, Record};
use season::Season;

pub struct History {
    season: Season,
    catalog: Catalog,
    records: Vec<Record>,
}
