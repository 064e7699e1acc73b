//! The quickest path from each site to each, and what is lost and added on it.

use petgraph::algo::dijkstra;
use petgraph::graph::{DiGraph, NodeIndex};

/// A graph with a link for one pair in this many is quicker done as a matrix.
const DENSE: usize = 64;
const BLOCK: usize = 32;

/// Of a link or a path. The quicker of two is the better, and of two as quick the one that loses less.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cost {
    pub delay: f32,
    pub loss: f32,
    pub jitter: f32,
}

impl PartialEq for Cost {
    fn eq(&self, other: &Self) -> bool {
        (self.delay, self.loss) == (other.delay, other.loss)
    }
}

impl PartialOrd for Cost {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        (self.delay, self.loss).partial_cmp(&(other.delay, other.loss))
    }
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, next: Self) -> Self {
        let loss = 1.0 - (1.0 - self.loss) * (1.0 - next.loss);
        Self { delay: self.delay + next.delay, loss, jitter: self.jitter + next.jitter }
    }
}

/// Each has a row for each site. Those that no link has are left out.
pub(super) struct Paths {
    sites: usize,
    /// Infinite where there is no path.
    pub delays: Vec<f32>,
    losses: Option<Vec<f32>>,
    jitters: Option<Vec<f32>>,
}

/// The paths from one site. It has no losses or jitters where all are zero.
pub(super) struct Row {
    delays: Box<[f32]>,
    losses: Box<[f32]>,
    jitters: Box<[f32]>,
}

impl Row {
    fn new(costs: &[Cost]) -> Self {
        let column = |of: fn(&Cost) -> f32| match costs.iter().any(|cost| of(cost) > 0.0) {
            true => costs.iter().map(of).collect(),
            false => Box::default(),
        };
        let delays = costs.iter().map(|cost| cost.delay).collect();
        Self { delays, losses: column(|cost| cost.loss), jitters: column(|cost| cost.jitter) }
    }

    pub fn from_site(graph: &DiGraph<(), Cost>, from: usize) -> Self {
        let mut costs = vec![Cost { delay: f32::INFINITY, ..Cost::default() }; graph.node_count()];
        for (to, cost) in dijkstra(graph, NodeIndex::new(from), None, |link| *link.weight()) {
            costs[to.index()] = cost;
        }
        Self::new(&costs)
    }

    /// `None` where there is no path.
    pub fn get(&self, to: usize) -> Option<Cost> {
        let [loss, jitter] = [&self.losses, &self.jitters].map(|all| *all.get(to).unwrap_or(&0.0));
        Some(Cost { delay: self.delays[to], loss, jitter }).filter(|cost| cost.delay.is_finite())
    }
}

/// Lowers each of `delays` to the way by another site, which is `to_there` away and has these delays `onward`.
pub(super) fn shorten(delays: &mut [f32], to_there: f32, onward: &[f32]) {
    for (delay, onward) in delays.iter_mut().zip(onward) {
        let way = to_there + onward;
        *delay = if way < *delay { way } else { *delay };
    }
}

impl Paths {
    /// Loops among the `links` are left out.
    pub fn shortest(sites: usize, links: &[([u32; 2], Cost)]) -> Self {
        let table = |of: fn(&Cost) -> f32| {
            links.iter().any(|(_, cost)| of(cost) > 0.0).then(|| vec![0.0; sites * sites])
        };
        let (losses, jitters) = (table(|cost| cost.loss), table(|cost| cost.jitter));
        let mut paths = Self { sites, delays: vec![f32::INFINITY; sites * sites], losses, jitters };
        let between = links.iter().filter(|([from, to], _)| from != to);
        if Self::is_dense(sites, links) {
            between.for_each(|(ends, cost)| paths.set(ends.map(|site| site as usize), *cost));
            (0..sites).for_each(|site| paths.set([site, site], Cost::default()));
            paths.floyd_warshall();
            return paths;
        }
        let graph = Self::graph(sites, links);
        for from in graph.node_indices() {
            for (to, cost) in dijkstra(&graph, from, None, |link| *link.weight()) {
                paths.set([from.index(), to.index()], cost);
            }
        }
        paths
    }

