//! OBO 1.4: the `[Term]` stanzas, with the tags that name a term or put it under another.

use super::{Term, Terms};
use crate::inputs::{Account, Text};
use crate::words::counted;
use crate::{Error, Table};

#[derive(Default)]
struct Stanza {
    line: usize,
    id: Option<String>,
    term: Term,
    /// Those of which it is the union, and its equals.
    children: Vec<String>,
    is_obsolete: bool,
    replaced_by: Vec<String>,
}

/// Without its comment and its qualifiers, and with its escapes undone.
fn value(raw: &str) -> String {
    let (mut plain, mut qualifiers, mut letters) = (String::new(), None, raw.chars());
    let mut is_quoted = false;
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => plain.extend(letters.next().map(|escaped| match escaped {
                'n' => '\n',
                'W' => ' ',
                't' => '\t',
                other => other,
            })),
            '!' if !is_quoted => break,
            _ => {
                if letter == '{' && !is_quoted {
                    qualifiers = Some(plain.len());
                }
                is_quoted ^= letter == '"' && qualifiers.is_some();
                plain.push(letter);
            }
        }
    }
    // Braces in a chemical's name are no qualifiers, which are pairs with `=` at the line's end.
    let are_qualifiers = |at: &usize| plain.trim_end().ends_with('}') && plain[*at..].contains('=');
    plain[..qualifiers.filter(are_qualifiers).unwrap_or(plain.len())].trim().to_owned()
}

fn stanzas(text: &Text) -> Vec<Stanza> {
    let (mut all, mut in_term, mut lines) =
        (Vec::<Stanza>::new(), false, (1..).zip(text.content.lines()));
    while let Some((number, line)) = lines.next() {
        let mut line = std::borrow::Cow::from(line.trim());
        while (line.len() - line.trim_end_matches('\\').len()) % 2 == 1 {
            line.to_mut().pop();
            line.to_mut().push_str(lines.next().map_or("", |(_, next)| next.trim_end()));
        }
        if line.starts_with('[') {
            in_term = value(&line).eq_ignore_ascii_case("[term]");
            all.extend(in_term.then(|| Stanza { line: number, ..Stanza::default() }));
        } else if let Some((stanza, (tag, raw))) =
            all.last_mut().filter(|_| in_term).zip(line.split_once(':'))
        {
            let id = || value(raw).split_whitespace().next().map(str::to_owned);
            match tag.trim().to_lowercase().as_str() {
                "id" => stanza.id = id(),
                "name" => stanza.term.labels.push(value(raw)),
                "alt_id" => stanza.term.other_ids.extend(id()),
                "is_a" => stanza.term.parents.extend(id()),
                // With two words, it is a relation to something else.
                "intersection_of" => {
                    stanza.term.parents.extend(id().filter(|id| *id == value(raw)))
                }
                "union_of" => stanza.children.extend(id()),
                "equivalent_to" => {
                    stanza.term.parents.extend(id());
                    stanza.children.extend(id());
                }
                "is_obsolete" => stanza.is_obsolete = value(raw).eq_ignore_ascii_case("true"),
                "replaced_by" => stanza.replaced_by.extend(id()),
                _ => {}
            }
        }
    }
    all
}

pub(super) fn parse(text: &Text, account: &mut Account) -> Result<Terms, Error> {
    let mut merged = Table::<String, Stanza>::default();
    for stanza in stanzas(text) {
        let known = merged
            .entry(stanza.id.ok_or_else(|| text.error_at(stanza.line, "this [Term] has no id"))?)
            .or_default();
        known.term.parents.extend(stanza.term.parents);
        known.term.labels.extend(stanza.term.labels);
        known.term.other_ids.extend(stanza.term.other_ids);
        known.children.extend(stanza.children);
        known.replaced_by.extend(stanza.replaced_by);
        known.is_obsolete |= stanza.is_obsolete;
    }
    let (obsolete, live): (Table<_, _>, Table<_, _>) =
        merged.into_iter().partition(|(_, stanza)| stanza.is_obsolete);
    let mut aliases = Table::<&String, &String>::default();
    for (id, stanza) in &obsolete {
        if let [successor] = &stanza.replaced_by[..] {
            aliases
                .extend([id].into_iter().chain(&stanza.term.other_ids).map(|old| (old, successor)));
        }
    }
    aliases.extend(
        live.iter()
            .flat_map(|(id, stanza)| stanza.term.other_ids.iter().map(move |other| (other, id))),
    );
    // A successor may have been replaced in its turn. `None` for an obsolete term without one.
    let resolve = |id: &String| {
        let chain = std::iter::successors(Some(id), |id| {
            aliases.get(id).copied().filter(|_| !live.contains_key(*id))
        });
        chain.take(100).last().filter(|id| !obsolete.contains_key(*id)).cloned()
    };
    let (mut terms, mut dropped) = (Terms::new(), 0);
    for (id, Stanza { term, children, .. }) in &live {
        let edges = term
            .parents
            .iter()
            .map(|parent| [id, parent])
            .chain(children.iter().map(|child| [child, id]));
        for [child, parent] in edges.map(|edge| edge.map(resolve)) {
            let Some((child, parent)) = child.zip(parent) else {
                dropped += 1;
                continue;
            };
            // A slim may name parents that it leaves out. They are concepts all the same.
            terms.entry(parent.clone()).or_default();
            terms.entry(child).or_default().parents.insert(parent);
        }
        let own = terms.entry(id.clone()).or_default();
        (own.labels, own.other_ids) = (term.labels.clone(), term.other_ids.clone());
    }
    for (old, successor) in obsolete.keys().filter_map(|old| Some((old, resolve(old)?))) {
        terms.entry(successor).and_modify(|term| term.other_ids.push(old.clone()));
    }
    if !obsolete.is_empty() {
        account.note("left out", counted(obsolete.len(), "obsolete term"));
    }
    if dropped > 0 {
        account.warn(
            text,
            format!(
                "{} to an obsolete term without one successor; each is left out",
                counted(dropped, "edge")
            ),
        );
    }
    Ok(terms)
}
