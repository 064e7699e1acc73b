//! Two peers.
