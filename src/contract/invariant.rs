//! Conditions on all peers together that must hold at every moment of a run.

use super::{Overlay, Views};
use crate::PeerId;
use std::sync::Arc;

/// One run's copy of an invariant's function, with whatever that remembers.
pub(crate) type Condition = Box<dyn FnMut(&dyn Views) -> Result<(), String> + Send>;

#[derive(Clone)]
pub(crate) struct Invariant {
    pub name: &'static str,
    pub start: Arc<dyn Fn() -> Condition + Send + Sync>,
}

impl Overlay {
    /// Adds a check that is made while the run goes, under every fault: each time that any peer has
    /// handled an input, `holds` is given the [view](crate::Protocol::View) of every running peer,
    /// in order. If it returns an error, the check fails and names the moment and that input.
    ///
    /// Each run has its own clone of `holds`, which can therefore remember what it has seen. Every
    /// input then costs a view and a call, so keep both small.
    ///
    /// ```
    /// use nicecube::{Overlay, PeerId};
    /// use std::collections::BTreeMap;
    ///
    /// struct View { term: u64, leads: bool }
    ///
    /// fn with_election_safety(overlay: Overlay) -> Overlay {
    ///     let mut leaders = BTreeMap::new();
    ///     overlay.invariant("one leader in a term", move |views: &[(PeerId, View)]| {
    ///         for (peer, View { term, .. }) in views.iter().filter(|(_, view)| view.leads) {
    ///             let first = *leaders.entry(*term).or_insert(*peer);
    ///             if first != *peer {
    ///                 return Err(format!("peers {first} and {peer} both led term {term}"));
    ///             }
    ///         }
    ///         Ok(())
    ///     })
    /// }
    /// ```
    #[must_use]
    pub fn invariant<V: 'static>(
        mut self,
        name: &'static str,
        holds: impl FnMut(&[(PeerId, V)]) -> Result<(), String> + Clone + Send + Sync + 'static,
    ) -> Self {
        let start = Arc::new(move || -> Condition {
            let mut holds = holds.clone();
            Box::new(move |views| holds(views.typed().unwrap_or_default()))
        });
        self.invariants.push(Invariant { name, start });
        self.viewed_as::<V>()
    }
}
