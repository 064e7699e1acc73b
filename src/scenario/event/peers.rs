//! An event's `peers`.

use crate::cluster::Selection;
use crate::error::excerpt;
use crate::inputs::Latencies;
use crate::limits::{self, within};
use crate::scenario::spec::percentage;
use crate::{Overlay, PeerId};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Value;

const RENDEZVOUS: &str = "rendezvous";
const SITE: &str = "site";

pub(super) fn checked(
    peers: Selection,
    overlay: &Overlay,
    latencies: &Latencies,
) -> Result<Selection, String> {
    match &peers {
        Selection::Site(name) => drop(latencies.sites_named(name)?),
        // `site:7` is a site by its number, unless the overlay has a group of that form.
        Selection::Named { name, of: Some(number) }
            if name == SITE && overlay.find_group(name, true).is_err() =>
        {
            return checked(Selection::Site(number.to_string()), overlay, latencies);
        }
        Selection::Share(share) => within("a share of the peers", *share, limits::SHARE)?,
        Selection::Named { name, of } => drop(overlay.find_group(name, of.is_some())?),
        Selection::Listed(all) => {
            if all.contains(&PeerId::RENDEZVOUS) && !overlay.protocol.has_rendezvous() {
                return Err(format!("{} has no rendezvous point", overlay.name));
            }
            let mut numbered = all.iter().filter(|peer| **peer != PeerId::RENDEZVOUS);
            numbered.try_for_each(|peer| within("a peer's number", peer.0, limits::PEER_NUMBER))?;
        }
    }
    Ok(peers)
}

fn parse(value: &Value) -> Option<Selection> {
    let peer = |number: i64| {
        u32::try_from(number).ok().filter(|n| limits::PEER_NUMBER.contains(n)).map(PeerId)
    };
    let listed = |item: &Value| match item {
        Value::String(word) if word == RENDEZVOUS => Some(PeerId::RENDEZVOUS),
        _ => peer(item.as_integer()?),
    };
    let word = match value {
        Value::Array(items) => {
            return items.iter().map(listed).collect::<Option<_>>().map(Selection::Listed);
        }
        _ => value.as_str()?,
    };
    match (percentage(word), word.split_once(':')) {
        _ if word == RENDEZVOUS => Some(Selection::Listed(vec![PeerId::RENDEZVOUS])),
        (Some(share), _) => limits::SHARE.contains(&share).then_some(Selection::Share(share)),
        _ if !word.starts_with(char::is_alphabetic) => None,
        (_, Some((SITE, name))) if name.trim().parse().ok().and_then(peer).is_none() => {
            Some(Selection::Site(name.trim().to_owned()))
        }
        (_, Some((name, member))) => Some(Selection::Named {
            name: name.to_owned(),
            of: Some(peer(member.trim().parse().ok()?)?),
        }),
        (None, None) => Some(Selection::Named { name: word.to_owned(), of: None }),
    }
}

impl<'de> Deserialize<'de> for Selection {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(from)?;
        let forms = r#"a list of numbers, a share up to "100%", "rendezvous", "site:NAME" or a group such as "leaders""#;
        let wrong = || format!("{} names no peers; write {forms}", excerpt(&value.to_string()));
        parse(&value).ok_or_else(|| serde::de::Error::custom(wrong()))
    }
}

impl Serialize for Selection {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let item = |peer: &PeerId| {
            if *peer == PeerId::RENDEZVOUS { RENDEZVOUS.into() } else { Value::from(peer.0) }
        };
        let value: Value = match self {
            Self::Listed(all) if *all == [PeerId::RENDEZVOUS] => RENDEZVOUS.into(),
            Self::Listed(all) => Vec::from_iter(all.iter().map(item)).into(),
            Self::Share(share) => format!("{}%", (share * 1e8).round() / 1e6).into(),
            Self::Site(name) => format!("{SITE}:{name}").into(),
            Self::Named { name, of: None } => name.as_str().into(),
            Self::Named { name, of: Some(peer) } => format!("{name}:{peer}").into(),
        };
        value.serialize(to)
    }
}
