//! A graph's nodes and edges, taken one at a time from whichever format, and kept small.

use crate::error::excerpt;
use crate::inputs::heading::Heading;
use crate::inputs::latency::coordinates::{self, LATITUDE, LONGITUDE};
use crate::inputs::latency::paths::Cost;
use crate::inputs::latency::reading::{Fit, Measure, Reading, Scale};
use crate::inputs::number::{TWO_WAYS, is_blank, is_numeric, reads_two_ways};
use crate::inputs::{Account, Column, Text, Unit};
use crate::limits::{self, within};
use crate::quantity::BitRate;
use crate::words::counted;
use crate::{Error, Table};
use nicecube_actors::engine::Rates;
use std::borrow::Cow;

/// A node or an edge as the file has it.
#[derive(Default)]
pub(super) struct Element<'a> {
    /// With none, an error names no line.
    pub line: usize,
    pub attributes: Vec<Attribute<'a>>,
}

pub(super) struct Attribute<'a> {
    pub name: Cow<'a, str>,
    pub value: Cow<'a, str>,
    /// In GML, where Shadow takes a text without a unit for seconds.
    pub is_quoted: bool,
}

pub(super) struct Node {
    pub name: String,
    pub place: Option<[f64; 2]>,
    pub rates: Rates,
    /// The share that is lost of all messages to or from it, as in Shadow 1.
    pub loss: f32,
    /// It is drawn round others, and is a site only if a link ends at it.
    is_group: bool,
    id: u32,
}

pub(super) struct Edge {
    /// The numbers of IDs, until the graph is finished; then of sites.
    pub ends: [u32; 2],
    /// Its delay is NaN if it states none.
    pub cost: Cost,
    pub is_directed: bool,
    /// Its delay, and its jitter, are texts without a unit.
    is_bare: [bool; 2],
}

/// What an edge's attribute is, by its name.
#[derive(Clone, Copy)]
struct Meaning {
    fit: Option<Fit>,
    scale: Scale,
    was_used: bool,
    /// It is no delay by its name, but a user may have meant it for one.
    is_like_one: bool,
}

pub(super) struct Graph<'a> {
    text: &'a Text,
    reading: &'a Reading,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    /// With the line that first named each.
    ids: Table<String, usize>,
    meanings: Table<String, Meaning>,
    is_of_shadow: bool,
    /// Shadow 1 takes the link between two sites even if a path is quicker: in a complete graph, and where the file asks for that.
    pub is_of_shadow_1: bool,
    pub prefers_direct_links: bool,
    /// Why the nodes' places are no use, if one is not on the globe. They may be those of a drawing.
    pub off_the_globe: Option<Error>,
    /// The links that got their delay from their length.
    by_length: usize,
}

impl<'a> Element<'a> {
    pub fn push(&mut self, name: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) {
        self.attributes.push(Attribute {
            name: name.into(),
            value: value.into(),
            is_quoted: false,
        });
    }

    /// The last of that name, so that an element's own wins over a default.
    fn find(&self, names: &[&str]) -> Option<&Attribute<'a>> {
        let named =
            |name: &&str| self.attributes.iter().rfind(|one| one.name.eq_ignore_ascii_case(name));
        names.iter().find_map(named).filter(|one| !one.value.trim().is_empty())
    }

    pub fn get(&self, names: &[&str]) -> Option<&str> {
        self.find(names).map(|one| one.value.trim())
    }
}

impl<'a> Graph<'a> {
    pub fn new(text: &'a Text, reading: &'a Reading) -> Self {
        let (nodes, edges, ids, meanings, is_of_shadow) = Default::default();
        let (is_of_shadow_1, prefers_direct_links, off_the_globe, by_length) = Default::default();
        Self {
            text,
            reading,
            nodes,
            edges,
            ids,
            meanings,
            is_of_shadow,
            is_of_shadow_1,
            prefers_direct_links,
            off_the_globe,
            by_length,
        }
    }

