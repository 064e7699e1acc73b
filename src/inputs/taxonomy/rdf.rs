//! Turtle, N-Triples and RDF/XML: RDFS and OWL classes, and SKOS concepts.

use super::Terms;
use crate::inputs::Text;
use crate::{Error, Table};
use oxrdf::{NamedOrBlankNode, Term, Triple};
use oxrdfxml::RdfXmlParser;
use oxttl::TurtleParser;
use std::borrow::Cow;
use std::collections::BTreeSet;

/// Relative IRIs are resolved against this and then shown without it, so that a concept's name
/// does not depend on where its file lies.
const BASE: &str = "relative://ontology/";
const NAMESPACES: [&str; 4] = [
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "http://www.w3.org/2000/01/rdf-schema#",
    "http://www.w3.org/2002/07/owl#",
    "http://www.w3.org/2004/02/skos/core#",
];
/// A reasoner makes every class that is unsatisfiable its equal, which does not make them one.
const NOTHING: &str = "http://www.w3.org/2002/07/owl#Nothing";
/// Every class is under it.
const THING: &str = "http://www.w3.org/2002/07/owl#Thing";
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
    lists: Table<(Node, Composition), Node>,
    firsts: Table<Node, Node>,
    rests: Table<Node, Node>,
    labels: Vec<(String, String)>,
}

pub(super) fn parse(text: &Text, is_xml: bool) -> Result<Terms, Error> {
    let mut collector = Collector::default();
    if is_xml {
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
    Ok(collector.into_terms())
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
            (Term::Literal(label), "label" | "prefLabel" | "altLabel", Node::Named(id)) => {
                return self.labels.push((id.clone(), label.value().to_owned()));
            }
            (Term::NamedNode(node), ..) if node.as_str() == NOTHING => return,
            (.., Node::Named(id)) if id == NOTHING => return,
            (Term::NamedNode(node), ..) => named(node.as_str()),
            (Term::BlankNode(node), ..) => Node::Blank(node.as_str().to_owned()),
            _ => return,
        };
        match predicate {
            "subClassOf" | "broader" | "broaderTransitive" => self.edges.push([subject, object]),
            "narrower" | "narrowerTransitive" => self.edges.push([object, subject]),
            "equivalentClass" => self.equals.push([subject, object]),
            "intersectionOf" => {
                drop(self.lists.insert((subject, Composition::Intersection), object))
            }
            "unionOf" | "disjointUnionOf" => {
                drop(self.lists.insert((subject, Composition::Union), object))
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
        let cells = std::iter::successors(self.lists.get(&(whole.clone(), how)), |cell| {
            self.rests.get(*cell)
        });
        // A list may lead back into itself.
        cells.take(self.firsts.len()).filter_map(|cell| self.firsts.get(cell))
    }

    fn into_terms(self) -> Terms {
        let mut edges = Vec::from_iter(self.edges.iter().map(|[under, over]| [under, over]));
        for (whole, how) in self.lists.keys().filter(|(whole, _)| matches!(whole, Node::Named(_))) {
            edges.extend(self.members(whole, *how).map(|part| {
                if *how == Composition::Union { [part, whole] } else { [whole, part] }
            }));
        }
        let mut terms =
            Terms::from_iter(self.declared.iter().map(|id| (id.clone(), Default::default())));
        let mut link = |[under, over]: [&Node; 2], is_equality: bool| {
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
        for (id, label) in self.labels {
            terms.entry(id).and_modify(|term| term.labels.push(label));
        }
        terms
    }
}
