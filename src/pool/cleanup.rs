//! Decides, without I/O, what makes a returned connection safe for its next borrower.

use crate::tds::Abilities;
use crate::tsql::Traits;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cleanup {
    /// The next request carries the reset, at no extra round trip.
    #[default]
    ResetOnNextUse,
    /// It may hold locks, temp tables or an isolation level, which should go at once.
    ResetNow,
    /// Closing also stops its work and rolls back.
    Close,
}

impl Cleanup {
    /// What a statement may leave behind.
    pub fn after(traits: Traits, abilities: Abilities) -> Self {
        let may_change_settings = traits.changes_settings || traits.calls_procedure;
        if traits.outlasts_reset || (may_change_settings && !abilities.resets_settings) {
            Self::Close
        } else if may_change_settings || traits.leaves_session_state {
            Self::ResetNow
        } else {
            Self::ResetOnNextUse
        }
    }

    /// This, or more if the state in which the connection comes back calls for it.
    pub fn on_return(self, is_reusable: bool, in_transaction: bool) -> Self {
        match (is_reusable, in_transaction) {
            (false, _) => Self::Close,
            (true, true) => self.max(Self::ResetNow),
            (true, false) => self,
        }
    }
}
