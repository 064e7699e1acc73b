//! OBO 1.4: the `[Term]` stanzas, with the tags that name a term or put it under another.

use super::obsolete::{self, Obsolete};
use super::{Term, Terms};
use crate::Error;
use crate::inputs::{Account, Text};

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
                "synonym" => stanza.term.synonyms.extend(exact_synonym(raw, false)),
                "exact_synonym" => stanza.term.synonyms.extend(exact_synonym(raw, true)),
                // With this qualifier, it holds only of some of the term's instances, as in one species.
                "is_a"
                    if raw.split_once('{').is_some_and(|(_, rest)| rest.contains("gci_filler")) => {
                }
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
    let header = text.content.lines().map(str::trim).take_while(|line| !line.starts_with('['));
    let imports = Vec::from_iter(header.filter_map(|line| line.strip_prefix("import:")).map(value));
    super::warn_of_imports(&imports, text, account);
    let (mut terms, mut obsolete, mut successors) =
        (Terms::new(), Obsolete::default(), Obsolete::default());
    for Stanza { line, id, term, children, is_obsolete, replaced_by } in stanzas(text) {
        let id = id.ok_or_else(|| text.error_at(line, "this [Term] has no id"))?;
        for child in children {
            terms.entry(child).or_default().parents.insert(id.clone());
        }
        // A term may have several stanzas.
        let known = terms.entry(id.clone()).or_default();
        known.is_described = true;
        known.parents.extend(term.parents);
        known.labels.extend(term.labels);
        known.synonyms.extend(term.synonyms);
        known.other_ids.extend(term.other_ids);
        obsolete.extend(is_obsolete.then(|| (id.clone(), Vec::new())));
        successors.entry(id).or_default().extend(replaced_by);
    }
    obsolete.iter_mut().for_each(|(id, own)| own.append(&mut successors[id]));
    Ok(obsolete::remove(terms, &obsolete, text, account))
}

/// The text of a synonym that means just the same as the name: `"moggy" EXACT []`.
fn exact_synonym(raw: &str, is_exact: bool) -> Option<String> {
    let quoted = raw.trim_start().strip_prefix('"')?;
    let (end, _) = quoted.match_indices('"').find(|(at, _)| !quoted[..*at].ends_with('\\'))?;
    (is_exact || quoted[end + 1..].trim_start().starts_with("EXACT"))
        .then(|| value(&quoted[..end].replace('!', "\\!")))
}
