//! Requests and replies of a protocol's own types.

use crate::{Reply, Request};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

/// A kind of request of a protocol's own, with the type of its reply.
///
/// The protocol finds it with [`Request::operation`], and answers with [`Reply::to`].
///
/// ```
/// use nicecube::{Operation, Reply, Request};
///
/// #[derive(Debug, serde::Serialize, serde::Deserialize)]
/// struct Add(u64);
///
/// impl Operation for Add {
///     const NAME: &str = "add";
///     type Reply = u64;
/// }
///
/// let request = Request::of(Add(2));
/// let Some(Add(more)) = request.operation() else { panic!("it is an `Add`") };
/// assert_eq!(Reply::to::<Add>(40 + more).of::<Add>(), Some(&42));
/// ```
pub trait Operation:
    Serialize + DeserializeOwned + Debug + Send + Sync + RefUnwindSafe + 'static
{
    /// Its name in a workload's `mix`, the report and the history, in lower case.
    const NAME: &str;
    /// What it returns.
    type Reply: Serialize + Clone + Debug + Send + Sync + RefUnwindSafe + 'static;
}

trait Value: Any + Debug + Send + Sync + RefUnwindSafe {}
impl<T: Any + Debug + Send + Sync + RefUnwindSafe> Value for T {}

/// An [`Operation`] or its reply, of whatever type. It equals only its own clones.
#[derive(Clone, Debug)]
pub struct Custom {
    name: &'static str,
    value: Arc<dyn Value>,
}

impl Custom {
    /// The operation's name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    fn get<T: 'static>(&self) -> Option<&T> {
        (&*self.value as &dyn Any).downcast_ref()
    }
}

impl PartialEq for Custom {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.value, &other.value)
    }
}

impl Eq for Custom {}

impl Request {
    /// A request of a protocol's own.
    pub fn of<O: Operation>(operation: O) -> Self {
        Self::Custom(Custom { name: O::NAME, value: Arc::new(operation) })
    }

    /// The operation, if the request is one of this type.
    pub fn operation<O: Operation>(&self) -> Option<&O> {
        if let Self::Custom(custom) = self { custom.get() } else { None }
    }
}

impl Reply {
    /// The end of an operation.
    pub fn to<O: Operation>(reply: O::Reply) -> Self {
        let custom = Custom { name: O::NAME, value: Arc::new(reply) };
        Self { custom: Some(Box::new(custom)), ..Self::default() }
    }

    /// What an operation of this type returned.
    pub fn of<O: Operation>(&self) -> Option<&O::Reply> {
        self.custom.as_ref()?.get()
    }
}
