use std::panic::{AssertUnwindSafe, catch_unwind};

/// SplitMix64, so that a seed means the same in every version of every crate.
pub struct Random(u64);

impl Random {
    pub fn below(&mut self, bound: i64) -> i64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as i64
    }

    pub fn one_in(&mut self, count: i64) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as i64) as usize].clone()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in 1..items.len() {
            items.swap(last, self.below(last as i64 + 1) as usize);
        }
    }
}

/// Tries `count` seeds. `SEED=7` replays one, and `SEED=100..5000` tries more.
pub fn for_each_seed(count: u64, test: impl Fn(&mut Random)) {
    let seeds = match std::env::var("SEED") {
        Ok(text) => match text.split_once("..") {
            Some((first, end)) => first.parse().unwrap()..end.parse().unwrap(),
            None => text.parse().unwrap()..text.parse::<u64>().unwrap() + 1,
        },
        Err(_) => 0..count,
    };
    for seed in seeds {
        if catch_unwind(AssertUnwindSafe(|| test(&mut Random(seed)))).is_err() {
            panic!("replay with: SEED={seed} cargo test {}", std::thread::current().name().unwrap_or_default());
        }
    }
}
