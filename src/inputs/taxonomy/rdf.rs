//! Turtle, N-Triples and RDF/XML: RDFS and OWL classes, and SKOS concepts.

use super::Terms;
use super::obsolete::{self, Obsolete};
use crate::inputs::{Account, Text, xml};
use crate::{Error, Table};
use oxrdf::{NamedOrBlankNode, Term, Triple};
use oxrdfxml::RdfXmlParser;
use oxttl::TurtleParser;
use std::borrow::Cow;
use std::collections::BTreeSet;

/// Relative IRIs are resolved against this and then shown without it, so that a concept's name
/// does not depend on where its file lies.
const BASE: &str = "relative://ontology/";
const NAMESPACES: [&str; 7] = [
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "http://www.w3.org/2000/01/rdf-schema#",
    "http://www.w3.org/2002/07/owl#",
    "http://www.w3.org/2004/02/skos/core#",
    "http://www.geneontology.org/formats/oboInOwl#",
    "http://purl.obolibrary.org/obo/",
    "http://purl.org/dc/terms/",
];
/// A reasoner makes every class that is unsatisfiable its equal, which does not make them one.
const NOTHING: &str = "http://www.w3.org/2002/07/owl#Nothing";
/// Every class is under it.
const THING: &str = "http://www.w3.org/2002/07/owl#Thing";
const DATATYPE: &str = "http://www.w3.org/2000/01/rdf-schema#Datatype";
const DEPRECATED_CLASS: &str = "http://www.w3.org/2002/07/owl#DeprecatedClass";
/// The second is the Information Artifact Ontology's "term replaced by".
const REPLACED_BY: [&str; 3] = ["replacedBy", "IAO_0100001", "isReplacedBy"];
const CLASSES: [&str; 3] = [
    "http://www.w3.org/2000/01/rdf-schema#Class",
    "http://www.w3.org/2002/07/owl#Class",
    "http://www.w3.org/2004/02/skos/core#Concept",
];

/// A class that is named, or an expression or a list that is not.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Node {
    Named(String),
    Blank(String),
}

/// How a class is made of those in a list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Composition {
    Intersection,
    Union,
}

#[derive(Default)]
struct Collector {
    declared: BTreeSet<String>,
    /// The first is under the second.
    edges: Vec<[Node; 2]>,
    equals: Vec<[Node; 2]>,
    /// A class may be the union of several lists.
    lists: Table<(Node, Composition), Vec<Node>>,
    firsts: Table<Node, Node>,
    rests: Table<Node, Node>,
    labels: Vec<(String, String)>,
    synonyms: Vec<(String, String)>,
    /// OWL defines these with the same words as classes.
    datatypes: BTreeSet<Node>,
    deprecated: BTreeSet<String>,
    successors: Obsolete,
    imports: Vec<String>,
}

pub(super) fn parse(text: &Text, is_xml: bool, account: &mut Account) -> Result<Terms, Error> {
    let mut collector = Collector::default();
    if is_xml {
        xml::check_cost(text)?;
        // The text is UTF-8 by now, whatever its declaration says.
        let content = text.content.trim_start();
        let body = content
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(content, |(_, body)| body);
        let (parser, quoted) = (
            RdfXmlParser::new().lenient().with_base_iri(BASE).expect("a valid IRI"),
            with_double_quotes(body),
        );
        let mut triples = parser.for_slice(quoted.as_bytes());
        while let Some(triple) = triples.next() {
            let offset = text.content.len() - body.len() + triples.buffer_position() as usize;
            collector.add(triple.map_err(|error| text.error_at(text.line_of(offset), error))?);
        }
    } else {
        let parser = TurtleParser::new().lenient().with_base_iri(BASE).expect("a valid IRI");
        for triple in parser.for_slice(&text.content) {
            let blame = |error: oxttl::TurtleSyntaxError| {
                text.error_at(
                    error.location().start.line as usize + 1,
                    format!("not valid Turtle: {}", error.message()),
                )
            };
            collector.add(triple.map_err(blame)?);
        }
    }
    super::warn_of_imports(&collector.imports, text, account);
    let terms = collector.terms();
    // A deprecated class that is the equal of a live one is replaced by that.
    for pair in collector.equals.iter().flat_map(|[a, b]| [[a, b], [b, a]]) {
        if let [Node::Named(old), Node::Named(new)] = pair
            && !collector.deprecated.contains(new)
        {
            collector.successors.entry(old.clone()).or_default().push(new.clone());
        }
    }
    // Some ontologies file their deprecated classes under this one.
    collector.deprecated.insert(DEPRECATED_CLASS.to_owned());
    // Properties are deprecated too.
    let deprecated = collector.deprecated.into_iter().filter(|id| terms.contains_key(id));
    let obsolete = deprecated
        .map(|id| (id.clone(), collector.successors.swap_remove(&id).unwrap_or_default()))
        .collect();
    Ok(obsolete::remove(terms, &obsolete, text, account))
}

