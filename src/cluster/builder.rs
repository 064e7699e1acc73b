//! Describes a cluster and starts it.

use super::{Cluster, History, Setup, World};
use crate::inputs::{Latencies, Reading};
use crate::judge::Demands;
use crate::limits::{self, within};
use crate::quantity::BitRate;
use crate::{Clock, Error, Overlay, PeerId, Time};
use nicecube_actors::engine::{Clocks, Delays, Model, Rates, Stop};
use std::path::PathBuf;
use std::time::Duration;

const BETWEEN_ARRIVALS: Duration = Duration::from_millis(2);

/// Describes a [`Cluster`]. By default: 20 peers of NICE on the world map, by the virtual clock.
#[derive(Clone, Debug)]
#[must_use]
pub struct ClusterBuilder {
    overlay: Overlay,
    peers: u32,
    seed: u64,
    clock: Clock,
    threads: Option<usize>,
    latency: Latency,
    /// Up and down, in bits a second.
    bandwidth: Option<[u64; 2]>,
    model: Model,
}

#[derive(Clone, Debug)]
enum Latency {
    World,
    Constant(Duration),
    File(PathBuf),
}

impl Default for ClusterBuilder {
    fn default() -> Self {
        let (overlay, clock) = (crate::overlays::default(), Clock::Virtual);
        Self {
            overlay,
            peers: 20,
            seed: 1,
            clock,
            threads: None,
            latency: Latency::World,
            bandwidth: None,
            model: Model::default(),
        }
    }
}

impl ClusterBuilder {
    /// What the peers run.
    pub fn overlay(self, overlay: impl Into<Overlay>) -> Self {
        Self { overlay: overlay.into(), ..self }
    }

    /// How many peers to start with. They are numbered from 0.
    pub fn peers(self, peers: u32) -> Self {
        Self { peers, ..self }
    }

    /// The seed of all randomness (default 1).
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// What moves time.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Threads for the actors. By default one for a small virtual run, else one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The same one-way delay between all peers.
    pub fn latency(self, one_way: Duration) -> Self {
        Self { latency: Latency::Constant(one_way), ..self }
    }

    /// Delays from a file of round trips in milliseconds, or from a graph. A graph's bandwidths
    /// act too, and its loss and jitter from when the cluster is built until [`Cluster::heal`].
    pub fn latency_file(self, path: impl Into<PathBuf>) -> Self {
        Self { latency: Latency::File(path.into()), ..self }
    }

    /// Each peer's access link, in bits a second. By default it has no limit.
    pub fn bandwidth(self, up: u64, down: u64) -> Self {
        Self { bandwidth: Some([up, down]), ..self }
    }

    /// A message that would wait longer than this for an access link is dropped (default 1 s).
    pub fn queue(mut self, longest: Duration) -> Self {
        self.model.access.queue = longest;
        self
    }

    /// Sets each peer's clock up to `skew` ahead, and running up to the share `drift` fast or slow.
    pub fn clocks(mut self, skew: Duration, drift: f64) -> Self {
        self.model.clocks = Clocks { skew, drift };
        self
    }

    /// Gives each peer a [`Disk`](crate::Disk), which it keeps through a [`Cluster::reboot`].
    pub fn disks(mut self) -> Self {
        self.model.has_disks = true;
        self
    }

    /// Lets a peer keep its [`Address`](crate::Address) through a restart, so that it gets mail which
    /// was sent to its earlier life.
    pub fn stable_addresses(mut self) -> Self {
        self.model.stable_addresses = true;
        self
    }

    /// Starts the peers, and returns once they have joined and every check holds.
    pub fn build(self) -> Result<Cluster, Error> {
        within("peers", self.peers.into(), limits::PEERS).map_err(Error::Input)?;
        let latencies = match self.latency {
            Latency::World => Delays::World(self.seed).into(),
            Latency::Constant(delay) => Delays::Constant(delay).into(),
            Latency::File(path) => Latencies::read(&path, &Reading::default())?,
        };
        latencies.account.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let Self { overlay, seed, clock, threads, bandwidth, mut model, .. } = self;
        within("the skew", model.clocks.skew, limits::SPAN).map_err(Error::Input)?;
        within("the drift", model.clocks.drift, limits::DRIFT).map_err(Error::Input)?;
        let rate = |bits| BitRate::new(bits).map(|rate| Some(rate.0)).map_err(Error::Input);
        model.access.rates = match bandwidth {
            Some([up, down]) => [Rates { up: rate(up)?, down: rate(down)? }].into(),
            None => latencies.rates.clone(),
        };
        let path_faults = latencies.path_faults();
        let setup = Setup {
            overlay,
            seed,
            clock,
            threads,
            latencies,
            model,
            peers: self.peers.into(),
            demands: Demands::default(),
        };
        let mut world = World::start(setup, History::default())?;
        let start = world.now();
        for peer in 0..self.peers {
            let at = start + BETWEEN_ARRIVALS * peer;
            world.advance(at, Stop::OnTime)?;
            world.arrive(at, PeerId(peer)).map_err(Error::Input)?;
        }
        let mut cluster = Cluster { world: std::sync::Arc::new(world.into()) };
        cluster.settle()?;
        for fault in path_faults {
            cluster.world().inject(&fault, Time::NEVER).map_err(Error::Input)?;
        }
        Ok(cluster)
    }
}
