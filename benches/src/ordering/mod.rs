//! The experiments of Fisher, Lam, Shui and Wong: inserts of records, with comparisons between them.

mod forms;
mod list;

use std::hint::black_box;
use std::time::Instant;

use fastrand::Rng;
use forms::{Flat, Form, Scoped, TwoLevel};
use list::Policy;

use crate::bench::{Bench, SEED};
use crate::measure::Result;

const NODES: f64 = 400_000.0;
const COMPARISONS_PER_INSERT: [f64; 4] = [0.01, 0.1, 1.0, 10.0];

/// Where each new record goes.
#[derive(Debug, Clone, Copy)]
enum Place {
    Appends,
    Prepends,
    /// After the first record, which the paper does not have. No stride helps there.
    OneSpot,
}

/// A node's record, and its place in that. The record itself has place 0.
type Rank = (i64, u32);

pub fn ordering(bench: &Bench) -> Result<()> {
    let nodes = (NODES * bench.scale) as usize;
    for place in [Place::Appends, Place::Prepends, Place::OneSpot] {
        println!(
            "{place:?} of {nodes} nodes. Times are nanoseconds for each insert, with its comparisons.\n"
        );
        println!(
            "| Form | Relabels per insert | Comparison, ns: uniform, hot spot | Uniform: 0.01, 0.1, 1, 10 | Hot spot: 0.01, 0.1, 1, 10 |"
        );
        println!("|---|--:|--:|--:|--:|");
        measure("Bender", nodes, place, || Flat::new(Policy::Published(1)))?;
        measure("Two levels", nodes, place, TwoLevel::default)?;
        for sharing in [50, 200, 1000] {
            measure(&format!("c = {sharing}"), nodes, place, || {
                Flat::new(Policy::Published(sharing))
            })?;
        }
        measure("Schema-guided", nodes, place, || Scoped::new(Policy::Published(1)))?;
        for sharing in [1, 50, 200, 1000] {
            measure(&format!("The store, c = {sharing}"), nodes, place, || {
                Scoped::new(Policy::Store(sharing))
            })?;
        }
        println!();
    }
    Ok(())
}

fn measure<F: Form>(name: &str, nodes: usize, place: Place, new: impl Fn() -> F) -> Result<()> {
    const SAMPLES: usize = 200_000;
    let (form, ranks) = run(new(), nodes, place, 0.0, false);
    let (mut rng, mut costs, mut totals) = (Rng::with_seed(SEED), Vec::new(), Vec::new());
    for is_hot in [false, true] {
        let pairs: Vec<_> = (0..SAMPLES).map(|_| pair(&mut rng, nodes, is_hot)).collect();
        let started = Instant::now();
        let answers: Vec<_> = pairs.iter().map(|&[a, b]| form.compare(a, b)).collect();
        costs.push(format!("{:.0}", started.elapsed().as_nanos() as f64 / SAMPLES as f64));
        if !pairs.iter().map(|&[a, b]| ranks[a].cmp(&ranks[b])).eq(answers) {
            return Err(format!("{name} has put two nodes in the wrong order").into());
        }
        let total = |comparisons| {
            let started = Instant::now();
            run(new(), nodes, place, comparisons, is_hot);
            format!("{:.0}", started.elapsed().as_nanos() as f64 / nodes as f64)
        };
        totals.push(COMPARISONS_PER_INSERT.map(total).join(", "));
    }
    println!(
        "| {name} | {:.2} | {} | {} |",
        form.relabels() as f64 / nodes as f64,
        costs.join(", "),
        totals.join(" | ")
    );
    Ok(())
}

/// Inserts records of 5 to 11 fields. Nodes are numbered as they come.
fn run<F: Form>(
    mut form: F,
    nodes: usize,
    place: Place,
    comparisons: f64,
    is_hot: bool,
) -> (F, Vec<Rank>) {
    let (mut rng, mut reads, mut ranks, mut due) =
        (Rng::with_seed(SEED), Rng::with_seed(SEED + 1), Vec::<Rank>::new(), 0.0);
    // The first and the last node of the first record and of the latest.
    let (mut first, mut latest) = (None, None);
    while ranks.len() < nodes {
        let record = ranks.len();
        let (after, rank) = match place {
            Place::Appends => (latest, record as i64),
            Place::OneSpot if record == 0 => (None, i64::MIN),
            Place::OneSpot => (first, -(record as i64)),
            Place::Prepends => (None, -(record as i64)),
        };
        for field in 0..rng.u32(6..=12) {
            match field {
                0 => form.add_record(after),
                _ => form.add_field(record),
            }
            ranks.push((rank, field));
            due += comparisons;
            while due >= 1.0 {
                let [a, b] = pair(&mut reads, ranks.len(), is_hot);
                black_box(form.compare(a, b));
                due -= 1.0;
            }
        }
        latest = Some([record, ranks.len() - 1]);
        first = first.or(latest);
    }
    (form, ranks)
}

/// The paper's hot spot is normal, with a mean of half the nodes and a variance of a tenth of them.
fn pair(rng: &mut Rng, nodes: usize, is_hot: bool) -> [usize; 2] {
    if !is_hot {
        return [rng.usize(..nodes), rng.usize(..nodes)];
    }
    let radius = (-2.0 * (1.0 - rng.f64()).ln() * nodes as f64 / 10.0).sqrt();
    let (sine, cosine) = (std::f64::consts::TAU * rng.f64()).sin_cos();
    [sine, cosine].map(|factor| ((nodes as f64 / 2.0 + radius * factor) as usize).min(nodes - 1))
}
