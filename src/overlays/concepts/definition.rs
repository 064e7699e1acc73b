//! All that the concepts overlay tells the rest of the program about itself.

use super::{Concepts, ConceptsState, Expression, Ontology, Peer, limits};
use crate::overlays::common::link::OverLinks;
use crate::overlays::hypercube::picture;
use crate::{Bounds, Definition, Dice, Error, Matcher, Op, Overlay, PeerId, Tables, Vocabulary};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

impl From<Concepts> for Overlay {
    fn from(concepts: Concepts) -> Self {
        let paint = |views: &[(PeerId, ConceptsState)]| {
            picture::paint(views.iter().map(|(peer, view)| (*peer, &view.base)))
        };
        let overlay = Self::custom::<OverLinks<Peer>>(Table::NAME, concepts.clone())
            .serves(&[Op::Query, Op::Broadcast, Op::Publish])
            .vocabulary(Meaning(concepts.clone()))
            .picture(picture::TITLE, picture::NOTE, paint);
        let bounds = Bounds::default().workload(1.0, &[(Op::Query, 9.0), (Op::Broadcast, 1.0)]);
        // The base cube, and one for each of the peer's concepts.
        let cubes_per_peer = 1 + concepts.per_peer.min(*limits::CONCEPTS_PER_PEER.end()) as u32;
        concepts
            .cube
            .describe(overlay, bounds, cubes_per_peer, &["queries_flooded"])
            .within("concepts.in_use", concepts.in_use, limits::CONCEPTS)
            .within("concepts.per_peer", concepts.per_peer, limits::CONCEPTS_PER_PEER)
    }
}

/// `[concepts]`. The cubes' settings are in `[hypercube]`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Table {
    ontology: Option<PathBuf>,
    in_use: usize,
    per_peer: usize,
}

impl Default for Table {
    fn default() -> Self {
        let Concepts { in_use, per_peer, .. } = Concepts::default();
        Self { ontology: None, in_use, per_peer }
    }
}

impl Definition for Table {
    const NAME: &str = "concepts";
    const FILES: &[&str] = &["ontology"];

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let ontology =
            self.ontology.as_ref().map_or_else(|| Ok(Ontology::builtin()), Ontology::load)?;
        Ok(Concepts::new(ontology)
            .cube(tables.get())
            .in_use(self.in_use)
            .per_peer(self.per_peer)
            .into())
    }

    fn draw(&self, dice: &mut Dice) -> Self {
        Self {
            in_use: dice.one_of(&[1, 3, 10, 30]),
            per_peer: dice.one_of(&[1, 2, 3]),
            ..self.clone()
        }
    }
}

struct Meaning(Concepts);

impl Vocabulary for Meaning {
    fn size(&self) -> usize {
        self.0.ontology.size()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.ontology.warnings().to_vec()
    }

    fn admit(&self, concepts: &[String]) -> Result<(), String> {
        self.0.resolve(concepts).map(drop)
    }

    fn matcher(&self, query: &str) -> Result<Matcher, String> {
        let (expression, settings) = (Expression::parse(query, &self.0.ontology)?, self.0.clone());
        Ok(Box::new(move |names| {
            expression
                .matches(&settings.ontology.closure(&settings.resolve(names).unwrap_or_default()))
        }))
    }

    fn draw_in_use(&self, dice: &mut Dice) -> Vec<String> {
        let Concepts { ontology, in_use, .. } = &self.0;
        let all = Vec::from_iter(ontology.concepts());
        all.choose_multiple(dice, *in_use)
            .map(|concept| ontology.name(*concept).to_owned())
            .collect()
    }

    fn draw_concepts(&self, in_use: &[String], dice: &mut Dice) -> Vec<String> {
        let count = dice.random_range(1..=self.0.per_peer as u32) as usize;
        in_use.choose_multiple(dice, count).cloned().collect()
    }

    fn draw_query(&self, in_use: &[String], dice: &mut Dice) -> String {
        let ontology = &self.0.ontology;
        let [a, b, c] = std::array::from_fn(|_| {
            let name = in_use.choose(dice).expect("a concept is in use");
            let above =
                ontology.ancestry(ontology.find(name).expect("a concept's own ID finds it"));
            Expression::quote(
                ontology.name(*above.choose(dice).expect("a concept is its own ancestor")),
            )
        });
        match dice.random_range(0..6u32) {
            0 => a,
            1 => format!("{a} and {b}"),
            2 => format!("{a} or {b}"),
            3 => format!("{a} and not {b}"),
            4 => format!("{a} and ({b} or not {c})"),
            _ => format!("not {a}"),
        }
    }
}
