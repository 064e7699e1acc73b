//! Holds the peers' views to an overlay's invariants after every input.
//!
//! Peers show their views in the order of time. Those of one instant cannot have affected each
//! other, so each set of views that is judged is a state that the network could really be in.

use super::{Breach, Evidence, Moment, Tally, Verdict};
use crate::contract::{Condition, Views};
use crate::{Address, Overlay, PeerId, Time};
use nicecube_actors::engine::{Handling, Panic, Shown, guarded};
use std::collections::BTreeMap;

struct Watched {
    name: &'static str,
    holds: Condition,
    tally: Tally,
}

pub(crate) struct Invariants {
    all: Vec<Watched>,
    views: Box<dyn Views>,
    /// The life that each view is of. An earlier one may still be leaving, and is left out.
    lives: BTreeMap<PeerId, Address>,
}

impl Invariants {
    pub(super) fn new(overlay: &Overlay) -> Self {
        let all = overlay.invariants.iter().map(|invariant| Watched {
            name: invariant.name,
            holds: (invariant.start)(),
            tally: Tally::default(),
        });
        let views = overlay.protocol.gather(Vec::new());
        Self { all: all.collect(), views, lives: BTreeMap::new() }
    }

    /// Returns the panic of an invariant's function, if there is one.
    pub fn shown(&mut self, life: Address, at: Time, shown: Shown) -> Result<(), Panic> {
        let (peer, Shown { view, after }) = (life.peer(), shown);
        let latest = self.lives.entry(peer).or_insert(life);
        if life < *latest {
            return Ok(());
        }
        *latest = life;
        self.views.set(peer, Some(view));
        for Watched { holds, tally, .. } in &mut self.all {
            // Once it is broken, what follows tells nothing new.
            let is_intact = tally.breach.is_none();
            let finding = if is_intact { guarded(|| holds(&*self.views))? } else { Ok(()) };
            tally.add(is_intact, || {
                let detail =
                    format!("{}, at {at}, when peer {peer} {}", finding.err()?, did(&after));
                let evidence =
                    Evidence { moment: Some(Moment { peer, at }), ..Evidence::default() };
                Some(Breach { detail, evidence })
            });
        }
        Ok(())
    }

    pub fn ended(&mut self, life: Address) {
        if self.lives.get(&life.peer()) == Some(&life) {
            self.views.set(life.peer(), None);
        }
    }

    pub(super) fn verdicts(&self) -> impl Iterator<Item = Verdict> {
        self.all.iter().map(|it| it.tally.verdict(it.name, "it held after every input", None))
    }
}

fn did(handling: &Handling) -> String {
    match handling {
        Handling::Message { kind, from } => format!("had handled a `{kind}` from peer {from}"),
        Handling::Request(request) => format!("had begun a {}", crate::words::request(request)),
        Handling::Method(name) => format!("had run `{name}`"),
    }
}
