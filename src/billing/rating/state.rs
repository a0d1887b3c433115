//! What the rules remember from one window to the next, scope by scope.
//!
//! Products go by their names or their rates, since their numbers change from run to run.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Scopes;
use super::adjustments::{Life, OpenLine};
use super::entitlements::{DayUse, Stretch};
use super::pricing::MonthUse;
use crate::Error;
use crate::base::calendar::Timestamp;
use crate::billing::subscriptions::{Contracts, PackUses};
use crate::billing::usage::Resource;

/// Where an account's rating stands at some full hour.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RatingState {
    /// In order of id.
    resources: Vec<(String, ResourceState)>,
    products: BTreeMap<String, ProductState>,
    packs: PackUses,
}

/// The state of the rules whose scope is one resource's running time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ResourceState {
    /// The latest of each product.
    pub stretches: Vec<Stretch>,
    pub life: Option<Box<Life>>,
    pub open_lines: Vec<OpenLine>,
}

/// The state of the rules for one account's volume of one product.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ProductState {
    pub month: MonthUse,
    pub day: DayUse,
    /// By resource.
    pub open_lines: BTreeMap<String, Vec<OpenLine>>,
}

/// A life that the state no longer holds. If its resource runs again, it is rated from before that end.
#[derive(Clone, Debug)]
pub struct EndedLife {
    pub resource: String,
    pub end: Timestamp,
}

/// A resource that may get a line under this name although none of its records is at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AwaitedName<'a> {
    pub resource: &'a str,
    pub name: &'a str,
}

impl ResourceState {
    pub fn is_empty(&self) -> bool {
        self.stretches.is_empty() && self.life.is_none() && self.open_lines.is_empty()
    }

    /// Returns the end of its life, if it forgets that.
    fn forget_before(&mut self, time: Timestamp) -> Option<Timestamp> {
        self.stretches.retain(|stretch| stretch.runs_on);
        let is_waiting = !self.open_lines.is_empty();
        self.life.take_if(|life| !is_waiting && life.is_over_by(time)).map(|life| life.billed_until)
    }
}

impl ProductState {
    /// Returns whether anything is left.
    fn forget_before(&mut self, time: Timestamp) -> bool {
        if self.month.until <= time {
            self.month = MonthUse::default();
        }
        if self.day.until <= time {
            self.day = DayUse::default();
        }
        *self != Self::default()
    }
}

impl RatingState {
    /// It goes up whenever a change to these types changes their bytes. The checkpoints are then made again.
    pub const VERSION: u32 = 1;

    /// An empty state has no bytes.
    pub fn to_bytes(&self) -> crate::Result<Vec<u8>> {
        if *self == Self::default() {
            return Ok(Vec::new());
        }
        // Room for an id of usual length and one stretch, for each resource.
        let buffer = Vec::with_capacity(64 * self.resources.len());
        postcard::to_extend(self, buffer).map_err(|error| {
            Error::Refused(format!("a checkpoint cannot be stored ({error}), which is a fault in hourbill"))
        })
    }

    pub fn from_bytes(bytes: &[u8]) -> crate::Result<Self> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        postcard::from_bytes(bytes).map_err(|error| {
            Error::Refused(format!("a checkpoint in the state is damaged ({error}); restore the state from a backup"))
        })
    }

    pub fn pack_uses(&self) -> &PackUses {
        &self.packs
    }

    pub fn forget_packs_not_in(&mut self, contracts: &Contracts) {
        self.packs.retain(|resource, _| contracts.subscriptions.contains_key(resource));
    }

    fn resource(&self, id: &str) -> Option<&ResourceState> {
        let place = self.resources.binary_search_by(|(other, _)| other.as_str().cmp(id)).ok()?;
        Some(&self.resources[place].1)
    }

    /// Whether it holds anything for the resource.
    pub fn names(&self, resource: &str) -> bool {
        self.resource(resource).is_some() || self.products.values().any(|state| state.open_lines.contains_key(resource))
    }

    /// The lines whose cycles have not ended, each with its resource.
    pub fn open_lines(&self) -> impl Iterator<Item = (&str, &OpenLine)> {
        let timed = self.resources.iter().map(|(id, state)| (id, &state.open_lines));
        let volumes = self.products.values().flat_map(|state| &state.open_lines);
        timed.chain(volumes).flat_map(|(id, lines)| lines.iter().map(move |line| (id.as_str(), line)))
    }

    /// What it needs at hand to publish its lines up to `until`.
    pub fn awaited(&self, until: Timestamp) -> impl Iterator<Item = AwaitedName<'_>> {
        let due = self.open_lines().filter(move |(_, line)| line.cycle_end <= until);
        let of_lines = due.map(|(resource, line)| AwaitedName { resource, name: &line.name });
        let of_lives = self.resources.iter().filter_map(|(resource, state)| {
            let name = state.life.as_ref()?.awaited_name()?;
            Some(AwaitedName { resource, name })
        });
        of_lines.chain(of_lives)
    }

    /// The same, for some scopes alone.
    pub fn awaited_in<'s>(&'s self, scopes: &'s Scopes, until: Timestamp) -> impl Iterator<Item = AwaitedName<'s>> {
        let has_lines_of = |resource: &str| {
            self.products
                .iter()
                .any(|(name, state)| scopes.has_product(name) && state.open_lines.contains_key(resource))
        };
        self.awaited(until)
            .filter(move |awaited| scopes.has_resource(awaited.resource) || has_lines_of(awaited.resource))
    }

    /// Whether time alone changes it, so that a run must rate the account even if it has no records.
    pub fn is_restless(&self) -> bool {
        self.open_lines().next().is_some() || self.resources.iter().any(|(_, state)| !state.stretches.is_empty())
    }

    /// The resources whose lines count toward a minimum.
    pub fn lives(&self) -> impl Iterator<Item = &str> {
        self.resources.iter().filter(|(_, state)| state.life.is_some()).map(|(id, _)| id.as_str())
    }

    pub fn has_life(&self, resource: &str) -> bool {
        self.resource(resource).is_some_and(|state| state.life.is_some())
    }

    /// The end of a life that has stopped short of its minimum. Any later record of the resource changes its lines.
    pub fn short_life_end(&self, resource: &str) -> Option<Timestamp> {
        let life = self.resource(resource)?.life.as_ref()?;
        if life.is_short() && !life.is_running { Some(life.billed_until) } else { None }
    }

    /// Whether a resource's last lines depend on whether it goes on running from here.
    pub fn depends_on_next_second(&self, resource: &str) -> bool {
        self.resource(resource).is_some_and(|state| {
            state.life.as_ref().is_some_and(|life| life.is_short()) || state.stretches.iter().any(|one| one.has_step)
        })
    }

    /// The state of just these scopes. No scope that is narrower than the account has packs.
    pub fn part(&self, scopes: &Scopes) -> Self {
        let resources = self.resources.iter().filter(|(id, _)| scopes.has_resource(id));
        let products = self.products.iter().filter(|(name, _)| scopes.has_product(name));
        Self {
            resources: resources.cloned().collect(),
            products: products.map(|(name, state)| (name.clone(), state.clone())).collect(),
            packs: PackUses::new(),
        }
    }

    /// Replaces the state of these scopes with `part`.
    pub fn splice(&mut self, scopes: &Scopes, mut part: Self) {
        self.resources.retain(|(id, _)| !scopes.has_resource(id));
        self.resources.append(&mut part.resources);
        self.resources.sort_by(|a, b| a.0.cmp(&b.0));
        self.products.retain(|name, _| !scopes.has_product(name));
        self.products.append(&mut part.products);
    }
}

