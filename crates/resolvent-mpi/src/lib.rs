//! Resolvent across the ranks of an MPI job.
//!
//! Give the [`Team`] from [`run`] to the `across` of a separation, a fit, a consensus, an exchange or
//! a sharing problem. The example `blocks` shows the last three.
//!
//! ```no_run
//! use resolvent::ndarray::Array2;
//!
//! fn main() -> std::process::ExitCode {
//!     resolvent_mpi::run(|team| {
//!         let own_rows = Array2::<f32>::ones((1000, 40));
//!         match resolvent::separate(&own_rows).across(team).solve() {
//!             Ok(_) => Ok(0),
//!             Err(error) => {
//!                 eprintln!("{error}");
//!                 Err(2)
//!             }
//!         }
//!     })
//! }
//! ```

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Root};
use resolvent::engine::{Collective, Team};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// MPI counts values in 32 bits, and a root needs a copy of each message.
const MOST_VALUES: usize = 1 << 20;

struct World {
    rank: usize,
    size: usize,
    /// The number of sums, and of their bytes.
    traffic: Arc<[AtomicUsize; 2]>,
}

impl Collective for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    /// A reduction and a broadcast, since `MPI_Allreduce` need not give all ranks the same bits.
    fn sum(&self, values: &mut [f64]) {
        let world = SimpleCommunicator::world();
        let root = world.process_at_rank(0);
        for part in values.chunks_mut(MOST_VALUES) {
            if self.rank == 0 {
                root.reduce_into_root(&part.to_vec()[..], part, SystemOperation::sum());
            } else {
                root.reduce_into(&*part, SystemOperation::sum());
            }
            root.broadcast_into(part);
            self.traffic[0].fetch_add(1, Ordering::Relaxed);
            self.traffic[1].fetch_add(size_of_val(part), Ordering::Relaxed);
        }
    }
}

/// Starts MPI, and runs `body` on this rank for an exit code. If that comes as an error, or if `body`
/// panics, the whole job is aborted, so that no rank waits for this one. Call it once.
///
/// With the variable `RESOLVENT_MPI_TRAFFIC` set, rank 0 ends by printing how much was summed.
pub fn run(body: impl FnOnce(&Team) -> Result<u8, u8>) -> ExitCode {
    // A solve may sum from any of its threads, though from one at a time.
    let started = mpi::initialize_with_threading(Threading::Serialized);
    let Some((universe, Threading::Serialized | Threading::Multiple)) = started else {
        eprintln!("error: MPI is already running, or lacks MPI_THREAD_SERIALIZED");
        return ExitCode::FAILURE;
    };
    let world = universe.world();
    let traffic = Arc::default();
    let team = Team::new(World {
        rank: world.rank() as usize,
        size: world.size() as usize,
        traffic: Arc::clone(&traffic),
    });
    let code = match catch_unwind(AssertUnwindSafe(|| body(&team))).unwrap_or(Err(1)) {
        Ok(code) => code,
        Err(code) => world.abort(code.into()),
    };
    if team.rank() == 0 && std::env::var_os("RESOLVENT_MPI_TRAFFIC").is_some() {
        eprintln!("{:?} sums of {:?} bytes in all", traffic[0], traffic[1]);
    }
    code.into()
}
