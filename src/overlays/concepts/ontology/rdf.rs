//! Turtle, N-Triples and RDF/XML: classes with `rdfs:subClassOf`, and SKOS concepts.

use super::Terms;
use crate::Error;
use crate::inputs::Text;
use oxrdf::{NamedOrBlankNode, Term, Triple};
use oxrdfxml::RdfXmlParser;
use oxttl::TurtleParser;

/// Relative IRIs are resolved against this and then shown without it, so that a concept's name
/// does not depend on where its file lies.
const BASE: &str = "relative://ontology/";
const TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";
const SKOS: &str = "http://www.w3.org/2004/02/skos/core#";
const CLASSES: [&str; 3] = [
    "http://www.w3.org/2000/01/rdf-schema#Class",
    "http://www.w3.org/2002/07/owl#Class",
    "http://www.w3.org/2004/02/skos/core#Concept",
];

#[derive(Default)]
struct Collector {
    terms: Terms,
    labels: Vec<(String, String)>,
}

pub(super) fn parse(text: &Text) -> Result<Terms, Error> {
    let (mut collector, content) = (Collector::default(), text.content.trim_start());
    // N-Triples begins with `<` too, but an IRI has no blanks and is followed by one.
    let first_tag = content.strip_prefix('<').and_then(|rest| rest.split('>').next());
    if first_tag.is_some_and(|tag| tag.starts_with(['?', '!']) || tag.contains(char::is_whitespace))
    {
        if content.contains("<Ontology") && content.contains("<Declaration>") {
            return Err(text.error("OWL/XML is not read; save it as RDF/XML or Turtle"));
        }
        // The text is UTF-8 by now, whatever its declaration says.
        let body = content
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(content, |(_, body)| body);
        let parser = RdfXmlParser::new().lenient().with_base_iri(BASE).expect("a valid IRI");
        let mut triples = parser.for_slice(body);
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
    for (id, label) in collector.labels {
        collector.terms.entry(id).and_modify(|term| term.labels.push(label));
    }
    Ok(collector.terms)
}

impl Collector {
    fn add(&mut self, triple: Triple) {
        let NamedOrBlankNode::NamedNode(subject) = triple.subject else { return };
        let id = |iri: &str| iri.strip_prefix(BASE).unwrap_or(iri).to_owned();
        let (subject, predicate) = (id(subject.as_str()), triple.predicate.as_str());
        match (predicate.strip_prefix(RDFS).or(predicate.strip_prefix(SKOS)), triple.object) {
            (Some("subClassOf" | "broader"), Term::NamedNode(parent)) => {
                self.link(subject, id(parent.as_str()))
            }
            (Some("narrower"), Term::NamedNode(child)) => self.link(id(child.as_str()), subject),
            (Some("subClassOf"), _) => {
                self.terms.entry(subject).or_default();
            }
            (Some("label" | "prefLabel" | "altLabel"), Term::Literal(label)) => {
                self.labels.push((subject, label.value().to_owned()))
            }
            (_, Term::NamedNode(class))
                if predicate == TYPE && CLASSES.contains(&class.as_str()) =>
            {
                self.terms.entry(subject).or_default();
            }
            _ => {}
        }
    }

    fn link(&mut self, child: String, parent: String) {
        self.terms.entry(parent.clone()).or_default();
        self.terms.entry(child).or_default().parents.insert(parent);
    }
}
