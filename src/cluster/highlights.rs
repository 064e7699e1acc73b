//! Puts requests into words, for the page's list and for traces. Few are, so it costs the rest little.

use crate::judge::{Call, Wrong};
use crate::trace::{Flaw, Notable, Outline, Trace};
use crate::words::{self, quoted};
use crate::{Op, PeerId, Reply, Request, RequestError, Time};

#[derive(Default)]
pub(crate) struct Highlights {
    /// Only for a page.
    pub notable: Option<Notable>,
    pub trace: Option<Trace>,
    /// Whether the trace wants every request, and not only those of its scope.
    pub outlines_all: bool,
}

impl Highlights {
    #[inline]
    pub(super) fn ended(
        &mut self,
        call: Call,
        request: &Request,
        outcome: &Result<Reply, RequestError>,
        wrong: Option<Wrong>,
        due_write: Option<Time>,
    ) {
        if self.notable.is_none() && self.trace.is_none() {
            return;
        }
        let (flaw, remark) = match (outcome, wrong) {
            (Err(_), _) => (Flaw::Failed, ""),
            (_, Some(Wrong::Stale)) => (Flaw::Stale, ", which had been replaced"),
            (_, Some(Wrong::Missing)) => (Flaw::Missing, ", though a write had been acknowledged"),
            (Ok(_), None) => (Flaw::Slow, ""),
        };
        let outcome = || match (outcome, Op::of(request)) {
            (Err(error), _) => format!("failed: {error}"),
            (Ok(Reply { value: Some(value), .. }), Op::Get) => {
                format!("got {}{remark}", quoted(value))
            }
            (Ok(_), Op::Get) => format!("found nothing{remark}"),
            (Ok(_), Op::Put | Op::Delete) => "was acknowledged".to_owned(),
            (Ok(_), _) => "ended well".to_owned(),
        };
        let what = || match request {
            Request::Put(_, value) => format!("{} as {}", words::request(request), quoted(value)),
            _ => words::request(request),
        };
        let (op, Call { id, peer, start, end }) = (Op::of(request), call);
        self.add(flaw, op, call, || Outline {
            id,
            op,
            peer,
            what: what(),
            start,
            end,
            outcome: outcome(),
            due_write,
        });
    }

    pub(super) fn incomplete(&mut self, call: Call, op: Op, missed: PeerId) {
        let Call { id, peer, start, end } = call;
        self.add(Flaw::Incomplete, op, call, || {
            let outcome = format!("ended well, but never reached peer {missed}");
            Outline { id, op, peer, what: op.to_string(), start, end, outcome, due_write: None }
        });
    }

    fn add(&mut self, flaw: Flaw, op: Op, call: Call, outline: impl Fn() -> Outline) {
        let Call { id, start, end, .. } = call;

        if let Some(notable) =
            self.notable.as_mut().filter(|all| all.has_room_for(flaw, op, end - start))
        {
            notable.add(flaw, outline());
        }
        if let Some(trace) = &mut self.trace
            && (self.outlines_all || trace.scope.requests.contains(&id))
        {
            trace.outline(outline());
        }
    }
}
