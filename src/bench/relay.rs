//! The runtime with next to no protocol: a get sends a token through random peers and back.

use crate::{Address, Arrival, Context, Message, Protocol, Reply, Request, RequestId};
use serde::Serialize;
use std::sync::Arc;

/// Messages in each request.
pub(super) const HOPS: u32 = 100;

pub(super) struct Relay {
    peers: u32,
}

#[derive(Clone, Serialize)]
pub(super) struct Token {
    id: RequestId,
    origin: Address,
    left: u32,
}

impl Message for Token {
    fn kind(&self) -> &'static str {
        "token"
    }
}

impl Protocol for Relay {
    type Settings = u32;
    type Message = Token;
    type Timer = ();
    type View = ();

    fn start(peers: &Arc<u32>, _: Arrival, cx: &mut Context<'_, Token, ()>) -> Self {
        cx.joined();
        Self { peers: **peers }
    }

    fn receive(&mut self, _: Address, token: Token, cx: &mut Context<'_, Token, ()>) {
        let next = match token.left {
            0 => return cx.finish(token.id, Ok(Reply::done())),
            1 => token.origin,
            _ => Address::new((cx.random() as u32 % self.peers).into(), 0),
        };
        cx.send(next, Token { left: token.left - 1, ..token });
    }

    fn timer(&mut self, (): (), _: &mut Context<'_, Token, ()>) {}

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Context<'_, Token, ()>) {
        let left = if matches!(request, Request::Get(_)) { HOPS } else { 0 };
        self.receive(cx.me(), Token { id, origin: cx.me(), left }, cx);
    }

    fn view(&self) {}
}