    /// Whether it is quicker to find all paths at once than those of a few sites.
    pub fn is_dense(sites: usize, links: &[([u32; 2], Cost)]) -> bool {
        links.len() * DENSE > sites * sites && crate::limits::SITES.contains(&sites)
    }

    pub fn graph(sites: usize, links: &[([u32; 2], Cost)]) -> DiGraph<(), Cost> {
        let mut graph = DiGraph::with_capacity(sites, links.len());
        (0..sites).for_each(|_| _ = graph.add_node(()));
        graph.extend_with_edges(links.iter().map(|([from, to], cost)| (*from, *to, *cost)));
        graph
    }

    pub fn rows(self) -> impl Iterator<Item = Row> {
        (0..self.sites).map(move |from| {
            Row::new(&Vec::from_iter((0..self.sites).map(|to| self.get([from, to]))))
        })
    }

    fn get(&self, [from, to]: [usize; 2]) -> Cost {
        let at = from * self.sites + to;
        let [loss, jitter] =
            [&self.losses, &self.jitters].map(|all| all.as_ref().map_or(0.0, |all| all[at]));
        Cost { delay: self.delays[at], loss, jitter }
    }

    fn set(&mut self, [from, to]: [usize; 2], cost: Cost) {
        let at = from * self.sites + to;
        self.delays[at] = cost.delay;
        self.losses.iter_mut().for_each(|all| all[at] = cost.loss);
        self.jitters.iter_mut().for_each(|all| all[at] = cost.jitter);
    }

    /// On whole rows, which the compiler vectorises, and a few sites at a time, so that theirs stay
    /// in the cache. petgraph's keeps a hash entry for each pair.
    fn floyd_warshall(&mut self) {
        let n = self.sites;
        let mut onward = Vec::new();
        for first in (0..n).step_by(BLOCK) {
            let block = first..n.min(first + BLOCK);
            onward.clear();
            for by in block.clone() {
                onward.extend_from_slice(&self.delays[by * n..][..n]);
                block.clone().for_each(|from| self.go_by(from, by, &onward[(by - first) * n..]));
            }
            for from in (0..n).filter(|from| !block.contains(from)) {
                block
                    .clone()
                    .zip(onward.chunks(n))
                    .for_each(|(by, onward)| self.go_by(from, by, onward));
            }
        }
    }

    fn go_by(&mut self, from: usize, by: usize, onward: &[f32]) {
        let (n, there) = (self.sites, self.get([from, by]));
        let delays = &mut self.delays[from * n..][..n];
        if self.losses.is_none() && self.jitters.is_none() {
            return shorten(delays, there.delay, onward);
        }
        let gains = |(delay, onward): (&f32, &f32)| there.delay + onward <= *delay;
        for start in (0..n).step_by(BLOCK) {
            let part = start..n.min(start + BLOCK);
            if self.delays[from * n..][part.clone()]
                .iter()
                .zip(&onward[part.clone()])
                .fold(false, |any, pair| any | gains(pair))
            {
                for to in part.filter(|to| *to != from) {
                    let way = there + self.get([by, to]);
                    if way < self.get([from, to]) {
                        self.set([from, to], way);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, ..crate::testing::seeded() })]

        #[test]
        fn both_methods_find_the_same_paths(
            links in prop::collection::btree_map([0..70u32, 0..70u32], 1..1000u16, 100..400),
            is_jittery: bool,
        ) {
            let cost = |delay: u16| Cost { delay: delay.into(), loss: 0.0, jitter: f32::from(delay) * f32::from(u8::from(is_jittery)) };
            let links = Vec::from_iter(links.into_iter().map(|(ends, delay)| (ends, cost(delay))));
            // Sites without links make the second graph sparse.
            let [dense, sparse] = [70, 200].map(|sites| Paths::shortest(sites, &links));
            for pair in (0..70 * 70).map(|at| [at / 70, at % 70]) {
                let [one, other] = [dense.get(pair), sparse.get(pair)];
                prop_assert_eq!((one.delay, one.jitter), (other.delay, other.jitter));
            }
        }
    }
}
