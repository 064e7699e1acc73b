//! Tells a file's format from its content.

use super::Text;
use super::latency::is_gml;
use super::separator::has_names_with_commas;
use crate::Error;

/// Lines and bytes that are enough to tell.
const SAMPLE_LINES: usize = 20;
const SAMPLE_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
pub(super) enum Format {
    #[strum(to_string = "GraphML")]
    GraphMl,
    #[strum(to_string = "GML")]
    Gml,
    #[strum(to_string = "node-link JSON")]
    NodeLink,
    #[strum(to_string = "OverSim's coordinates")]
    OverSim,
    #[strum(to_string = "p2psim's pairs")]
    KingPairs,
    #[strum(to_string = "a Rocketfuel graph")]
    Rocketfuel,
    #[strum(to_string = "OBO")]
    Obo,
    #[strum(to_string = "RDF/XML")]
    RdfXml,
    #[strum(to_string = "Turtle")]
    Turtle,
    /// Rows of cells, or nothing that has a name.
    #[strum(to_string = "a table")]
    Table,
}

/// What a file is about.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Subject {
    Latencies,
    Trace,
    Ontology,
}

const AS_GRAPH: &str = "convert it to GraphML or GML with a `latency` on each link, or to rows of source,destination,delay";
const AS_RDF: &str = "convert it to Turtle or RDF/XML";
const AS_TABLE: &str = "convert it to CSV: rows of source,destination,delay, or of host,start,end";

impl Subject {
    pub fn of(text: &Text) -> Result<Self, Error> {
        Ok(match Format::of(text)? {
            Format::Obo | Format::RdfXml | Format::Turtle => Self::Ontology,
            Format::Table if super::trace::looks_like_one(text) => Self::Trace,
            _ => Self::Latencies,
        })
    }
}

impl Format {
    /// A format that is known and not read is refused by its name.
    pub fn of(text: &Text) -> Result<Self, Error> {
        let content = text.content.trim_start();
        let start = &content[..content.floor_char_boundary(SAMPLE_BYTES)];
        let lines = || {
            content.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
        };
        let sample = Vec::from_iter(lines().take(SAMPLE_LINES));
        let first = sample.first().copied().unwrap_or_default();
        let refuse =
            |name: &str, advice: &str| Err(text.error(format!("{name} is not read; {advice}")));
        let begins = |marks: &[&str]| marks.iter().any(|mark| first.starts_with(mark));
        let is_obo =
            || content.contains('[') && lines().any(|line| line.eq_ignore_ascii_case("[term]"));
        if is_xml(start) {
            return match root_element(content).to_lowercase().as_str() {
                "graphml" | "graph" => Ok(Self::GraphMl),
                "nodelist" => Ok(Self::OverSim),
                "ontology" if !start.contains("rdf:about") => refuse("OWL/XML", AS_RDF),
                "gexf" => refuse("GEXF", AS_GRAPH),
                "platform" => refuse(
                    "A SimGrid platform",
                    "write its coordinates as rows of `id x y h height`",
                ),
                "shadow" => {
                    refuse("A Shadow configuration", "save its <topology> as a GraphML file")
                }
                "html" => refuse("A web page", "download the raw file instead"),
                _ if start.contains("22-rdf-syntax-ns") => Ok(Self::RdfXml),
                root => refuse(
                    &format!("XML with the root <{}>", crate::error::excerpt(root)),
                    "GraphML, OverSim's <nodelist> and RDF/XML are",
                ),
            };
        }
        if is_obo() {
            Ok(Self::Obo)
        } else if is_json(start) {
            let has = |key: &str| content.contains(&format!("\"{key}\""));
            match () {
                () if has("@context") || has("@id") => refuse("JSON-LD", AS_RDF),
                () if has("graphs") && has("lbl") => refuse("OBO Graphs JSON", "convert it to OBO"),
                () if start.starts_with('{') && has("nodes") && (has("links") || has("edges")) => {
                    Ok(Self::NodeLink)
                }
                () => refuse("JSON other than networkx's node-link form", AS_TABLE),
            }
        } else if is_gml(content) {
            Ok(Self::Gml)
        } else if begins(&["Prefix(", "Ontology("]) {
            refuse("OWL's functional syntax", AS_RDF)
        } else if begins(&["Prefix: ", "Ontology: "]) {
            refuse("OWL's Manchester syntax", AS_RDF)
        } else if begins(&["Topology: ("]) {
            refuse("BRITE's format", AS_GRAPH)
        } else if begins(&["GRAPH (#nodes"]) {
            refuse("GT-ITM's format", AS_GRAPH)
        } else if begins(&["*Vertices", "*vertices", "*Network"]) {
            refuse("Pajek's format", AS_GRAPH)
        } else if begins(&["%%MatrixMarket"]) {
            refuse("Matrix Market", AS_TABLE)
        } else if begins(&["graph", "digraph", "strict "]) && first.contains('{') {
            refuse("Graphviz's DOT", AS_GRAPH)
        } else if first.contains(" @") && first.contains("->") {
            refuse("A Rocketfuel router map", "use its `latencies.intra`")
        } else if is_inet(lines()) {
            refuse("Inet's format", AS_GRAPH)
        } else if is_king(&sample) {
            Ok(Self::KingPairs)
        } else if sample.iter().any(|line| line.contains(",+") && has_names_with_commas(line)) {
            Ok(Self::Rocketfuel)
        } else if is_turtle(first) {
            Ok(Self::Turtle)
        } else {
            Ok(Self::Table)
        }
    }