/// A state while a pipeline works on it.
#[derive(Clone)]
pub(super) struct WorkingState {
    /// By place. It is empty until some resource has a state.
    at_hand: Vec<ResourceState>,
    /// The ids that came with those states, which need not be made again. It may be shorter.
    ids: Vec<String>,
    resource_count: usize,
    /// Those of the resources that have no record at hand.
    pub absent: Vec<(String, ResourceState)>,
    pub products: BTreeMap<String, ProductState>,
    pub packs: PackUses,
}

impl WorkingState {
    pub fn new(stored: RatingState, resources: &[Resource]) -> Self {
        let RatingState { resources: states, products, packs } = stored;
        let mut state = Self {
            at_hand: Vec::new(),
            ids: Vec::with_capacity(states.len()),
            resource_count: resources.len(),
            absent: Vec::new(),
            products,
            packs,
        };
        let mut place = 0;
        for (id, mut of_resource) in states {
            let order = loop {
                match resources.get(place).map(|resource| resource.id().cmp(&id)) {
                    Some(Ordering::Less) => place += 1,
                    order => break order,
                }
            };
            // Only the stretches that reach a checkpoint are stored.
            for stretch in &mut of_resource.stretches {
                stretch.runs_on = true;
            }
            if order == Some(Ordering::Equal) {
                *state.resource(place) = of_resource;
                state.ids.resize(place, String::new());
                state.ids.push(id);
                place += 1;
            } else {
                state.absent.push((id, of_resource));
            }
        }
        state
    }

    pub fn has_resource(&self, place: usize) -> bool {
        self.at_hand.get(place).is_some_and(|state| !state.is_empty())
    }

    #[inline]
    pub fn resource(&mut self, place: usize) -> &mut ResourceState {
        if self.at_hand.is_empty() {
            self.at_hand.resize_with(self.resource_count, ResourceState::default);
        }
        &mut self.at_hand[place]
    }

    /// Those at hand, each with its place.
    pub fn resources(&mut self) -> impl Iterator<Item = (usize, &mut ResourceState)> {
        self.at_hand.iter_mut().enumerate()
    }

    pub fn product(&mut self, name: &str) -> &mut ProductState {
        self.products.entry(name.to_owned()).or_default()
    }

    pub fn forget_before(&mut self, time: Timestamp, resources: &[Resource]) -> Vec<EndedLife> {
        self.products.retain(|_, state| state.forget_before(time));
        let mut ended = Vec::new();
        for (resource, state) in resources.iter().zip(&mut self.at_hand) {
            if let Some(end) = state.forget_before(time) {
                ended.push(EndedLife { resource: resource.id().to_owned(), end });
            }
        }
        for (id, state) in &mut self.absent {
            if let Some(end) = state.forget_before(time) {
                ended.push(EndedLife { resource: id.clone(), end });
            }
        }
        ended
    }

    pub fn into_stored(self, resources: &[Resource]) -> RatingState {
        let mut ids = self.ids.into_iter();
        let mut states = Vec::with_capacity(self.at_hand.len() + self.absent.len());
        for (resource, state) in resources.iter().zip(self.at_hand) {
            let known_id = ids.next().filter(|id| !id.is_empty());
            if !state.is_empty() {
                states.push((known_id.unwrap_or_else(|| resource.id().to_owned()), state));
            }
        }
        if !self.absent.is_empty() {
            states.extend(self.absent.into_iter().filter(|(_, state)| !state.is_empty()));
            states.sort_by(|a, b| a.0.cmp(&b.0));
        }
        RatingState { resources: states, products: self.products, packs: self.packs }
    }
}
