//! The cost of an iteration beside its Fourier transforms, how it grows with the size, and the
//! automatic penalty beside fixed ones. Run `cargo bench --bench restore`.

// The transforms are private, so they are compiled in here as well.
#[allow(dead_code, unused_imports)]
#[path = "../src/error.rs"]
mod error;
#[allow(dead_code, unused_imports)]
#[path = "../src/memory.rs"]
mod memory;
#[allow(dead_code, unused_imports, missing_docs)]
#[path = "../src/numeric/mod.rs"]
mod numeric;
#[allow(dead_code)]
#[path = "../tests/restore/scenes.rs"]
mod scenes;

use numeric::fourier::Fourier;
use resolvent::engine::{Driver, Status};
use resolvent::models::restore::{Boundary, Psf, Restore};
use resolvent::ndarray::{Array2, Ix2};
use scenes::{convolve, shapes, with_noise};
use std::time::Instant;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Seconds for a forward and an inverse transform.
fn transforms(image: &Array2<f32>, threads: usize) -> f64 {
    let time = || {
        let fourier = Fourier::<f32>::new([image.nrows(), 1, image.ncols()]);
        let (mut spectrum, mut result) = (fourier.spectrum(1), vec![0.0; image.len()]);
        let once = |_| {
            let start = Instant::now();
            fourier.begin([image.as_slice().unwrap()], [&mut spectrum]);
            fourier.filter([&mut spectrum], |_, _| 0.0);
            fourier.finish([&mut spectrum], [&mut result]);
            start.elapsed().as_secs_f64()
        };
        Ok(median((0..31).map(once).collect()))
    };
    numeric::parallel::with_threads(Some(threads), image.len(), time).unwrap()
}

/// Seconds for an iteration of periodic L2-TV deblurring, its share of measuring included.
fn iteration(image: &Array2<f32>, threads: usize) -> f64 {
    let request = resolvent::deblur(image, Psf::gaussian(2.0).unwrap())
        .boundary(Boundary::Periodic)
        .weight(0.5);
    let result =
        request.solve_with(Driver::new().threads(threads).max_iterations(35).trace(true)).unwrap();
    median(
        result
            .summary()
            .trace()
            .windows(4)
            .map(|rows| (rows[3].seconds - rows[0].seconds) / 3.0)
            .collect(),
    )
}

/// The iterations to a true relative error of 1e-4, and to a certified one.
fn iterations(request: Restore<'_, f64, Ix2>, optimum: f64, limit: usize) -> [usize; 2] {
    let result = request
        .solve_with(Driver::new().certify_every(1).max_iterations(limit).trace(true))
        .unwrap();
    let summary = result.summary();
    let close = summary
        .trace()
        .iter()
        .find(|row| row.certificate.unwrap().objective() <= optimum * (1.0 + 1e-4));
    [
        close.map_or(usize::MAX, |row| row.iteration),
        if summary.status() == Status::Converged { summary.iterations() } else { usize::MAX },
    ]
}

fn compare_penalties() {
    println!(
        "\nblur          boundary  weight  scale | to 1e-4: automatic, best fixed, ratio | certified: automatic, best fixed"
    );
    let scene = with_noise(&shapes(90, 110), 8.0);
    for (blur, boundary) in [
        ("gaussian:1", Boundary::Periodic),
        ("gaussian:3", Boundary::Periodic),
        ("disk:3", Boundary::Open),
        ("motion:9,20", Boundary::Open),
    ] {
        let psf: Psf = blur.parse().unwrap();
        let data = with_noise(
            &convolve(&scene, &psf.to_array(2).unwrap().into_dimensionality().unwrap()),
            2.0,
        );
        for (weight, scale) in [(0.1, 1e-6), (1.0, 1.0), (10.0, 1e6)] {
            let data = &data * scale;
            let request =
                resolvent::deblur(&data, psf.clone()).boundary(boundary).weight(weight * scale);
            let optimum = request
                .clone()
                .solve_with(Driver::new().tolerance(2e-6))
                .unwrap()
                .certificate()
                .objective();
            let automatic = iterations(request.clone(), optimum, 20_000);
            let fixed = (-7..=3).map(|power| {
                iterations(
                    request.clone().penalty(weight * 2f64.powi(power)),
                    optimum,
                    2 * automatic[1],
                )
            });
            let best = fixed.fold([usize::MAX; 2], |best, counts| {
                [best[0].min(counts[0]), best[1].min(counts[1])]
            });
            let certified = if best[1] == usize::MAX {
                format!("over {}", 2 * automatic[1])
            } else {
                best[1].to_string()
            };
            let (boundary, ratio) = (format!("{boundary:?}"), automatic[0] as f64 / best[0] as f64);
            println!(
                "{blur:13} {boundary:9} {weight:6} {scale:6e} | {:5} {:5} {ratio:5.2} | {:5} {certified}",
                automatic[0], best[0], automatic[1]
            );
        }
    }
}

fn main() {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    println!("size       threads  iteration ms  two FFTs ms  ratio  ns/(n log₂ n)");
    for (rows, columns, threads) in [
        (512, 512, 1),
        (512, 512, cores),
        (1024, 1024, cores),
        (2048, 2048, cores),
        (3000, 4000, cores),
    ] {
        let image = with_noise(&shapes(rows, columns), 3.0).mapv(|value| value as f32);
        let runs: Vec<_> = (0..if rows > 1024 { 1 } else { 5 })
            .map(|_| (iteration(&image, threads), transforms(&image, threads)))
            .collect();
        let (step, pair) = (
            median(runs.iter().map(|run| run.0).collect()),
            median(runs.iter().map(|run| run.1).collect()),
        );
        let work = image.len() as f64 * (image.len() as f64).log2();
        println!(
            "{rows:4}×{columns:<5} {threads:7} {:13.2} {:12.2} {:6.2} {:14.3}",
            1e3 * step,
            1e3 * pair,
            step / pair,
            1e9 * step / work
        );
    }
    compare_penalties();
}
