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
        // Shrinking has a budget of messages, which a drawn store of thousands of keys would use up.
        let buggy = buggy
            .set("workload", "{ keys = 40, rate = 1, mix = { get = 2, put = 2, delete = 1 } }")
            .unwrap();
        let failure = Hunt::new(buggy).seeds(0..100).first_failure().unwrap().expect("it is found");
        let saved = failure.scenario.to_toml().unwrap();
        let small: toml::Table = saved.parse().unwrap();
        // It may take a fault for each of three copies.
        assert!(saved.matches("[[event]]").count() <= 3, "{saved}");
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

    /// These bugs show only when a request meets a reconfiguration, or a write that few have yet. So the
    /// hunt is given many requests and short lifetimes, and draws the rest.
    fn is_found_in_busy_shards(bug: Bug, replicas: u8, loss: f64) {
        let busy = format!(
            "peers = 20\nwarmup = '1m'\nduration = '1m'\nnetwork.loss = {loss}
            nice = {{ linearizable = true, replicas = {replicas}, bug = '{bug:?}' }}
            workload = {{ keys = 30, rate = 60, mix = {{ get = 2, put = 1 }} }}
            churn = {{ lifetime = '10s', graceful = 1.0 }}"
        );
        let hunt = Hunt::new(busy.parse::<Scenario>().unwrap()).seeds(0..200);
        let saved = hunt.first_failing_scenario().expect("it is found").to_toml().unwrap();
        // A write that is lost shows as that first, if nobody has read the key since.
        let is_safe = |text: &str| {
            let report = text.parse::<Scenario>().unwrap().run().unwrap();
            ["linearizable", "nothing lost"]
                .iter()
                .all(|name| report.checks().iter().any(|check| check.name == *name && check.ok))
        };
        assert!(!is_safe(&saved), "{saved}");
        assert!(is_safe(&saved.replace("bug =", "# bug =")), "{saved}");
    }

    #[test]
    fn the_hunt_finds_a_member_that_is_not_sealed() {
        is_found_in_busy_shards(Bug::NoSeal, 1, 0.0);
    }

    #[test]
    fn the_hunt_finds_a_get_that_does_not_write_back() {
        is_found_in_busy_shards(Bug::NoWriteBack, 3, 0.3);
    }

    #[test]
    fn the_hunt_finds_a_majority_of_mixed_epochs() {
        is_found_in_busy_shards(Bug::MixedEpochs, 3, 0.3);
    }
}
