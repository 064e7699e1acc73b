//! The classes of an ontology file, and its is-a edges.

mod obo;
mod obsolete;
#[cfg(feature = "formats")]
mod rdf;

use super::format::Format;
use super::{Account, Text};
use crate::Error;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeMap, BTreeSet};

/// What a file says of one class, by its IRI or ID.
#[derive(Default)]
struct Term {
    parents: BTreeSet<String>,
    labels: Vec<String>,
    synonyms: Vec<String>,
    other_ids: Vec<String>,
    /// It is named only as the equal of another, perhaps in some other ontology.
    is_alias: bool,
    /// It has a stanza of its own, so its ID is no other term's.
    is_described: bool,
}

type Terms = BTreeMap<String, Term>;

/// The terms of an is-a cycle, such as two that are equivalent, are one class.
#[derive(Default)]
pub(crate) struct Class {
    /// There is at least one, and the first is its name.
    pub ids: Vec<String>,
    pub other_ids: Vec<String>,
    pub labels: Vec<String>,
    pub synonyms: Vec<String>,
    /// Their places, which are before its own.
    pub parents: Vec<usize>,
}

pub(crate) struct Taxonomy {
    pub classes: Vec<Class>,
    pub account: Account,
}

impl Taxonomy {
    pub fn parse(text: &Text) -> Result<Self, Error> {
        let format = Format::of(text)?;
        let mut account = Account::of(text, format);
        let terms = match format {
            Format::Obo => obo::parse(text, &mut account)?,
            #[cfg(feature = "formats")]
            Format::RdfXml | Format::Turtle | Format::Table => {
                rdf::parse(text, format == Format::RdfXml, &mut account)?
            }
            #[cfg(not(feature = "formats"))]
            Format::RdfXml | Format::Turtle | Format::Table => {
                return Err(text.needs_formats("an ontology that is not OBO"));
            }
            _ => return Err(format.misplaced(text, "concepts")),
        };
        if terms.is_empty() {
            return Err(text.error("found no concepts: expected classes with rdfs:subClassOf, SKOS concepts, or OBO terms"));
        }
        Ok(Self { classes: classes(&terms), account })
    }
}

/// nicecube reads one file and fetches nothing, so whatever that imports is missing.
fn warn_of_imports(imports: &[String], text: &Text, account: &mut Account) {
    let named = Vec::from_iter(
        imports.iter().take(5).map(|name| format!("`{}`", crate::error::clip(name, 200))),
    );
    if !named.is_empty() {
        let more = if imports.len() > named.len() { " and more" } else { "" };
        account.warn(text, format!("it imports {}{more}, which is not read; merge the files into one to use all their concepts", named.join(", ")));
    }
}

fn classes(terms: &Terms) -> Vec<Class> {
    let listed: Vec<(&String, &Term)> = terms.iter().collect();
    let index = |id: &String| listed.binary_search_by_key(&id, |(id, _)| id).ok();
    let mut graph = DiGraph::<(), ()>::new();
    let vertices: Vec<NodeIndex> = listed.iter().map(|_| graph.add_node(())).collect();
    for (child, (_, term)) in listed.iter().enumerate() {
        graph.extend_with_edges(
            term.parents.iter().filter_map(index).map(|parent| (vertices[child], vertices[parent])),
        );
    }
    let (mut classes, mut class_of) = (Vec::new(), vec![0; listed.len()]);
    // Components come out with parents before children.
    for (place, mut cycle) in petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate() {
        cycle.sort_unstable_by_key(|member| (listed[member.index()].1.is_alias, *member));
        let mut class = Class::default();
        for member in &cycle {
            let (id, term) = listed[member.index()];
            class_of[member.index()] = place;
            if term.is_alias && !class.ids.is_empty() {
                &mut class.other_ids
            } else {
                &mut class.ids
            }
            .push(id.clone());
            class.other_ids.extend(term.other_ids.iter().cloned());
            class.labels.extend(term.labels.iter().cloned());
            class.synonyms.extend(term.synonyms.iter().cloned());
        }
        let above = cycle
            .iter()
            .flat_map(|member| graph.neighbors(*member))
            .map(|parent| class_of[parent.index()]);
        class.parents =
            BTreeSet::from_iter(above.filter(|parent| *parent != place)).into_iter().collect();
        classes.push(class);
    }
    classes
}
