//! From what a user calls a concept to the concept.

use super::Concept;
use crate::error::excerpt;
use crate::inputs::Class;
use std::collections::{BTreeMap, BTreeSet};

const MOST_SUGGESTIONS: usize = 5;

/// A name of an earlier kind wins over one of a later.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Id,
    OtherId,
    LocalName,
    Label,
    /// The local name of an equivalent class.
    LocalAlias,
    Synonym,
}

/// By the name in lower case.
#[derive(Default)]
pub(super) struct Names(BTreeMap<String, Vec<(Kind, Box<str>, Concept)>>);

fn local_name(id: &str) -> &str {
    id.rsplit(['#', '/', ':']).find(|part| !part.is_empty()).unwrap_or(id)
}

impl Names {
    pub fn add(
        &mut self,
        concept: Concept,
        Class { ids, other_ids, labels, synonyms, .. }: &Class,
    ) {
        // OBO ontologies in RDF write GO:0000003 as .../obo/GO_0000003.
        let curie =
            |id: &String| id.rsplit_once("/obo/").map(|(_, local)| local.replacen('_', ":", 1));
        let curies = Vec::from_iter(ids.iter().filter_map(curie));
        let own =
            ids.iter().flat_map(|id| [(Kind::Id, id.as_str()), (Kind::LocalName, local_name(id))]);
        let others = other_ids.iter().chain(&curies).map(|other| (Kind::OtherId, other.as_str()));
        let labels = labels.iter().map(|label| (Kind::Label, label.trim()));
        let aliases =
            other_ids.iter().filter(|id| id.contains(['/', '#']) || id.starts_with("urn:"));
        for (kind, name) in own
            .chain(others)
            .chain(labels)
            .chain(synonyms.iter().map(|synonym| (Kind::Synonym, synonym.trim())))
            .chain(aliases.map(|id| (Kind::LocalAlias, local_name(id))))
        {
            self.0.entry(name.to_lowercase()).or_default().push((kind, name.into(), concept));
        }
    }

    /// The exact spelling wins over another letter case, but a synonym never over another kind of name. A prefix, as in `schema:Book`, is ignored
    /// if the whole is no name.
    pub fn find<'a>(
        &self,
        name: &str,
        id_of: impl Fn(Concept) -> &'a str,
    ) -> Result<Concept, String> {
        let name = name.trim();
        let unprefixed = name
            .split_once(':')
            .map(|(_, rest)| rest)
            .filter(|rest| rest.starts_with(char::is_alphabetic));
        let mut spellings = [Some(name), unprefixed].into_iter().flatten();
        let Some((spelt, found)) =
            spellings.find_map(|spelt| Some((spelt, self.0.get(&spelt.to_lowercase())?)))
        else {
            return Err(format!(
                "no concept is called `{}`; the nearest are {}",
                excerpt(name),
                self.nearest(name)
            ));
        };
        let rank = |(kind, exact, _): &(Kind, Box<str>, Concept)| {
            (*kind == Kind::Synonym, **exact != *spelt, *kind)
        };
        let best = found.iter().map(rank).min();
        let concepts: BTreeSet<Concept> =
            found.iter().filter(|entry| Some(rank(entry)) == best).map(|entry| entry.2).collect();
        match Vec::from_iter(concepts)[..] {
            [concept] => Ok(concept),
            ref several => {
                let ids: Vec<_> = several
                    .iter()
                    .take(MOST_SUGGESTIONS)
                    .map(|concept| format!("`{}`", id_of(*concept)))
                    .collect();
                Err(format!("`{}` is ambiguous; it names {}", excerpt(name), ids.join(", ")))
            }
        }
    }

    fn nearest(&self, name: &str) -> String {
        let wanted = excerpt(local_name(name)).to_lowercase();
        let score = |known: &str| (strsim::jaro_winkler(&wanted, known) * 1000.0) as u32;
        let mut scored: Vec<_> = self
            .0
            .iter()
            .filter(|(known, _)| known.len() < 200)
            .map(|(known, all)| (std::cmp::Reverse(score(known)), &all[0].1))
            .collect();
        scored.sort_unstable();
        scored
            .iter()
            .take(MOST_SUGGESTIONS)
            .map(|(_, name)| format!("`{}`", excerpt(name)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
