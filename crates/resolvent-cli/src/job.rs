//! The ranks of a job that runs one command. A plain command is a job of one rank.

use anyhow::{Result, ensure};
use resolvent::engine::Team;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::ops::Range;

/// So many bytes fit exactly in a float, and so survive a sum with zeros.
const PACKED: usize = 6;

/// The rank that prints, and writes the small outputs.
pub fn is_leader(team: &Team) -> bool {
    team.rank() == 0
}

pub fn wait_for_all(team: &Team) {
    team.total(0.0);
}

/// This rank's run of `count` things, which are called `what`.
pub fn share_of(team: &Team, count: usize, what: &str) -> Result<Range<usize>> {
    let rank = team.rank();
    let size = team.size();
    ensure!(count >= size, "there are {size} ranks, but only {count} {what} to share");
    Ok(rank * count / size..(rank + 1) * count / size)
}

/// Shows every rank's value to `visit`, one at a time and in their order.
pub fn visit_all<T: Serialize + DeserializeOwned>(
    team: &Team,
    own: T,
    mut visit: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    if team.size() == 1 {
        return visit(own);
    }
    let text = serde_json::to_vec(&own)?;
    let pack =
        |bytes: &[u8]| bytes.iter().rfold(0.0, |packed, &byte| 256.0 * packed + f64::from(byte));
    for (rank, length) in team.gather(&[text.len() as f64]).into_iter().enumerate() {
        let mut packed = if rank == team.rank() {
            text.chunks(PACKED).map(pack).collect()
        } else {
            vec![0.0; (length as usize).div_ceil(PACKED)]
        };
        team.sum(&mut packed);
        let bytes = packed
            .into_iter()
            .flat_map(|packed| (packed as u64).to_le_bytes().into_iter().take(PACKED));
        visit(serde_json::from_slice(&bytes.take(length as usize).collect::<Vec<_>>())?)?;
    }
    Ok(())
}
