//! The concepts in depth-first order, in which those below any one of them lie close together.

use super::{Concept, Node};
use std::collections::BTreeSet;
use std::sync::OnceLock;

/// A concept's place in that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(pub u32);

pub(super) struct Order {
    children: Vec<Vec<Concept>>,
    ranks: Vec<Rank>,
    by_rank: Vec<Concept>,
    below: Vec<OnceLock<Box<[Rank]>>>,
}

impl Order {
    /// A concept with several parents comes under its most specific.
    pub fn new(nodes: &[Node]) -> Self {
        let (mut children, mut open) = (vec![Vec::new(); nodes.len()], Vec::new());
        for (concept, node) in (0..).map(Concept).zip(nodes) {
            node.parents.iter().for_each(|parent| children[parent.0 as usize].push(concept));
            open.extend(node.parents.is_empty().then_some(concept));
        }
        let (mut ranks, mut by_rank) = (vec![Rank(0); nodes.len()], Vec::new());
        while let Some(next) = open.pop() {
            ranks[next.0 as usize] = Rank(by_rank.len() as u32);
            by_rank.push(next);
            let is_ours = |child: &&Concept| nodes[child.0 as usize].parents.last() == Some(&next);
            open.extend(children[next.0 as usize].iter().filter(is_ours));
        }
        Self { children, ranks, by_rank, below: vec![OnceLock::new(); nodes.len()] }
    }

    pub fn rank(&self, concept: Concept) -> Rank {
        self.ranks[concept.0 as usize]
    }

    pub fn at(&self, rank: Rank) -> Concept {
        self.by_rank[rank.0 as usize]
    }

    pub fn below(&self, concept: Concept) -> &[Rank] {
        self.below[concept.0 as usize].get_or_init(|| {
            let (mut found, mut open) = (BTreeSet::from([self.rank(concept)]), vec![concept]);
            while let Some(next) = open.pop() {
                let children = self.children[next.0 as usize].iter();
                open.extend(children.filter(|child| found.insert(self.rank(**child))));
            }
            found.into_iter().collect()
        })
    }
}
