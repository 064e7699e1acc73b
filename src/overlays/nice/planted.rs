//! Bugs that a test plants, to prove that the chaos hunt finds them. Outside tests [`is`] is a
//! constant false, so the faulty branches are compiled away.

use crate::overlays::nice::Nice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(test, derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Bug {
    DropBeforeAcknowledgement,
    AcknowledgeUnstoredDelete,
    LastArrivalWins,
    /// A member goes on serving after it has heard of a later epoch.
    NoSeal,
    /// A get returns the newest record though no majority has it.
    NoWriteBack,
    /// Replies of different epochs count towards one majority.
    MixedEpochs,
}

#[cfg(test)]
pub(super) fn is(settings: &Nice, bug: Bug) -> bool {
    settings.bug == Some(bug)
}

#[cfg(not(test))]
pub(super) const fn is(_: &Nice, _: Bug) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hunt, Scenario};

    fn is_found_and_shrunk(bug: Bug) {
        let buggy = Scenario::of(Nice { bug: Some(bug), ..Nice::default() }).unwrap();
        let failure = Hunt::new(buggy).seeds(0..40).first_failure().unwrap().expect("it is found");
        let saved = failure.scenario.to_toml().unwrap();
        let small: toml::Table = saved.parse().unwrap();
        assert!(saved.matches("[[event]]").count() <= 2, "{saved}");
        assert!(small["peers"].as_integer() <= Some(20), "{saved}");

        let play = |text: &str| text.parse::<Scenario>().unwrap().run().unwrap();
        assert!(play(&saved).checks().contains(&failure.check));
        assert!(play(&saved.replace("bug =", "# bug =")).ok());
    }

    #[test]
    fn the_hunt_finds_a_key_dropped_before_its_acknowledgement() {
        is_found_and_shrunk(Bug::DropBeforeAcknowledgement);
    }

    #[test]
    fn the_hunt_finds_a_delete_that_is_acknowledged_but_not_stored() {
        is_found_and_shrunk(Bug::AcknowledgeUnstoredDelete);
    }

    #[test]
    fn the_hunt_finds_an_old_version_that_overwrites_a_new_one() {
        is_found_and_shrunk(Bug::LastArrivalWins);
    }
}