/// The parser takes an entity's value only in double quotes.
fn with_double_quotes(xml: &str) -> Cow<'_, str> {
    let mut changed = Cow::from(xml);
    for (at, _) in xml.match_indices("<!ENTITY") {
        let opens = xml[at..]
            .find(['"', '\'', '>'])
            .map(|offset| at + offset)
            .filter(|opens| xml[*opens..].starts_with('\''));
        let closes = opens.and_then(|opens| Some(opens + 1 + xml[opens + 1..].find(['\'', '"'])?));
        for quote in opens.zip(closes).map(<[usize; 2]>::from).into_iter().flatten() {
            changed.to_mut().replace_range(quote..=quote, "\"");
        }
    }
    changed
}

impl Collector {
    fn add(&mut self, triple: Triple) {
        let named = |iri: &str| Node::Named(iri.strip_prefix(BASE).unwrap_or(iri).to_owned());
        let predicate = triple.predicate.as_str();
        let Some(predicate) =
            NAMESPACES.iter().find_map(|namespace| predicate.strip_prefix(namespace))
        else {
            return;
        };
        let subject = match &triple.subject {
            NamedOrBlankNode::NamedNode(node) => named(node.as_str()),
            NamedOrBlankNode::BlankNode(node) => Node::Blank(node.as_str().to_owned()),
        };
        let object = match (&triple.object, predicate, &subject) {
            (Term::NamedNode(class), "type", Node::Named(id))
                if CLASSES.contains(&class.as_str()) =>
            {
                return self.declared.extend([id.clone()]);
            }
            (Term::NamedNode(class), "type", _) if class.as_str() == DATATYPE => {
                return self.datatypes.extend([subject]);
            }
            (Term::NamedNode(class), "type", Node::Named(id))
                if class.as_str() == DEPRECATED_CLASS =>
            {
                return self.deprecated.extend([id.clone()]);
            }
            (Term::Literal(flag), "deprecated", Node::Named(id))
                if ["true", "1"].contains(&flag.value().trim()) =>
            {
                return self.deprecated.extend([id.clone()]);
            }
            (
                Term::Literal(name),
                "altLabel" | "hiddenLabel" | "hasExactSynonym",
                Node::Named(id),
            ) => {
                return self.synonyms.push((id.clone(), name.value().to_owned()));
            }
            // OBO ontologies often give the successor as a text such as `GO:0000003`.
            (Term::Literal(curie), "IAO_0100001", Node::Named(_))
                if !curie.value().contains('/') =>
            {
                named(&format!(
                    "http://purl.obolibrary.org/obo/{}",
                    curie.value().replacen(':', "_", 1)
                ))
            }
            (Term::Literal(iri), _, Node::Named(_)) if REPLACED_BY.contains(&predicate) => {
                named(iri.value())
            }
            (Term::Literal(label), "label" | "prefLabel", Node::Named(id)) => {
                return self.labels.push((id.clone(), label.value().to_owned()));
            }
            (Term::NamedNode(node), ..) if node.as_str() == NOTHING => return,
            (.., Node::Named(id)) if id == NOTHING => return,
            (Term::NamedNode(node), ..) => named(node.as_str()),
            (Term::BlankNode(node), ..) => Node::Blank(node.as_str().to_owned()),
            _ => return,
        };
        if let Node::Named(other) = &object {
            match &subject {
                _ if predicate == "imports" => self.imports.push(other.clone()),
                Node::Named(id) if REPLACED_BY.contains(&predicate) => {
                    self.successors.entry(id.clone()).or_default().push(other.clone())
                }
                _ => {}
            }
        }
        match predicate {
            "subClassOf" | "broader" | "broaderTransitive" | "broadMatch" => {
                self.edges.push([subject, object])
            }
            "narrower" | "narrowerTransitive" | "narrowMatch" => self.edges.push([object, subject]),
            "equivalentClass" => self.equals.push([subject, object]),
            "intersectionOf" => {
                self.lists.entry((subject, Composition::Intersection)).or_default().push(object)
            }
            "unionOf" | "disjointUnionOf" => {
                self.lists.entry((subject, Composition::Union)).or_default().push(object)
            }
            "first" => drop(self.firsts.insert(subject, object)),
            "rest" => drop(self.rests.insert(subject, object)),
            _ => {}
        }
    }

