//! The command as a job of one rank. `tests/command/test_mpi.py` runs it under `mpirun`.

#[test]
fn it_starts_without_a_launcher() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_resolvent-mpi"))
        .arg("--help")
        .envs([("OMPI_MCA_btl", "self"), ("OMPI_MCA_ess_singleton_isolated", "1")])
        .output()
        .unwrap();
    let help = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && help.contains("separate") && !help.contains("predict"));
}
