//! The moments in a run for which the driver can lie in wait, so as to aim a fault at one.

/// Something that a peer does, as far as it can be seen from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cue {
    /// It sends a message of this kind.
    Sent(&'static str),
    /// It adds to the counter of this name.
    Counted(&'static str),
    /// It ends a request well.
    Answered,
}
