//! How a new member gets a shard's copies.
//!
//! It goes through the shard with each source, a page at a time. A request lists the versions that it
//! has, and the page brings what is newer. It asks one source until that is done, and only then the
//! others, so that most values cross its link once.

use super::Retry;
use super::config::{Config, ConfigId, Member, MemberId};
use super::copies::Copies;
use super::host::Host;
use super::message::ShardMessage;
use super::replica::{Source, State};
use crate::overlays::common::transport::{Delivery, FRAGMENT_BYTES, Patience};
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::{Key, Record, Version};
use crate::overlays::nice::message::Message;
use crate::{Address, Time};
use serde::Serialize;
use std::collections::BTreeMap;

/// The versions in one request.
const MOST_LISTED: usize = 128;
/// A page ends with the record that takes it past this.
const PAGE_BYTES: usize = 8 * FRAGMENT_BYTES;

#[derive(Clone, Serialize)]
pub(crate) struct Fetch {
    /// The asker's. A member of the one before is sealed by it, if it was not yet.
    config: Config,
    /// The last key of the page before.
    after: Option<Key>,
    /// The asker's next keys. If there are [`MOST_LISTED`], the page goes no further than the last.
    versions: Vec<(Key, Version)>,
    /// Of all the asker's keys in the shard, with the first page. A source with the same has no more to send.
    digest: Option<u64>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Page {
    config: ConfigId,
    source: MemberId,
    /// Whether the source has the copies as a member of this very configuration.
    is_from_fellow: bool,
    /// As in the request.
    after: Option<Key>,
    records: Vec<(Key, Record)>,
    /// The last key that the page covers, or none if that is the shard's last.
    up_to: Option<Key>,
}

/// How far it has got with one source.
enum Cursor {
    Reading { after: Option<Key>, is_all_from_fellow: bool },
    Done(Source),
}

pub(super) struct Fetching {
    /// Of the sources that have been asked.
    cursors: BTreeMap<MemberId, Cursor>,
    retry: Retry,
    /// The source that is asked alone, as a count of those that were silent before it.
    turn: usize,
}

impl Fetching {
    fn done(&self) -> impl Iterator<Item = Source> {
        self.cursors
            .values()
            .filter_map(|it| if let Cursor::Done(source) = it { Some(*source) } else { None })
    }

