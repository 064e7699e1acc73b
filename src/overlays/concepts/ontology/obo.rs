//! OBO: the `[Term]` stanzas, with their `id`, `name`, `alt_id` and `is_a` lines.

use super::{Term, Terms};
use crate::Error;
use crate::inputs::Text;

pub(super) fn is_obo(content: &str) -> bool {
    content.lines().any(|line| line.trim().eq_ignore_ascii_case("[term]"))
}

pub(super) fn parse(text: &Text) -> Result<Terms, Error> {
    let (mut terms, mut stanzas) = (Terms::new(), Vec::<(usize, Option<String>, Term)>::new());
    let mut in_term = false;
    for (number, line) in (1..).zip(text.content.lines().map(str::trim)) {
        if line.starts_with('[') {
            in_term = line.eq_ignore_ascii_case("[term]");
            stanzas.extend(in_term.then(|| (number, None, Term::default())));
        } else if let Some((_, id, term)) = stanzas.last_mut().filter(|_| in_term)
            && let Some((tag, value)) = line.split_once(':')
        {
            // An ID ends where a comment or a list of qualifiers begins.
            let first_word = value
                .split(|c: char| c.is_whitespace() || "!{".contains(c))
                .find(|word| !word.is_empty());
            match (tag.trim().to_lowercase().as_str(), first_word) {
                ("id", Some(word)) => *id = Some(word.to_owned()),
                ("is_a", Some(word)) => drop(term.parents.insert(word.to_owned())),
                ("alt_id", Some(word)) => term.other_ids.push(word.to_owned()),
                ("name", _) => {
                    term.labels.push(value.split(" ! ").next().unwrap_or(value).replace('\\', ""))
                }
                _ => {}
            }
        }
    }
    for (line, id, term) in stanzas {
        // A slim may name parents that it leaves out. They are concepts all the same.
        for parent in &term.parents {
            terms.entry(parent.clone()).or_default();
        }
        let merged = terms
            .entry(id.ok_or_else(|| text.error_at(line, "this [Term] has no id"))?)
            .or_default();
        merged.parents.extend(term.parents);
        merged.labels.extend(term.labels);
        merged.other_ids.extend(term.other_ids);
    }
    Ok(terms)
}