    pub fn node(&mut self, node: &Element, is_group: bool) -> Result<(), Error> {
        let id = node.get(&["id"]).ok_or_else(|| self.blame(node.line, "a node has no id"))?;
        let read = |names| {
            node.get(names)
                .filter(|value| !is_blank(value))
                .map(|value| self.number(value, node))
                .transpose()
        };
        let place = read(LATITUDE)?
            .zip(read(LONGITUDE)?)
            .map(|(up, round)| coordinates::on_globe([up, round]));
        let place = place.transpose().unwrap_or_else(|cause| {
            self.off_the_globe = self.off_the_globe.take().or(Some(self.blame(node.line, cause)));
            None
        });
        self.is_of_shadow_1 |= node.get(&["bandwidthup", "bandwidthdown"]).is_some();
        let rates = Rates {
            up: self.rate(node, ["host_bandwidth_up", "bandwidth_up"], "bandwidthup")?,
            down: self.rate(node, ["host_bandwidth_down", "bandwidth_down"], "bandwidthdown")?,
        };
        self.is_of_shadow |= node.get(&["host_bandwidth_up", "host_bandwidth_down"]).is_some();
        let (name, id) =
            (node.get(&["label", "name"]).unwrap_or(id).to_owned(), self.id(id, node.line));
        self.nodes.push(Node { name, place, rates, loss: self.loss(node)?, is_group, id });
        Ok(())
    }

    pub fn edge(&mut self, edge: &Element, is_directed: bool) -> Result<(), Error> {
        let ends = ["source", "target"]
            .map(|end| self.id(edge.get(&[end]).unwrap_or_default(), edge.line));
        let (delay, is_delay_bare) = match self.delay(edge)? {
            Some(stated) => stated,
            None => (self.delay_by_length(edge)?.unwrap_or(f64::NAN), false),
        };
        let loss = self.loss(edge)?;
        let one_way = Scale { unit: None, measure: Some(Measure::OneWay) };
        let jitter = edge.find(&["jitter"]).map(|one| self.time(one, one_way, edge)).transpose()?;
        let (jitter, is_jitter_bare) = jitter.unwrap_or_default();
        within("a jitter in ms", jitter, 0.0..=1e7)
            .map_err(|cause| self.blame(edge.line, cause))?;
        self.is_of_shadow |= edge.get(&["packet_loss"]).is_some();
        let cost = Cost { delay: delay as f32, loss, jitter: jitter as f32 };
        self.edges.push(Edge { ends, cost, is_directed, is_bare: [is_delay_bare, is_jitter_bare] });
        Ok(())
    }

    fn loss(&self, element: &Element) -> Result<f32, Error> {
        let loss = element
            .get(&["packet_loss", "packetloss"])
            .map_or(Ok(0.0), |value| self.number(value, element))?;
        within("a packet loss", loss, limits::SHARE)
            .map_err(|cause| self.blame(element.line, cause))?;
        Ok(loss as f32)
    }

    /// The time that light in fibre takes for a link's length, if it has one.
    fn delay_by_length(&mut self, edge: &Element) -> Result<Option<f64>, Error> {
        let is_wanted = |one: &&Attribute| match &self.reading.columns.delay {
            Some(Column::Heading(chosen)) if length_unit_km(&Heading::new(chosen)).is_some() => {
                chosen.trim().eq_ignore_ascii_case(&one.name)
            }
            _ => true,
        };
        let length = |one: &Attribute| {
            let (value, named) = (one.value.trim(), length_unit_km(&Heading::new(&one.name))?);
            let digits = value.trim_end_matches(char::is_alphabetic);
            let own = Some(&value[digits.len()..]).filter(|unit| !unit.is_empty());
            let unit_km = own.map_or(Some(named), |unit| {
                length_unit_km(&Heading::new(&format!("length {unit}")))
            })?;
            is_numeric(digits.trim_end()).then(|| (digits.trim_end().to_owned(), unit_km))
        };
        let Some((digits, unit_km)) =
            edge.attributes.iter().rev().filter(is_wanted).find_map(length)
        else {
            return Ok(None);
        };
        let digits = digits.as_str();
        if reads_two_ways(digits) {
            return Err(self.blame(edge.line, format!("`{}` {TWO_WAYS}", excerpt(digits))));
        }
        let km = Some(self.number(digits, edge)? * unit_km).filter(|km| *km >= 0.0);
        self.by_length += usize::from(km.is_some());
        Ok(km.map(|km| (km / coordinates::FIBRE_KM_PER_MS).min(2e9)))
    }

