//! What a NICE peer believes, as the checks and `state.json` show it.

use super::linearizable::ShardsState;
use super::range::{GlobalId, Range};
use crate::{Bytes, PeerId};
use serde::{Serialize, Serializer};
use std::sync::Arc;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct NiceState {
    pub local_id: Option<u16>,
    pub layers: Vec<LayerState>,
    /// Without tombstones.
    pub keys: Vec<CopyState>,
    /// With `linearizable`, the replicas that it hosts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shards: Option<ShardsState>,
    /// The other peers that it keeps an address of, for routing and repair.
    pub known_peers: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct LayerState {
    #[serde(serialize_with = "both_ends")]
    pub range: Range,
    pub leader: PeerId,
    pub members: Vec<PeerId>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct CopyState {
    pub key: Arc<str>,
    pub replica: u8,
    #[serde(serialize_with = "hex")]
    pub global: GlobalId,
    pub local: u16,
    #[serde(serialize_with = "text")]
    pub value: Bytes,
}

fn hex<S: Serializer>(id: &GlobalId, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(&format_args!("{:016x}", id.0))
}

fn both_ends<S: Serializer>(range: &Range, to: S) -> Result<S::Ok, S::Error> {
    [range.low, range.high].map(|id| format!("{id:016x}")).serialize(to)
}

fn text<S: Serializer>(value: &Bytes, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&crate::words::value_text(value))
}
