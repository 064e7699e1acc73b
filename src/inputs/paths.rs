//! The quickest path from each site to each, and what is lost and added on it.

use petgraph::graph::{DiGraph, NodeIndex};

/// Of a link or a path. Only the delay decides which is better.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cost {
    pub delay: f32,
    pub loss: f32,
    pub jitter: f32,
}

impl PartialEq for Cost {
    fn eq(&self, other: &Self) -> bool {
        self.delay == other.delay
    }
}

impl PartialOrd for Cost {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        self.delay.partial_cmp(&other.delay)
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
    pub losses: Option<Vec<f32>>,
    pub jitters: Option<Vec<f32>>,
}

impl Paths {
    /// `all` has the loops too.
    pub fn shortest<'a>(
        sites: usize,
        links: impl Iterator<Item = ([usize; 2], Cost)>,
        all: impl Iterator<Item = &'a Cost> + Clone,
    ) -> Self {
        let table = |of: fn(&Cost) -> f32| {
            all.clone().any(|cost| of(cost) > 0.0).then(|| vec![0.0; sites * sites])
        };
        let (losses, jitters) = (table(|cost| cost.loss), table(|cost| cost.jitter));
        let mut paths = Self { sites, delays: vec![f32::INFINITY; sites * sites], losses, jitters };
        let mut graph = DiGraph::<(), Cost>::new();
        let nodes: Vec<NodeIndex> = (0..sites).map(|_| graph.add_node(())).collect();
        graph.extend_with_edges(links.map(|([from, to], cost)| (nodes[from], nodes[to], cost)));
        for from in nodes {
            for (to, cost) in petgraph::algo::dijkstra(&graph, from, None, |link| *link.weight()) {
                paths.set([from.index(), to.index()], cost);
            }
        }
        paths
    }

    pub fn set(&mut self, [from, to]: [usize; 2], cost: Cost) {
        let at = from * self.sites + to;
        self.delays[at] = cost.delay;
        self.losses.iter_mut().for_each(|all| all[at] = cost.loss);
        self.jitters.iter_mut().for_each(|all| all[at] = cost.jitter);
    }
}
