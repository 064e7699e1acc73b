//! Queries such as `A and (B or not C)`: parsing, matching, and choosing where to send them.
//!
//! An expression is never multiplied out, so its cost is linear in its length.

use super::limits;
use super::{Concept, Ontology};
use crate::error::excerpt;
use crate::limits::within;
use serde::Serialize;

/// With every `not` pushed down to a concept.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) enum Expression {
    Has(Concept),
    Lacks(Concept),
    All(Vec<Expression>),
    Any(Vec<Expression>),
}

#[derive(Clone, Debug, PartialEq)]
enum Token {
    Open,
    Close,
    And,
    Or,
    Not,
    Name(String),
}

impl Expression {
    pub fn parse(text: &str, ontology: &Ontology) -> Result<Self, String> {
        within("the length of a query in bytes", text.len(), limits::QUERY_BYTES)?;
        let mut tokens = tokens(text)?;
        let names = tokens.iter().filter(|token| matches!(token, Token::Name(_))).count();
        within("the number of names in a query", names, limits::QUERY_NAMES)?;
        tokens.reverse();
        let mut parser = Parser { tokens, ontology };
        let expression = parser.either(false, 0)?;
        match parser.tokens.pop() {
            None => Ok(expression),
            Some(Token::Close) => Err("a `)` has no `(`".to_owned()),
            Some(_) => Err("two parts have no `and` or `or` between them".to_owned()),
        }
    }

    /// A name as a query must spell it.
    pub fn quote(name: &str) -> String {
        format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""))
    }

    /// Whether a peer matches. `known` is its concepts and all above them, in order.
    pub fn matches(&self, known: &[Concept]) -> bool {
        let has = |concept| known.binary_search(&concept).is_ok();
        self.holds(&has, &|concept| !has(concept))
    }

    /// Whether any peer could match among some that together `may_have` only certain concepts.
    pub fn may_match(&self, may_have: &impl Fn(Concept) -> bool) -> bool {
        self.holds(may_have, &|_| true)
    }

    fn holds(&self, has: &impl Fn(Concept) -> bool, lacks: &impl Fn(Concept) -> bool) -> bool {
        match self {
            Self::Has(concept) => has(*concept),
            Self::Lacks(concept) => lacks(*concept),
            Self::All(parts) => parts.iter().all(|part| part.holds(has, lacks)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(has, lacks)),
        }
    }

    /// Concepts such that every peer that matches is under one of them, as specific as can be.
    /// `None` if a peer could match by lacking concepts alone.
    pub fn goals(&self, ontology: &Ontology) -> Option<Vec<Concept>> {
        let breadth = |goals: &Vec<Concept>| {
            goals.iter().map(|goal| ontology.breadth(*goal)).fold(0, u64::saturating_add)
        };
        match self {
            Self::Has(concept) => Some(vec![*concept]),
            Self::Lacks(_) => None,
            Self::All(parts) => {
                parts.iter().filter_map(|part| part.goals(ontology)).min_by_key(breadth)
            }
            Self::Any(parts) => {
                let mut all = parts
                    .iter()
                    .map(|part| part.goals(ontology))
                    .collect::<Option<Vec<_>>>()?
                    .concat();
                all.sort_unstable();
                all.dedup();
                Some(ontology.most_general(&all))
            }
        }
    }
}

fn tokens(text: &str) -> Result<Vec<Token>, String> {
    let (mut all, mut chars) = (Vec::new(), text.chars().peekable());
    let mut after_bare_word = false;
    while let Some(first) = chars.next() {
        let closing = [('"', '"'), ('\'', '\''), ('<', '>'), ('“', '”'), ('‘', '’')]
            .into_iter()
            .find(|pair| pair.0 == first);
        let token = match (first, closing) {
            _ if first.is_whitespace() => continue,
            ('(', _) => Token::Open,
            (')', _) => Token::Close,
            (_, Some((_, closing))) => {
                let mut name = String::new();
                loop {
                    match chars.next().ok_or_else(|| {
                        format!("the name `{}` has no closing {closing}", excerpt(&name))
                    })? {
                        '\\' => name.extend(chars.next()),
                        next if next == closing => break Token::Name(name),
                        next => name.push(next),
                    }
                }
            }
            _ => {
                let rest = std::iter::from_fn(|| {
                    chars.next_if(|c| !c.is_whitespace() && !"()\"".contains(*c))
                });
                let word: String = std::iter::once(first).chain(rest).collect();
                let keywords = [("and", Token::And), ("or", Token::Or), ("not", Token::Not)];
                match keywords.into_iter().find(|(keyword, _)| word.eq_ignore_ascii_case(keyword)) {
                    Some((_, keyword)) => keyword,
                    None if after_bare_word => {
                        return Err(format!(
                            "`{}` follows another name; quote a name that has spaces",
                            excerpt(&word)
                        ));
                    }
                    None => Token::Name(word),
                }
            }
        };
        after_bare_word = closing.is_none() && matches!(token, Token::Name(_));
        all.push(token);
    }
    Ok(all)
}

