//! What a peer's application has given it to answer with.

use crate::{Bytes, Context, Reply, RequestError, RequestId};

const MOST_ITEMS: usize = 65_536;

#[derive(Default)]
pub(crate) struct PublishedItems(Vec<Bytes>);

impl PublishedItems {
    pub fn publish<M, T>(&mut self, id: RequestId, item: Bytes, cx: &mut Context<'_, M, T>) {
        if self.0.len() >= MOST_ITEMS {
            return cx.finish(
                id,
                Err(RequestError::Invalid(format!("a peer publishes at most {MOST_ITEMS} items"))),
            );
        }
        self.0.push(item);
        cx.finish(id, Ok(Reply::done()));
    }

    /// The items that contain `text`, which is all of them if it is empty.
    pub fn containing(&self, text: &[u8]) -> Vec<Bytes> {
        self.0.iter().filter(|item| memchr::memmem::find(item, text).is_some()).cloned().collect()
    }
}