    /// For a format that may say so only after its edges.
    pub fn direct_all(&mut self) {
        self.edges.iter_mut().for_each(|edge| edge.is_directed = true);
    }

    /// The sites in the file's order, and the edges between them.
    pub fn finish(mut self, account: &mut Account) -> Result<(Vec<Node>, Vec<Edge>), Error> {
        let mut is_linked = vec![false; self.ids.len()];
        self.edges.iter().flat_map(|edge| edge.ends).for_each(|id| is_linked[id as usize] = true);
        self.nodes.retain(|node| !node.is_group || is_linked[node.id as usize]);
        let (mut sites, named) = (vec![None; self.ids.len()], |id: usize| {
            self.ids.get_index(id).expect("it was numbered")
        });
        for (site, node) in (0..).zip(&self.nodes) {
            if sites[node.id as usize].replace(site).is_some() {
                let (id, line) = named(node.id as usize);
                return Err(self.blame(*line, format!("two nodes have the id `{}`", excerpt(id))));
            }
        }
        if let Some((id, line)) =
            (0..sites.len()).find(|id| is_linked[*id] && sites[*id].is_none()).map(named)
        {
            return Err(
                self.blame(*line, format!("a link ends at `{}`, which is no node", excerpt(id)))
            );
        }
        for edge in &mut self.edges {
            edge.ends = edge.ends.map(|id| sites[id as usize].unwrap_or_default());
            let [delay, jitter] =
                edge.is_bare.map(|is_bare| if is_bare && self.is_of_shadow { 1000.0 } else { 1.0 });
            (edge.cost.delay, edge.cost.jitter) =
                (edge.cost.delay * delay, edge.cost.jitter * jitter);
        }
        if self.is_of_shadow && self.edges.iter().any(|edge| edge.is_bare[0]) {
            account.warn(self.text, "as in Shadow, a latency in quotes without a unit is in seconds; `latency_unit` chooses");
        }
        self.account_for_attributes(account)?;
        Ok((self.nodes, self.edges))
    }