/// `not` binds tightest and `or` loosest. `negated` carries De Morgan's laws down.
struct Parser<'a> {
    /// The next is last.
    tokens: Vec<Token>,
    ontology: &'a Ontology,
}

impl Parser<'_> {
    fn either(&mut self, negated: bool, depth: usize) -> Result<Expression, String> {
        within("the nesting of a query", depth, limits::QUERY_NESTING)?;
        self.series(&Token::Or, negated, |parser| {
            parser.series(&Token::And, !negated, |parser| parser.operand(negated, depth))
        })
    }

    fn series(
        &mut self,
        joint: &Token,
        needs_all: bool,
        mut part: impl FnMut(&mut Self) -> Result<Expression, String>,
    ) -> Result<Expression, String> {
        let mut parts = vec![part(self)?];
        while self.tokens.pop_if(|next| next == joint).is_some() {
            parts.push(part(self)?);
        }
        Ok(match (parts.len(), needs_all) {
            (1, _) => parts.remove(0),
            (_, true) => Expression::All(parts),
            (_, false) => Expression::Any(parts),
        })
    }

    fn operand(&mut self, mut negated: bool, depth: usize) -> Result<Expression, String> {
        while self.tokens.pop_if(|next| *next == Token::Not).is_some() {
            negated = !negated;
        }
        match self.tokens.pop() {
            Some(Token::Name(name)) if negated => Ok(Expression::Lacks(self.ontology.find(&name)?)),
            Some(Token::Name(name)) => Ok(Expression::Has(self.ontology.find(&name)?)),
            Some(Token::Open) => {
                let inner = self.either(negated, depth + 1)?;
                self.tokens
                    .pop_if(|next| *next == Token::Close)
                    .map(|_| inner)
                    .ok_or_else(|| "a `(` has no `)`".to_owned())
            }
            _ => Err("a name is missing beside an `and`, `or`, `not` or bracket".to_owned()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const NAMES: [&str; 4] = ["Bakery", "Museum", "Taxi", "Dentist"];

    /// A query, and the sets of `NAMES` that match it, as one bit for each set.
    fn query() -> impl Strategy<Value = (String, u16)> {
        let name = (0..4usize).prop_map(|at| {
            (
                NAMES[at].to_owned(),
                (0..16).filter(|set| set >> at & 1 == 1).map(|set| 1 << set).sum(),
            )
        });
        name.prop_recursive(5, 30, 2, |inner| {
            (inner.clone(), inner, 0..4).prop_map(
                |((a, x), (b, y), form): ((String, u16), (String, u16), _)| match form {
                    0 => (format!("({a}) AND ({b})"), x & y),
                    1 => (format!("({a}) or ({b})"), x | y),
                    2 => (format!("not ({a}) or ({b}) and not not ({a})"), !x | y & x),
                    _ => (format!("not({a})"), !x),
                },
            )
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_query_means_what_it_says_and_its_goals_cover_every_match((text, truth) in query()) {
            let ontology = Ontology::builtin();
            let expression = Expression::parse(&text, &ontology).unwrap();
            for set in 0..16 {
                let own: Vec<_> = (0..4).filter(|at| set >> at & 1 == 1).map(|at| ontology.find(NAMES[at]).unwrap()).collect();
                let (known, matches) = (ontology.closure(&own), truth >> set & 1 == 1);
                prop_assert_eq!(expression.matches(&known), matches);
                if matches {
                    prop_assert!(expression.may_match(&|concept| known.contains(&concept)));
                    prop_assert!(expression.goals(&ontology).is_none_or(|goals| goals.iter().any(|goal| known.contains(goal))));
                }
            }
        }

        #[test]
        fn no_text_panics_the_parser(text in r#"([()"'<\\ é]|and|or|not|Taxi){0,20}"#) {
            if let Ok(expression) = Expression::parse(&text, &Ontology::builtin()) {
                prop_assert!(text.contains("Taxi"), "{expression:?}");
            }
        }
    }
}
