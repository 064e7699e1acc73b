//! What the baseline stores share in describing themselves.

use super::DhtSettings;
use crate::overlays::common::timing;
use crate::{Bounds, FaultKind, Nice, Op, Overlay, Promise, Protocol, Read};
use std::time::Duration;

/// How keys are kept and read. A scenario has it in `[nice]`, so that a comparison is like for like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Replication {
    pub replicas: u8,
    pub read: Read,
}

impl Replication {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// It is no part of a store's own table, and must not be dropped from one in silence.
impl serde::Serialize for Replication {
    fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(serde::ser::Error::custom("set `nice.replicas` and `nice.read` instead"))
    }
}

impl From<Nice> for Replication {
    fn from(Nice { replicas, read, .. }: Nice) -> Self {
        Self { replicas, read }
    }
}

impl Default for Replication {
    fn default() -> Self {
        Nice::default().into()
    }
}

pub(crate) fn store<P: Protocol<Settings = DhtSettings<S>>, S>(
    name: &str,
    routing: S,
    heartbeat: Duration,
    replication: Replication,
) -> Overlay {
    let Replication { replicas, read } = replication;
    let mix = [(Op::Get, 2.0), (Op::Put, 2.0), (Op::Delete, 1.0)];
    let overlay = Overlay::custom::<P>(name, DhtSettings { routing, heartbeat, replicas, read })
        .within("nice.replicas", replicas, Nice::REPLICAS)
        .serves(&mix.map(|(op, _)| op))
        .promise(
            Promise::WriteOrder,
            &Vec::from_iter(FaultKind::ALL.iter().copied().filter(|kind| *kind != FaultKind::Skew)),
        )
        .counters(&["keys_moved", "hedges", "messages_shed", "false_evictions"])
        .figures(&[])
        .needs_new_addresses();
    baseline(timing::paced(overlay, name, heartbeat), Bounds::default().workload(10.0, &mix))
}

/// A baseline is there to be measured, and promises no repair after faults. It has no rendezvous
/// point, so the hunt spares some peers for joiners to find.
pub(crate) fn baseline(overlay: Overlay, bounds: Bounds) -> Overlay {
    let promises = [Promise::Repair, Promise::Durability, Promise::ExactlyOnce];
    let promise = |overlay: Overlay, promise| overlay.promise(promise, &[FaultKind::Duplication]);
    promises.into_iter().fold(overlay.bounds(bounds.survivors(0.1)), promise)
}

/// The public settings of a store: its own, the heartbeat, and the [`Replication`].
macro_rules! store_settings {
    (
        $(#[$about:meta])*
        $settings:ident for $protocol:ty as $name:literal;
        $(
            $(#[$about_key:meta])*
            $key:ident: $type:ty = $default:expr, $(written as $form:literal,)? checked by $check:expr
        );+
    ) => {
        $(#[$about])*
        #[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
        #[must_use]
        pub struct $settings {
            $(
                $(#[serde(with = $form)])?
                pub(super) $key: $type,
            )+
            #[serde(with = "crate::overlays::common::timing")]
            pub(super) heartbeat: std::time::Duration,
            #[serde(skip_deserializing)]
            #[serde(skip_serializing_if = "crate::overlays::common::dht::Replication::is_default")]
            replication: crate::overlays::common::dht::Replication,
        }

        impl Default for $settings {
            fn default() -> Self {
                let heartbeat = crate::overlays::common::timing::DEFAULT_HEARTBEAT;
                Self { $($key: $default,)+ heartbeat, replication: Default::default() }
            }
        }

        impl $settings {
            $(
                $(#[$about_key])*
                pub fn $key(self, $key: $type) -> Self {
                    Self { $key, ..self }
                }
            )+

            /// The period that all timeouts follow (default 5 s).
            pub fn heartbeat(self, heartbeat: std::time::Duration) -> Self {
                Self { heartbeat, ..self }
            }

            /// Copies of each key (default 3). A scenario takes it from `nice.replicas`.
            pub fn replicas(mut self, replicas: u8) -> Self {
                self.replication.replicas = replicas;
                self
            }

            /// How a get reads (default one copy). A scenario takes it from `nice.read`.
            pub fn read(mut self, read: crate::Read) -> Self {
                self.replication.read = read;
                self
            }
        }

        impl From<$settings> for crate::Overlay {
            fn from(settings: $settings) -> Self {
                let $settings { $($key,)+ heartbeat, replication } = settings;
                let overlay =
                    crate::overlays::common::dht::store::<$protocol, _>($name, settings, heartbeat, replication);
                $(
                    let check: fn(Self, $type) -> Self = $check;
                    let overlay = check(overlay, $key);
                )+
                overlay
            }
        }

        impl crate::Definition for $settings {
            const NAME: &str = $name;

            fn overlay(&self, tables: &crate::Tables) -> Result<crate::Overlay, crate::Error> {
                let replication = tables.get_only::<crate::Nice>(&["replicas", "read"]).into();
                Ok(Self { replication, ..self.clone() }.into())
            }
        }
    };
}
pub(crate) use store_settings;
