//! A scenario's `[network]` and `[clocks]`, as the runtime takes them.

use super::event::Problem;
use super::spec::{BandwidthSpec, ClocksSpec, NetworkSpec, Placement, Spec};
use crate::inputs::Latencies;
use crate::limits::{self, within};
use crate::{Error, Fault};
use nicecube_actors::engine::{Access, Clocks, Delays, Model, Rates};

/// About one round of a peer's heartbeats.
const BURST_BYTES: u64 = 2048;

/// The delays that `[network]` asks for, with the peers at their sites.
pub(super) fn latencies(network: &NetworkSpec, seed: u64) -> Result<Latencies, Error> {
    let latencies = match (&network.latency_file, network.latency) {
        (Some(path), _) => Latencies::read(path, &network.reading())?,
        (None, Some(delay)) => Delays::Constant(delay.0).into(),
        (None, None) => Delays::World(seed).into(),
    };
    Ok(match network.placement {
        Placement::InOrder => latencies,
        Placement::Random => latencies.placed_at_random(seed),
    })
}

/// A problem's key is its whole path.
pub(super) fn model(
    spec: &Spec,
    latencies: &Latencies,
    warnings: &mut Vec<String>,
) -> Result<Model, Problem> {
    let (network, ClocksSpec { skew, drift }) = (&spec.network, spec.clocks.unwrap_or_default());
    within("a rate", network.loss, limits::SHARE).map_err(|cause| ("network.loss", cause))?;
    within("a rate", network.duplicate, limits::SHARE)
        .map_err(|cause| ("network.duplicate", cause))?;
    within("the drift", drift, limits::DRIFT).map_err(|cause| ("clocks.drift", cause))?;
    let mut access = Access { rates: latencies.rates.clone(), ..Access::default() };
    if let Some(BandwidthSpec { up, down }) = network.bandwidth {
        if access.is_limited() {
            warnings.push("`bandwidth` takes the place of the graph's own bandwidths".to_owned());
        }
        access.rates = [Rates { up: up.map(|rate| rate.0), down: down.map(|rate| rate.0) }].into();
    }
    access.queue = network.queue.map_or(access.queue, |queue| queue.0);
    if network.queue.is_some() && !access.is_limited() {
        warnings.push("`queue` has no effect without `bandwidth`".to_owned());
    }
    if network.bandwidth.is_some() && !access.is_limited() {
        warnings.push("`bandwidth` has neither `up` nor `down`, so it limits nothing".to_owned());
    }
    warnings.extend(crowded_queue(spec, &access));
    if network.burst.is_some() && network.loss == 0.0 && latencies.path_faults().is_empty() {
        warnings.push("`burst` has no effect without `loss`".to_owned());
    }
    let has_disks = spec.events.iter().any(|event| event.keep == Some(true));
    let (clocks, stable_addresses) = (Clocks { skew: skew.0, drift }, network.stable_addresses);
    Ok(Model { access, clocks, has_disks, stable_addresses, ..Model::default() })
}

/// Whether the shortest queue drops messages on a network that is all but idle.
fn crowded_queue(spec: &Spec, access: &Access) -> Option<String> {
    let thinnest = access.rates.iter().flat_map(|rates| [rates.up, rates.down]).flatten().min()?;
    let holds = (access.queue.as_secs_f64() * thinnest.get() as f64 / 8.0) as u64;
    let value =
        spec.workload.as_ref().and_then(|workload| workload.value_size).map_or(0, |it| it.0);
    let crowd = if holds < value {
        "less than one value. An overlay that does not split values loses the heartbeats behind one"
    } else {
        (holds < BURST_BYTES).then_some("so most of what a peer sends at one instant is dropped")?
    };
    Some(format!("the thinnest link's `queue` holds {holds} bytes, {crowd}"))
}

/// Those that last from the start until settling begins.
pub(super) fn standing_faults(network: &NetworkSpec, latencies: &Latencies) -> Vec<Fault> {
    let faults = [
        (network.loss > 0.0).then(|| Fault::loss(network.loss)),
        (network.duplicate > 0.0).then(|| Fault::duplication(network.duplicate)),
        (!network.jitter.0.is_zero()).then(|| Fault::jitter(network.jitter.0)),
    ];
    let all = faults.into_iter().flatten().chain(latencies.path_faults());
    all.map(|fault| fault.in_bursts(network.burst.unwrap_or_default().0)).collect()
}
