//! When the messages that a scenario's events make late have all landed. Until then the network
//! is not quiet, and the time does not count as settling.

use crate::scenario::event::EventSpec;
use crate::scenario::spec::Spec;
use std::time::Duration;

/// Delays that overlap add up. Every fault ends at `calm`.
pub(super) fn last_landing(events: &[EventSpec], calm: Duration) -> Duration {
    let delays = events.iter().filter(|event| event.by.is_some() && event.at.0 < calm);
    let landing = |sent: Duration| {
        let on = delays.clone().filter(|delay| (delay.at.0..=delay.end()).contains(&sent));
        sent + on.filter_map(|delay| delay.by).map(|by| by.0).sum::<Duration>()
    };
    delays.clone().map(|delay| landing(delay.end().min(calm))).max().unwrap_or_default()
}

/// For how long into settling messages are still on their way.
pub(super) fn overhang(spec: &Spec) -> Duration {
    let calm = spec.warmup.0 + spec.duration.0;
    last_landing(&spec.events, calm).saturating_sub(calm)
}