    fn ask(&mut self, source: Member, config: &Config, copies: &Copies, io: &mut Io) {
        let new = Cursor::Reading { after: None, is_all_from_fellow: true };
        let Cursor::Reading { after, .. } = self.cursors.entry(source.id).or_insert(new) else {
            return;
        };
        let shard = config.id.shard;
        let listed = copies.of(shard, after.as_ref()).take(MOST_LISTED);
        let fetch = Fetch {
            config: config.clone(),
            after: after.clone(),
            versions: listed.map(|(key, record)| (key.clone(), record.version)).collect(),
            digest: after.is_none().then(|| copies.digest(shard)),
        };
        let message = ShardMessage::Fetch(fetch).into();
        io.send_as(source.address, message, Delivery::Reliable(Patience::Brief));
    }
}

/// The peers that may have the copies. Members of both configurations come first, since the others
/// may have been replaced for being dead.
fn sources(config: &Config, me: MemberId) -> Vec<Member> {
    let old = config.old_members();
    let newcomers = config.members.iter().filter(|new| old.iter().all(|old| old.id != new.id));
    let mut all = Vec::from_iter(old.iter().copied());
    all.sort_by_key(|old| !config.has(old.id));
    all.extend(newcomers);
    all.retain(|member| member.id != me);
    all
}

/// Whether a request or a page for this configuration is still on a link.
fn is_under_way(id: ConfigId, io: &Io) -> bool {
    let is_for_it = |message: &Message| match message.of_shards() {
        Some(ShardMessage::Page(page)) => page.config == id,
        _ => false,
    };
    let is_asking = |message: &Message| matches!(message.of_shards(), Some(ShardMessage::Fetch(it)) if it.config.id == id);
    io.incoming().any(is_for_it) || io.outgoing().any(|it| it.is_moving && is_asking(it.message))
}

/// Takes a fetching replica a step further. Returns when it next needs a look.
pub(super) fn advance(id: ConfigId, host: &mut Host, io: &mut Io) -> Option<Time> {
    let (me, has_own) = (host.me.id, host.has_predecessor_of(id));
    let hosted = host.replicas.get_mut(&id).filter(|it| it.replica.state == State::Fetching)?;
    let new = || Fetching { cursors: BTreeMap::new(), retry: Retry::first(io), turn: 0 };
    let fetching = hosted.fetching.get_or_insert_with(new);
    let done = Vec::from_iter(fetching.done().chain(has_own.then_some(Source::Old(me))));
    if hosted.replica.finish_fetching(&done) {
        hosted.fetching = None;
        host.changed(id);
        return None;
    }
    let config = &hosted.replica.config;
    if fetching.retry.due_at(io) <= io.now() && is_under_way(id, io) {
        fetching.retry.tried_at = io.now();
    }
    let is_retry = fetching.retry.take_turn(io);
    fetching.turn += usize::from(is_retry);
    let mut sources = sources(config, me);
    if done.is_empty() {
        sources = Vec::from_iter(sources.get(fetching.turn % sources.len().max(1)).copied());
    } else if !is_retry && !config.is_established() {
        sources.retain(|source| config.old_members().iter().any(|old| old.id == source.id));
    }
    for source in sources {
        // One that has sent all its pages as an old member may have begun to serve since, and would
        // then be enough by itself.
        if is_retry
            && config.has(source.id)
            && matches!(fetching.cursors.get(&source.id), Some(Cursor::Done(_)))
        {
            fetching.cursors.remove(&source.id);
        }
        if is_retry || !fetching.cursors.contains_key(&source.id) {
            fetching.ask(source, config, &host.copies, io);
        }
    }
    Some(fetching.retry.due_at(io))
}

pub(super) fn serve(to: Address, fetch: Fetch, host: &mut Host, io: &mut Io) {
    let Fetch { config, after, versions, digest } = fetch;
    host.learn(&config, io);
    let (id, shard) = (config.id, config.id.shard);
    let is_from_fellow = host.replicas.get(&id).is_some_and(|hosted| hosted.replica.is_complete());
    if !is_from_fellow && !host.has_predecessor_of(id) {
        return host.directory.send_news(to, [config.known()], io);
    }
    // The asker asks again for a page that is merely slow to go out.
    let is_this_page = |message: &Message| matches!(message.of_shards(), Some(ShardMessage::Page(it)) if it.config == id && it.after == after);
    if io.outgoing().any(|it| it.to == to && is_this_page(it.message)) {
        return;
    }
    let (mut records, mut up_to) = (Vec::new(), None);
    if digest.is_none_or(|digest| digest != host.copies.digest(shard)) {
        up_to = versions.get(MOST_LISTED - 1).map(|(key, _)| key.clone());
        let mut bytes = 0;
        for (key, record) in host.copies.of(shard, after.as_ref()) {
            if up_to.as_ref().is_some_and(|last| key > last) {
                break;
            }
            let listed = versions.binary_search_by(|(listed, _)| listed.cmp(key));
            if listed.is_ok_and(|at| versions[at].1 >= record.version) {
                continue;
            }
            if bytes >= PAGE_BYTES {
                up_to = records.last().map(|(key, _): &(Key, Record)| key.clone());
                break;
            }
            bytes += record.bytes_with(key);
            records.push((key.clone(), record.clone()));
        }
    }
    let page = Page { config: id, source: host.me.id, is_from_fellow, after, records, up_to };
    io.send_as(to, ShardMessage::Page(page).into(), Delivery::Reliable(Patience::Persistent));
}

/// Whether it is the next page of a source that this peer is reading.
pub(super) fn is_wanted(page: &Page, host: &Host) -> bool {
    let fetching = host.replicas.get(&page.config).and_then(|hosted| hosted.fetching.as_ref());
    let cursor = fetching.and_then(|fetching| fetching.cursors.get(&page.source));
    matches!(cursor, Some(Cursor::Reading { after, .. }) if *after == page.after)
}

pub(super) fn receive(page: Page, host: &mut Host, io: &mut Io) {
    if !is_wanted(&page, host) {
        return;
    }
    let Page { config: id, source, is_from_fellow, records, up_to, .. } = page;
    for (key, record) in records {
        let is_new = host.copies.merge(key, record, io);
        io.count("keys_moved", is_new.into());
    }
    host.review(id);
    let hosted = host.replicas.get_mut(&id).expect("it wants the page");
    let (config, fetching) =
        (&hosted.replica.config, hosted.fetching.as_mut().expect("it wants the page"));
    let was_fellow =
        matches!(fetching.cursors[&source], Cursor::Reading { is_all_from_fellow: true, .. });
    let is_all_from_fellow = was_fellow && is_from_fellow;
    let cursor = match up_to {
        Some(last) => Cursor::Reading { after: Some(last), is_all_from_fellow },
        None if is_all_from_fellow => Cursor::Done(Source::Fellow),
        None => Cursor::Done(Source::Old(source)),
    };
    fetching.cursors.insert(source, cursor);
    fetching.retry.tried_at = io.now();
    if let Some(source) = sources(config, host.me.id).into_iter().find(|it| it.id == source) {
        fetching.ask(source, config, &host.copies, io);
    }
}
