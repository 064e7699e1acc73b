//! The links of a graph, and the paths that messages take over them.
//!
//! A router graph may have far more nodes than a run has peers. So the paths into a site are worked
//! out only when a message first goes there, and memory grows with the sites that are in use.

use super::paths::{Cost, Paths, Row};
use crate::{Fault, PeerId};
use nicecube_actors::engine::{PathJitter, PeerPairs, Placement, SitePairs, path_faults};
use petgraph::graph::DiGraph;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The paths that may be worked out merely to describe a graph.
const MOST_SAMPLED_PATHS: usize = 5_000_000;

/// The sites at its ends, the lower first.
pub(crate) type Link = [usize; 2];

/// The quickest path from each site to each.
pub(super) struct Routes {
    /// From each site: where to, and the delay.
    links: Vec<Vec<(u32, f32)>>,
    /// With every link turned round, so that one search finds all paths into a site.
    reversed: DiGraph<(), Cost>,
    /// The way between two peers of each site.
    loops: Vec<Cost>,
    /// Links that are taken even if a path is quicker, in order of their ends.
    direct: Vec<([u32; 2], Cost)>,
    /// The loss at each site, for messages that begin or end there.
    site_losses: Vec<f32>,
    into: Vec<OnceLock<Row>>,
    /// What two sites get that no path joins.
    longest: OnceLock<f32>,
    pub has_loss: bool,
    pub has_jitter: bool,
}

/// One of the costs of each path.
#[derive(Debug)]
struct Figure(Arc<Routes>, fn(Cost) -> f32);

/// A graph with the peers placed on it.
#[derive(Clone, Debug)]
pub(crate) struct Topology {
    pub(super) routes: Arc<Routes>,
    pub(super) placement: Placement,
}

impl Routes {
    pub fn new(sites: usize, links: Vec<([u32; 2], Cost)>) -> Self {
        let (mut outgoing, mut loops) = (vec![Vec::new(); sites], vec![Cost::default(); sites]);
        let mut turned = links;
        for (ends, cost) in &mut turned {
            match *ends {
                [from, to] if from == to => loops[from as usize] = *cost,
                [from, to] => outgoing[from as usize].push((to, cost.delay)),
            }
            ends.reverse();
        }
        let (into, reversed) = match Paths::is_dense(sites, &turned) {
            true => (
                Paths::shortest(sites, &turned).rows().map(OnceLock::from).collect(),
                DiGraph::new(),
            ),
            false => ((0..sites).map(|_| OnceLock::new()).collect(), Paths::graph(sites, &turned)),
        };
        let has = |figure: fn(&Cost) -> f32| turned.iter().any(|(_, cost)| figure(cost) > 0.0);
        let (has_loss, has_jitter) = (has(|cost| cost.loss), has(|cost| cost.jitter));
        Self {
            links: outgoing,
            reversed,
            loops,
            direct: Vec::new(),
            site_losses: Vec::new(),
            into,
            longest: OnceLock::new(),
            has_loss,
            has_jitter,
        }
    }

    /// `direct` is in order of its links' ends.
    pub fn preferring(self, direct: Vec<([u32; 2], Cost)>) -> Self {
        Self { direct, ..self }
    }

    pub fn with_site_losses(self, site_losses: Vec<f32>) -> Self {
        match site_losses.iter().any(|loss| *loss > 0.0) {
            true => Self { site_losses, has_loss: true, ..self },
            false => self,
        }
    }

    fn direct_link(&self, from: usize, to: usize) -> Option<Cost> {
        let place = self.direct.binary_search_by_key(&[from as u32, to as u32], |(ends, _)| *ends);
        Some(self.direct[place.ok()?].1)
    }

    pub fn sites(&self) -> usize {
        self.links.len()
    }

    /// How many sites it can afford to look at, to say what its paths are like.
    pub fn sample_size(&self) -> usize {
        (MOST_SAMPLED_PATHS / self.sites()).min(self.sites())
    }