    /// The classes that a node is, or that it is composed of in this way, however deeply.
    fn named_parts<'a>(&'a self, whole: &'a Node, how: Composition) -> Vec<&'a String> {
        let (mut seen, mut open, mut parts) = (BTreeSet::new(), vec![whole], Vec::new());
        while let Some(node) = open.pop() {
            match node {
                Node::Named(id) => parts.push(id),
                Node::Blank(_) if seen.insert(node) => open.extend(self.members(node, how)),
                Node::Blank(_) => {}
            }
        }
        parts
    }

    fn members(&self, whole: &Node, how: Composition) -> impl Iterator<Item = &Node> {
        self.lists.get(&(whole.clone(), how)).into_iter().flatten().flat_map(|head| {
            let cells = std::iter::successors(Some(head), |cell| self.rests.get(*cell));
            // A list may lead back into itself.
            cells.take(self.firsts.len()).filter_map(|cell| self.firsts.get(cell))
        })
    }

    fn terms(&mut self) -> Terms {
        let mut edges = Vec::from_iter(self.edges.iter().map(|[under, over]| [under, over]));
        for (whole, how) in self.lists.keys().filter(|(whole, _)| matches!(whole, Node::Named(_))) {
            edges.extend(self.members(whole, *how).map(|part| {
                if *how == Composition::Union { [part, whole] } else { [whole, part] }
            }));
        }
        let mut terms =
            Terms::from_iter(self.declared.iter().map(|id| (id.clone(), Default::default())));
        let mut link = |[under, over]: [&Node; 2], is_equality: bool| {
            if self.datatypes.contains(under) || self.datatypes.contains(over) {
                return;
            }
            let (children, parents) = (
                self.named_parts(under, Composition::Union),
                self.named_parts(over, Composition::Intersection),
            );
            let is_alias = is_equality && matches!([under, over], [Node::Named(_), Node::Named(_)]);
            for id in children.iter().chain(&parents) {
                terms
                    .entry((*id).clone())
                    .or_insert(super::Term { is_alias, ..Default::default() });
            }
            for child in children {
                terms
                    .entry(child.clone())
                    .or_default()
                    .parents
                    .extend(parents.iter().copied().cloned());
            }
        };
        edges.into_iter().for_each(|edge| link(edge, false));
        self.equals.iter().flat_map(|[a, b]| [[a, b], [b, a]]).for_each(|edge| link(edge, true));
        if terms.contains_key(THING) {
            // All, not only the roots, since a cycle has none.
            terms.values_mut().for_each(|term| term.parents.extend([THING.to_owned()]));
        }
        for (id, label) in self.labels.drain(..) {
            terms.entry(id).and_modify(|term| term.labels.push(label));
        }
        for (id, synonym) in self.synonyms.drain(..) {
            terms.entry(id).and_modify(|term| term.synonyms.push(synonym));
        }
        terms
    }
}
