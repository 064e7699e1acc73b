//! A protocol and its peers' views, without their types.

use crate::{Check, Message, PeerId, Protocol};
use nicecube_actors::engine::{Network, Options, Panic, guarded};
use std::any::{Any, TypeId};
use std::sync::Arc;
use std::time::Duration;

/// A `Vec<(PeerId, P::View)>`.
pub(crate) trait Views: Any + Send {
    /// Puts a peer's `P::View` in the place of its earlier one, or with none takes the peer out.
    fn set(&mut self, peer: PeerId, view: Option<Box<dyn Any + Send>>);
    fn check(&self) -> Vec<Check>;
    fn len(&self) -> usize;
    fn peer(&self, index: usize) -> PeerId;
    /// One peer's entry in `state.json`.
    fn to_json(&self, index: usize) -> serde_json::Value;
    fn known_peers(&self, index: usize) -> usize;
    fn all(&self) -> &dyn Any;
    fn into_all(self: Box<Self>) -> Box<dyn Any>;
}

impl dyn Views {
    /// The views, if they are of this type.
    pub fn typed<V: 'static>(&self) -> Option<&[(PeerId, V)]> {
        self.all().downcast_ref::<Vec<(PeerId, V)>>().map(Vec::as_slice)
    }
}

pub(crate) trait Erased: Send + Sync {
    fn start(&self, options: Options) -> std::io::Result<Network>;
    fn gather(&self, views: Vec<(PeerId, Box<dyn Any + Send>)>) -> Box<dyn Views>;
    fn view_type(&self) -> TypeId;
    fn kinds(&self) -> Vec<&'static str>;
    fn deadline(&self) -> Duration;
    fn has_rendezvous(&self) -> bool;
}

pub(super) struct Typed<P: Protocol>(pub Arc<P::Settings>);

impl<P: Protocol> Erased for Typed<P> {
    fn start(&self, options: Options) -> std::io::Result<Network> {
        Network::start::<P>(Arc::clone(&self.0), options)
    }

    fn gather(&self, views: Vec<(PeerId, Box<dyn Any + Send>)>) -> Box<dyn Views> {
        let views = views.into_iter().map(|(peer, view)| (peer, typed::<P>(view))).collect();
        Box::new(TypedViews::<P> { settings: Arc::clone(&self.0), views })
    }

    fn view_type(&self) -> TypeId {
        TypeId::of::<P::View>()
    }

    fn kinds(&self) -> Vec<&'static str> {
        P::Message::kinds()
    }

    fn deadline(&self) -> Duration {
        P::deadline(&self.0)
    }

    fn has_rendezvous(&self) -> bool {
        P::has_rendezvous()
    }
}

struct TypedViews<P: Protocol> {
    settings: Arc<P::Settings>,
    views: Vec<(PeerId, P::View)>,
}

fn typed<P: Protocol>(view: Box<dyn Any + Send>) -> P::View {
    *view.downcast().expect("a view of this protocol")
}

impl<P: Protocol> Views for TypedViews<P> {
    fn set(&mut self, peer: PeerId, view: Option<Box<dyn Any + Send>>) {
        match (self.views.binary_search_by_key(&peer, |(known, _)| *known), view.map(typed::<P>)) {
            (Ok(place), Some(view)) => self.views[place].1 = view,
            (Err(place), Some(view)) => self.views.insert(place, (peer, view)),
            (Ok(place), None) => drop(self.views.remove(place)),
            (Err(_), None) => {}
        }
    }

    fn check(&self) -> Vec<Check> {
        if self.views.is_empty() { Vec::new() } else { P::check(&self.settings, &self.views) }
    }

    fn len(&self) -> usize {
        self.views.len()
    }

    fn peer(&self, index: usize) -> PeerId {
        self.views[index].0
    }

    fn to_json(&self, index: usize) -> serde_json::Value {
        let (peer, view) = &self.views[index];
        let mut fields = serde_json::Map::from_iter([("peer".to_owned(), peer.0.into())]);
        let panicked = |panic: Panic| format!("serialising the view panicked: {}", panic.message);
        let serialised = guarded(|| serde_json::to_value(view).map_err(|error| error.to_string()));
        match serialised.map_err(panicked).flatten() {
            Ok(serde_json::Value::Object(own)) => {
                fields.extend(own.into_iter().filter(|(name, _)| name != "peer"))
            }
            Ok(other) => fields.extend([("view".to_owned(), other)]),
            Err(error) => fields.extend([("error".to_owned(), error.into())]),
        }
        fields.into()
    }

    fn known_peers(&self, index: usize) -> usize {
        P::known_peers(&self.views[index].1)
    }

    fn all(&self) -> &dyn Any {
        &self.views
    }

    fn into_all(self: Box<Self>) -> Box<dyn Any> {
        Box::new(self.views)
    }
}
