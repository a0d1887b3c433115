//! Things that overlap in time, taken together.

use crate::base::calendar::Period;

/// Splits `items` wherever the group changes, or all that came before has ended. They are in order of group and start.
pub fn clusters<T, G: PartialEq>(
    mut items: &[T],
    group: impl Fn(&T) -> G,
    period: impl Fn(&T) -> Period,
) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let first = items.first()?;
        let mut end = period(first).end;
        let mut count = 1;
        while let Some(next) = items.get(count)
            && group(next) == group(first)
            && period(next).start < end
        {
            end = end.max(period(next).end);
            count += 1;
        }
        items.split_off(..count)
    })
}
