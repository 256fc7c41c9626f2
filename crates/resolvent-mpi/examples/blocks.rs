//! Consensus, exchange and sharing, with rank r holding r + 1 blocks.
//!
//! Block i is `½ (x − i)²`, so each answer has a closed form, which rank 0 prints beside it.
//!
//! ```sh
//! cargo build -p resolvent-mpi --example blocks && mpirun -n 2 target/debug/examples/blocks
//! ```

use resolvent::engine::{Driver, Team};
use resolvent::functions::Function;
use resolvent::methods::{consensus, exchange, sharing};

fn solve(team: &Team) -> resolvent::Result<()> {
    let first = team.rank() * (team.rank() + 1) / 2;
    let block = |index: usize| Function::squared_l2().translate(&[index as f64]);
    let blocks = (first..=first + team.rank()).map(block).collect::<Result<Vec<_>, _>>()?;
    let (start, driver) = (vec![0.0; blocks.len()], || Driver::new().tolerance(1e-9));

    let mut agreed = consensus(&blocks).across(team).start(&[0.0])?;
    driver().run(&mut agreed)?;
    let mut traded = exchange(&blocks).across(team).start(&start)?;
    driver().run(&mut traded)?;
    let mut shared = sharing(&blocks, Function::squared_l2()).across(team).start(&start)?;
    driver().run(&mut shared)?;

    let count = team.total(blocks.len() as f64);
    let mean = (count - 1.0) / 2.0;
    if team.rank() == 0 {
        println!("consensus: x = {:.6}, expected {mean:.6}", agreed.x()[0]);
        println!("exchange: x₀ = {:.6}, expected {:.6}", traded.x()[0], -mean);
        println!(
            "sharing: x₀ = {:.6}, expected {:.6}",
            shared.x()[0],
            -mean * count / (count + 1.0)
        );
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    resolvent_mpi::run(|team| {
        solve(team).map(|()| 0).map_err(|error| {
            eprintln!("error: {error}");
            1
        })
    })
}