    fn account_for_attributes(&self, account: &mut Account) -> Result<(), Error> {
        let fitting =
            Vec::from_iter(self.meanings.iter().filter(|(_, meaning)| meaning.fit.is_some()));
        let used = Vec::from_iter(fitting.iter().filter(|(_, meaning)| meaning.was_used));
        for (name, meaning) in &used {
            let scale = meaning.scale.describe(Measure::OneWay);
            account.note(
                "read as",
                format!("`{}`: {scale}, unless a value has its own unit", excerpt(name)),
            );
        }
        if self.by_length > 0 {
            account.note(
                "read as",
                format!("the lengths of {}, at 200 km/ms", counted(self.by_length, "link")),
            );
        }
        match (&self.reading.columns.delay, used.first()) {
            (Some(Column::Heading(chosen)), None)
                if self.by_length > 0 && length_unit_km(&Heading::new(chosen)).is_some() => {}
            (Some(chosen), None) => {
                return Err(self
                    .text
                    .error(format!("`latency_columns` names {chosen}, which no link has")));
            }
            (None, Some((name, _))) if fitting.len() > used.len() => {
                let doubt = format!(
                    "several attributes could be the delay, and `{}` is taken",
                    excerpt(name)
                );
                account.warn(self.text, format!("{doubt}; `latency_columns` chooses"));
            }
            (None, None) => {
                if let Some((name, _)) =
                    self.meanings.iter().find(|(_, meaning)| meaning.is_like_one)
                {
                    let doubt =
                        format!("the links' `{}` is not taken for their delay", excerpt(name));
                    account.warn(self.text, format!("{doubt}; `latency_columns` chooses"));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn id(&mut self, id: &str, line: usize) -> u32 {
        self.ids.get_index_of(id).unwrap_or_else(|| self.ids.insert_full(id.to_owned(), line).0)
            as u32
    }

    /// By the attribute whose name suits it best.
    fn delay(&mut self, edge: &Element) -> Result<Option<(f64, bool)>, Error> {
        let mut best = None;
        for attribute in edge.attributes.iter().filter(|one| !is_blank(one.value.trim())) {
            let at = self.meanings.get_index_of(&*attribute.name);
            let at = at.unwrap_or_else(|| {
                self.meanings
                    .insert_full(attribute.name.to_string(), self.meaning(&attribute.name))
                    .0
            });
            let fit = self.meanings[at].fit;
            if fit.is_some()
                && best.is_none_or(|(_, known, _)| {
                    fit > known || best.is_some_and(|(other, ..)| other == at)
                })
            {
                best = Some((at, fit, attribute));
            }
        }
        let Some((at, _, attribute)) = best else { return Ok(None) };
        self.meanings[at].was_used = true;
        let own = edge.get(&["unit"]).and_then(Unit::spelt).filter(|_| self.reading.unit.is_none());
        let scale = Scale { unit: own.or(self.meanings[at].scale.unit), ..self.meanings[at].scale };
        Ok(Some(self.time(attribute, scale, edge)?).filter(|(delay, _)| *delay >= 0.0))
    }

    fn meaning(&self, name: &str) -> Meaning {
        let heading = Heading::new(name);
        let fit = match &self.reading.columns.delay {
            // A length is no time, unless the user gives it a unit of time.
            Some(_) if self.reading.unit.is_none() && length_unit_km(&heading).is_some() => None,
            Some(Column::Heading(chosen)) => {
                chosen.trim().eq_ignore_ascii_case(name).then_some(Fit::CHOSEN)
            }
            Some(Column::Number(_)) => None,
            None => Fit::of(&heading).filter(|_| Fit::is_named(&heading)),
        };
        let is_like_one =
            heading.has(&["weight", "cost", "time"]) || heading.unit(Unit::is_short).is_some();
        Meaning { is_like_one, fit, scale: self.reading.scale().under(&heading), was_used: false }
    }

    /// One-way milliseconds, and whether it is a text with no unit from anywhere.
    fn time(
        &self,
        attribute: &Attribute,
        scale: Scale,
        element: &Element,
    ) -> Result<(f64, bool), Error> {
        let (digits, own) = Unit::split_off(attribute.value.trim());
        if reads_two_ways(digits) {
            return Err(self.blame(element.line, format!("`{}` {TWO_WAYS}", excerpt(digits))));
        }
        let scale = Scale { unit: own.or(scale.unit), ..scale };
        Ok((
            scale.one_way_ms(self.number(digits, element)?, Measure::OneWay),
            attribute.is_quoted && scale.unit.is_none(),
        ))
    }

    /// Shadow 2 writes `host_bandwidth_up "1 Mbit"`, and Shadow 1 `bandwidthup` in KiB a second.
    fn rate(
        &self,
        node: &Element,
        with_unit: [&str; 2],
        in_kibibytes: &str,
    ) -> Result<Option<std::num::NonZeroU64>, Error> {
        let rate = match (node.get(&with_unit), node.get(&[in_kibibytes])) {
            (Some(value), _) => value.parse().map_or_else(|_| BitRate::parse(value), BitRate::new),
            (_, Some(value)) => BitRate::new((self.number(value, node)? * 8192.0) as u64),
            _ => return Ok(None),
        };
        rate.map(|rate| Some(rate.0)).map_err(|cause| self.blame(node.line, cause))
    }

    fn number(&self, value: &str, element: &Element) -> Result<f64, Error> {
        let parsed = value
            .parse()
            .or_else(|_| value.replace(',', ".").parse())
            .ok()
            .filter(|number: &f64| number.is_finite());
        parsed.ok_or_else(|| {
            self.blame(element.line, format!("`{}` is not a number", excerpt(value)))
        })
    }

    fn blame(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        if line == 0 { self.text.error(cause) } else { self.text.error_at(line, cause) }
    }
}

/// The kilometres in one unit of an attribute, if it is a link's length.
fn length_unit_km(name: &Heading) -> Option<f64> {
    const LENGTH: &[&str] = &["dist", "distance", "length", "len", "km"];
    match name.without(LENGTH)[..] {
        _ if !name.has(LENGTH) => None,
        [] | ["link" | "kilometers" | "kilometres"] => Some(1.0),
        ["m" | "meters" | "metres"] => Some(0.001),
        ["mi" | "miles"] => Some(1.609_344),
        _ => None,
    }
}