    pub fn delays(self: &Arc<Self>) -> Arc<dyn SitePairs> {
        Arc::new(Figure(Arc::clone(self), |cost| cost.delay))
    }

    fn paths_into(&self, site: usize) -> &Row {
        self.into[site].get_or_init(|| Row::from_site(&self.reversed, site))
    }

    fn cost(&self, from: usize, to: usize) -> Cost {
        let at_sites = [from, to].into_iter().filter_map(|site| self.site_losses.get(site));
        let between = self.direct_link(from, to).unwrap_or_else(|| self.path(from, to));
        at_sites.fold(between, |cost, &loss| cost + Cost { loss, ..Cost::default() })
    }

    /// Without a path, that of the other direction stands in, and else the longest delay.
    fn path(&self, from: usize, to: usize) -> Cost {
        if from == to {
            return self.loops[from];
        }
        let found = self.paths_into(to).get(from).or_else(|| self.paths_into(from).get(to));
        found.unwrap_or_else(|| {
            let delay = *self.longest.get_or_init(|| self.greatest(|cost| cost.delay));
            Cost { delay, ..Cost::default() }
        })
    }

    /// Over the paths into a sample of the sites, which is all of them in a small graph.
    fn greatest(&self, figure: fn(Cost) -> f32) -> f32 {
        let sample = (0..self.sites()).step_by(self.sites().div_ceil(self.sample_size()));
        let paths = sample
            .flat_map(|to| (0..self.sites()).filter_map(move |from| self.paths_into(to).get(from)));
        paths.map(figure).fold(0.0, f32::max)
    }
}

impl std::fmt::Debug for Routes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Routes").field("sites", &self.sites()).finish_non_exhaustive()
    }
}

impl SitePairs for Figure {
    fn between(&self, from: usize, to: usize) -> f64 {
        self.1(self.0.cost(from, to)).into()
    }
}

impl Topology {
    /// The links between two peers' sites.
    pub fn route(&self, from: PeerId, to: PeerId) -> impl Iterator<Item = Link> + '_ {
        let [mut at, goal] = [from, to].map(|peer| self.placement.site(peer));
        let paths = self.routes.paths_into(goal);
        let left = move |site: usize| paths.get(site).map_or(f32::INFINITY, |cost| cost.delay);
        let is_direct = self.routes.direct_link(at, goal).is_some();
        std::iter::from_fn(move || {
            let links = self.routes.links[at].iter().map(|(next, delay)| (*next as usize, *delay));
            let closer =
                links.filter(|(next, _)| left(*next) < left(at) && (!is_direct || *next == goal));
            let (next, _) =
                closer.min_by(|a, b| (a.1 + left(a.0)).total_cmp(&(b.1 + left(b.0))))?;
            let from = std::mem::replace(&mut at, next);
            Some([from.min(at), from.max(at)])
        })
    }

    /// The loss and the jitter of the links.
    pub(super) fn faults(&self) -> Vec<Fault> {
        let routes = &self.routes;
        let of_paths = |figure| PeerPairs {
            placement: self.placement.clone(),
            of_sites: Arc::new(Figure(Arc::clone(routes), figure)),
        };
        let jitter = || {
            // A path between two sites outside the sample is about as long as one by way of a site in it.
            let margin = if routes.sample_size() < routes.sites() { 2.0 } else { 1.0 };
            let direct = routes.direct.iter().map(|(_, cost)| cost);
            let of_loops = routes.loops.iter().chain(direct).map(|cost| cost.jitter);
            let most = of_loops.fold(margin * routes.greatest(|cost| cost.jitter), f32::max);
            let most = Duration::from_secs_f32(most / 1000.0);
            PathJitter { of_paths: of_paths(|cost| cost.jitter), most }
        };
        path_faults(
            routes.has_loss.then(|| of_paths(|cost| cost.loss)),
            routes.has_jitter.then(jitter),
        )
    }
}