    /// For a file that is of use, but not where it was given.
    pub fn misplaced(self, text: &Text, wanted: &str) -> Error {
        text.error(format!("this is {self}, which does not hold {wanted}"))
    }
}

/// N-Triples begins with `<` too, but an IRI has no blanks and is followed by one.
fn is_xml(start: &str) -> bool {
    let Some((tag, rest)) = start.strip_prefix('<').and_then(|rest| rest.split_once('>')) else {
        return false;
    };
    let is_plain_root =
        ["graphml", "graph", "nodelist", "html"].iter().any(|name| tag.eq_ignore_ascii_case(name));
    tag.starts_with(['?', '!'])
        || tag.contains(char::is_whitespace)
        || is_plain_root && !rest.starts_with(" <")
}

/// Without its prefix.
fn root_element(mut rest: &str) -> &str {
    while let Some((_, tag)) = rest.split_once('<') {
        if !tag.starts_with(['?', '!']) {
            let name =
                tag.split(|c: char| c.is_whitespace() || "/>".contains(c)).next().unwrap_or(tag);
            return name.rsplit(':').next().unwrap_or(name);
        }
        rest = tag
            .strip_prefix("!--")
            .and_then(|comment| comment.split_once("-->"))
            .map_or(tag, |(_, rest)| rest);
    }
    ""
}

fn is_json(start: &str) -> bool {
    let second = start.chars().skip(1).find(|letter| !letter.is_whitespace());
    matches!(
        (start.chars().next(), second),
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | '[' | '"'))
    )
}

fn is_turtle(first: &str) -> bool {
    let word = first.split_whitespace().next().unwrap_or_default().to_lowercase();
    ["@prefix", "@base"].contains(&word.as_str())
        || (["prefix", "base"].contains(&word.as_str()) || word.starts_with(['<', '_']))
            && first.contains('<')
            && first.contains('>')
}

/// The numbers of nodes and of links, then a line for each node and each link.
fn is_inet<'a>(mut lines: impl Iterator<Item = &'a str>) -> bool {
    let counts = lines.next().unwrap_or_default().split_whitespace().take(3).map(str::parse::<u32>);
    let [Ok(nodes @ 2..), Ok(links)] = Vec::from_iter(counts)[..] else { return false };
    let has_three = |line: &str| line.split_whitespace().count() == 3;
    let numbered = (0..nodes).zip(lines.by_ref()).take_while(|(nth, line)| {
        has_three(line) && line.split_whitespace().next() == Some(&nth.to_string())
    });
    numbered.count() == nodes as usize && lines.next().is_none_or(has_three) && links > 0
}

/// Lines of `node 1` and of `1,2 40000`.
fn is_king(sample: &[&str]) -> bool {
    let is_number = |word: &str| word.parse::<u64>().is_ok();
    let is_own = |line: &&str| match Vec::from_iter(line.split_whitespace().take(4))[..] {
        ["node", id, ..] => is_number(id),
        ["topology", "E2EGraph", ..] | ["failure_model", ..] => true,
        [pair, delay] => {
            pair.split_once(',').is_some_and(|(a, b)| is_number(a) && is_number(b))
                && delay.parse::<f64>().is_ok()
        }
        _ => false,
    };
    let is_marked = |line: &&str| {
        line.starts_with("node") || line.starts_with("topology") || line.contains(',')
    };
    !sample.is_empty() && sample.iter().all(is_own) && sample.iter().any(is_marked)
}
