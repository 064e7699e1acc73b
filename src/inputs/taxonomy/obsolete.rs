//! Takes the obsolete terms out of an ontology. Where one has a single successor, its ID then stands for that.

use super::Terms;
use crate::Table;
use crate::inputs::{Account, Text};
use crate::words::counted;
use std::collections::BTreeSet;

/// The ID of each obsolete term, with those that replace it.
pub(super) type Obsolete = Table<String, Vec<String>>;

/// Edges that name a term by one of its other IDs are turned to its own as well.
pub(super) fn remove(
    mut terms: Terms,
    obsolete: &Obsolete,
    text: &Text,
    account: &mut Account,
) -> Terms {
    let mut stands_for = Table::<String, String>::default();
    for (id, term) in &terms {
        stands_for.extend(
            term.other_ids
                .iter()
                .filter(|other| !obsolete.contains_key(*other) || !obsolete.contains_key(id))
                .map(|other| (other.clone(), id.clone())),
        );
    }
    for (id, successors) in obsolete {
        if let [successor] = Vec::from_iter(BTreeSet::from_iter(successors))[..] {
            stands_for.entry(id.clone()).or_insert_with(|| successor.clone());
        }
    }
    let live = BTreeSet::from_iter(
        terms
            .iter()
            .filter(|(id, term)| term.is_described && !obsolete.contains_key(*id))
            .map(|(id, _)| id.clone()),
    );
    // A successor may have been replaced in its turn. `None` for an obsolete term without one.
    let resolve = |id: &String| {
        let chain = std::iter::successors(Some(id), |id| {
            stands_for.get(*id).filter(|_| !live.contains(*id))
        });
        chain.take(100).last().filter(|id| !obsolete.contains_key(*id)).cloned()
    };
    let (mut edges, mut dropped) = (Vec::new(), 0);
    for (id, term) in &mut terms {
        let parents = std::mem::take(&mut term.parents);
        // Where an obsolete term was filed, as under a class `Obsolete`, says nothing of its successor.
        for parent in parents.iter().filter(|_| !obsolete.contains_key(id)) {
            let edge = resolve(id).zip(resolve(parent));
            dropped += usize::from(edge.is_none());
            edges.extend(edge);
        }
    }
    terms.retain(|id, _| resolve(id).as_ref() == Some(id));
    for (child, parent) in edges {
        terms.entry(parent.clone()).or_default();
        terms.entry(child).or_default().parents.insert(parent);
    }
    for (old, successor) in obsolete.keys().filter_map(|old| Some((old, resolve(old)?))) {
        terms.entry(successor).and_modify(|term| term.other_ids.push(old.clone()));
    }
    if !obsolete.is_empty() {
        account.note("left out", counted(obsolete.len(), "obsolete term"));
    }
    if dropped > 0 {
        let edges = counted(dropped, "edge");
        account.warn(
            text,
            format!("{edges} to an obsolete term without one successor; each is left out"),
        );
    }
    terms
}
