//! What an overlay's concepts and queries mean.

use super::Dice;

/// Whether a peer with these concepts matches a query.
pub type Matcher = Box<dyn Fn(&[String]) -> bool + Send>;

/// Lets the driver give peers [concepts](crate::Arrival::concepts), draw queries, and judge by
/// brute force whom a query should reach. No peer sees it.
pub trait Vocabulary: Send + Sync + 'static {
    /// How many concepts there are.
    fn size(&self) -> usize;

    /// Says why a peer cannot have these concepts, if it cannot.
    fn admit(&self, concepts: &[String]) -> Result<(), String>;

    /// What a query matches, or why it is none.
    fn matcher(&self, query: &str) -> Result<Matcher, String>;

    /// The concepts that a run's random peers and queries use.
    fn draw_in_use(&self, dice: &mut Dice) -> Vec<String>;

    /// The concepts of a peer that is given none.
    fn draw_concepts(&self, in_use: &[String], dice: &mut Dice) -> Vec<String>;

    /// A query for the workload and the final check.
    fn draw_query(&self, in_use: &[String], dice: &mut Dice) -> String;
    /// What was odd about the file that it came from, for a run to warn of.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}
