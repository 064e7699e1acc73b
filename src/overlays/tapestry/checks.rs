//! The structure that Tapestry keeps, judged from outside.

use super::{HEXADECIMAL, TapestryView};
use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure};
use crate::overlays::common::dht::Id;
use std::collections::{BTreeMap, BTreeSet};

/// Surrogate routing has one root for each ID only if a slot is empty exactly when no peer fits it.
pub(super) fn tables(views: &[(PeerId, &TapestryView)]) -> Finding {
    let prefix = |id: Id, level: usize| {
        (level, id.0.checked_shr(64 - HEXADECIMAL.0 * level as u32).unwrap_or(0))
    };
    let mut digits = BTreeMap::<_, BTreeSet<usize>>::new();
    for ((_, view), level) in
        views.iter().flat_map(|view| (0..HEXADECIMAL.levels()).map(move |level| (view, level)))
    {
        digits.entry(prefix(view.id, level)).or_default().insert(HEXADECIMAL.digit(view.id, level));
    }
    for (peer, view) in views {
        let slots = (0..HEXADECIMAL.levels()).flat_map(|level| {
            digits[&prefix(view.id, level)].iter().map(move |digit| (level, *digit))
        });
        let fillable = slots.filter(|(level, digit)| HEXADECIMAL.digit(view.id, *level) != *digit);
        ensure!(
            fillable.eq(view.slots.iter().copied()),
            "peer {peer} has a false hole or a false entry"
        );
    }
    Ok(format!("none of {} tables has a false hole", views.len()))
}
