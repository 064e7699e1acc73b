//! The asker's side of a query: who has answered, and when to try again or give up.

use super::Io;
use super::message::Query;
use super::query::Router;
use crate::overlays::common::link::{Coverage, WaveEnd};
use crate::overlays::common::marks::mark;
use crate::overlays::common::timing;
use crate::{Bytes, PeerId, RequestError, RequestId, Time};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

const LAST_ATTEMPT: u8 = 2;

struct Asked {
    query: Arc<Query>,
    attempt: u8,
    gives_up: Time,
    answered: BTreeSet<PeerId>,
}

#[derive(Default)]
pub(super) struct Asker {
    open: BTreeMap<RequestId, Asked>,
}

impl Asked {
    fn send_again(&mut self, router: &Router, io: &mut Io) {
        self.attempt += 1;
        io.count("queries_flooded", 1);
        io.on_behalf_of(Some(self.query.id.request));
        io.begin_wave(self.query.id.request, self.attempt);
        router.begin(&self.query, self.attempt, io);
    }
}

impl Asker {
    pub fn add(&mut self, query: &Arc<Query>, io: &mut Io) {
        let patience = timing::patience_for_answers(io.heartbeat());
        let (query, gives_up, answered) = (Arc::clone(query), io.now() + patience, BTreeSet::new());
        io.after(patience, ());
        self.open.insert(query.id.request, Asked { query, attempt: 0, gives_up, answered });
    }

    /// A peer answers each attempt, since it cannot know whether its last answer arrived.
    pub fn answered(&mut self, request: RequestId, by: PeerId, items: Vec<Bytes>, io: &mut Io) {
        if self.open.get_mut(&request).is_some_and(|asked| asked.answered.insert(by)) {
            io.answer(request, by, items);
        }
    }

    /// Begins the next attempt, without waiting for the end of one that has missed a part.
    pub fn missed(&mut self, request: RequestId, attempt: u8, router: &Router, io: &mut Io) {
        let asked = self.open.get_mut(&request);
        if let Some(asked) =
            asked.filter(|asked| asked.attempt == attempt && attempt < LAST_ATTEMPT)
        {
            mark!(io, "a query is sent again before its wave has ended");
            asked.send_again(router, io);
        }
    }

    pub fn wave_ended(&mut self, end: &WaveEnd, router: &Router, io: &mut Io) {
        match self.open.get_mut(&end.request) {
            Some(asked) if end.attempt < asked.attempt => {}
            Some(asked) if end.coverage == Coverage::Partial && asked.attempt < LAST_ATTEMPT => {
                asked.send_again(router, io);
            }
            Some(_) => {
                self.open.remove(&end.request);
                io.finish(end.request, end.of_search());
            }
            None => io.finish(end.request, end.of_broadcast()),
        }
    }

    pub fn give_up_overdue(&mut self, io: &mut Io) {
        let now = io.now();
        for (request, _) in self.open.extract_if(.., |_, asked| asked.gives_up <= now) {
            io.finish(request, Err(RequestError::Incomplete));
        }
    }
}
