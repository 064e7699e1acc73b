//! The protocol under test: a counter that spreads by gossip, with one of everything to declare.

use nicecube::{Address, Arrival, Bounds, Check, Context, Definition, Dice, Error, FaultKind};
use nicecube::{Message, Operation, Overlay, PeerId, Picture, Protocol, Reply, Request};
use nicecube::{RequestError, RequestId, Shade, Span, Tables};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub period: Span,
    /// What each `add` is multiplied by.
    pub step: u64,
    pub merge: Merge,
    pub motto: String,
    /// Takes the place of `motto`.
    pub motto_file: Option<PathBuf>,
    /// The peers that must end a run without having restarted.
    pub survivors: usize,
    pub retry: Retry,
    pub nicknames: BTreeMap<String, u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Merge {
    Greatest,
    /// The bug to find: a peer believes only the first that it hears of another.
    First,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Retry {
    pub times: u32,
    pub pause: Span,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            period: Span(Duration::from_secs(1)),
            step: 1,
            merge: Merge::Greatest,
            motto: "Count on us".to_owned(),
            motto_file: None,
            survivors: 0,
            retry: Retry { times: 3, pause: Span(Duration::from_secs(2)) },
            nicknames: BTreeMap::new(),
        }
    }
}

impl Tally {
    pub fn describe(&self) -> Overlay {
        use FaultKind::{Crash, Delay, Duplication, Jitter, Loss, Partition, Pause};
        let faults = [Crash, Pause, Partition, Loss, Duplication, Delay, Jitter];
        Overlay::custom::<Peer>(Self::NAME, self.clone())
            .within("tally.step", self.step, 1..=100)
            .heartbeat(self.period.0)
            .operation(|dice| Add { amount: dice.one_of(&[1, 2]), memo: None })
            .operation(|_| Total)
            .counters(&["adds", "overflows"])
            .figures(&["amount", "never.recorded"])
            .bounds(Bounds::default().peers(3..=7).faults(&faults).survivors(0.51))
            .group("odd", |views: &Views| peers(views, |peer| peer.0 % 2 == 1))
            .group_of("above", |views: &Views, of| peers(views, |peer| peer > of))
            .picture(&self.motto, &self.motto, paint)
    }
}

impl Definition for Tally {
    const NAME: &str = "tally";
    const FILES: &[&str] = &["motto_file"];

    fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
        let Some(path) = &self.motto_file else { return Ok(self.describe()) };
        Ok(match std::fs::read_to_string(path) {
            Ok(motto) => Self { motto, ..self.clone() }.describe(),
            Err(error) => self.describe().refuse("tally.motto_file", error.to_string()),
        })
    }

    fn draw(&self, dice: &mut Dice) -> Self {
        Self { step: dice.one_of(&[10, 20, 30]), ..self.clone() }
    }
}

/// Returns the total as the asked peer then knows it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Add {
    pub amount: u64,
    pub memo: Option<String>,
}

pub fn add(amount: u64) -> Add {
    Add { amount, memo: None }
}

impl Operation for Add {
    const NAME: &str = "add";
    type Reply = u64;
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Total;

impl Operation for Total {
    const NAME: &str = "total";
    type Reply = u64;
}

#[derive(Clone, Debug, Serialize)]
pub struct View {
    pub total: u64,
    pub motto: String,
    pub restarted: bool,
}

pub type Views = [(PeerId, View)];

fn peers(views: &Views, is_in: impl Fn(PeerId) -> bool) -> Vec<PeerId> {
    views.iter().map(|(peer, _)| *peer).filter(|peer| is_in(*peer)).collect()
}

fn paint(views: &Views) -> Picture {
    let motto = views.first().map_or("", |(_, view)| &view.motto);
    let mut picture = Picture::new(motto);
    picture.tile([0.0, 0.0], [1.0, 0.5], Shade::Sound(0.5), &[motto]);
    picture.line([f64::NAN, -1.0], [f64::INFINITY, 0.5]);
    picture.label([0.5, 0.75], motto);
    picture
}

#[derive(Clone, Serialize)]
pub struct Gossip(BTreeMap<Address, u64>);

impl Message for Gossip {
    fn kind(&self) -> &'static str {
        "gossip"
    }

    fn kinds() -> Vec<&'static str> {
        vec!["gossip"]
    }
}

pub struct Peer {
    settings: Arc<Tally>,
    added_by: BTreeMap<Address, u64>,
    restarted: bool,
}

type Cx<'a> = Context<'a, Gossip, ()>;

impl Protocol for Peer {
    type Settings = Tally;
    type Message = Gossip;
    type Timer = ();
    type View = View;

    fn start(settings: &Arc<Tally>, arrival: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        cx.after(settings.period.0, ());
        let added_by = arrival.contacts.into_iter().chain([cx.me()]).map(|peer| (peer, 0));
        let (settings, restarted) = (Arc::clone(settings), arrival.restarted);
        Self { settings, added_by: added_by.collect(), restarted }
    }

    fn timer(&mut self, (): (), cx: &mut Cx) {
        cx.after(self.settings.period.0, ());
        self.added_by.keys().for_each(|peer| cx.send(*peer, Gossip(self.added_by.clone())));
    }

    fn receive(&mut self, _: Address, Gossip(theirs): Gossip, _: &mut Cx) {
        for (peer, added) in theirs {
            let known = self.added_by.entry(peer).or_default();
            if self.settings.merge == Merge::Greatest || *known == 0 {
                *known = added.max(*known);
            }
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        if let Some(Add { amount, memo }) = request.operation() {
            match memo.as_deref() {
                Some("ignore") => return,
                Some("untyped") => return cx.finish(id, Ok(Reply::done())),
                Some("panic") => panic!("as asked"),
                _ => {}
            }
            *self.added_by.entry(cx.me()).or_default() += amount * self.settings.step;
            cx.count("adds", 1);
            cx.record("amount", (amount * self.settings.step) as f64);
            cx.finish(id, Ok(Reply::to::<Add>(self.view().total)));
        } else if let Some(Total) = request.operation() {
            cx.finish(id, Ok(Reply::to::<Total>(self.view().total)));
        } else {
            cx.finish(id, Err(RequestError::Unsupported));
        }
    }

    fn view(&self) -> View {
        let (total, motto) = (self.added_by.values().sum(), self.settings.motto.clone());
        View { total, motto, restarted: self.restarted }
    }

    fn check(settings: &Tally, views: &Views) -> Vec<Check> {
        let (_, first) = &views[0];
        let finding = match views.iter().find(|(_, view)| view.total != first.total) {
            Some((peer, view)) => Err(format!("peer {peer} counts {}", view.total)),
            None => Ok(format!("{}: all count {}", first.motto, first.total)),
        };
        let spared = views.iter().filter(|(_, view)| !view.restarted).count();
        let enough = if spared >= settings.survivors { Ok } else { Err };
        vec![Check::new("agreement", finding), Check::new("survivors", enough(spared.to_string()))]
    }

    /// Long enough that no request by the real clock times out on a busy machine.
    fn deadline(_: &Tally) -> Duration {
        Duration::from_secs(24)
    }
}
