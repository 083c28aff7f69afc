//! Tables that repeat their rows from a pre-encoded buffer, so that benchmarks measure the client.

use std::sync::{Arc, OnceLock};

use super::relation::Relation;
use crate::sim::error::Result;
use crate::sim::tds::encode::{self, Layout};
use crate::sim::tds::wire::Wire;
use crate::sim::types::{Field, Row};

/// Small enough to stay in the cache while it is framed.
const SLICE_BYTES: usize = 128 << 10;

pub struct Replay {
    rows: Vec<Row>,
    total: usize,
    /// For clients without and with UTF-8: the rows encoded once, and where the last, partial round ends.
    encoded: [OnceLock<(Vec<u8>, usize)>; 2],
}

impl Replay {
    pub fn new(rows: Vec<Row>, total: usize) -> Self {
        Self {
            total: if rows.is_empty() { 0 } else { total },
            rows,
            encoded: Default::default(),
        }
    }

    pub fn relation(self: &Arc<Self>, fields: Vec<Field>) -> Relation {
        let replay = self.clone();
        let mut relation = Relation::new(fields, move |_, sink| {
            replay
                .rows
                .iter()
                .cycle()
                .take(replay.total)
                .try_for_each(|row| sink(row))
        });
        relation.replay = Some(self.clone());
        relation
    }

    pub fn send(&self, wire: &mut Wire, layouts: &[Layout]) -> Result<u64> {
        let (bytes, partial_end) = self.encoded[usize::from(wire.utf8)].get_or_init(|| {
            let (mut bytes, mut partial_end) = (Vec::new(), 0);
            for (position, row) in self.rows.iter().enumerate() {
                if position == self.total % self.rows.len() {
                    partial_end = bytes.len();
                }
                encode::row(&mut bytes, layouts, row);
            }
            (bytes, partial_end)
        });
        let rounds = std::iter::repeat_n(&bytes[..], self.total / self.rows.len().max(1));
        for round in rounds.chain([&bytes[..*partial_end]]) {
            // An attention may stop the result only between rows, so the round is finished first.
            let mut outcome = Ok(());
            for slice in round.chunks(SLICE_BYTES) {
                wire.tokens().extend_from_slice(slice);
                outcome = outcome.and_then(|()| wire.send_full_packets());
            }
            outcome?;
        }
        Ok(self.total as u64)
    }
}
