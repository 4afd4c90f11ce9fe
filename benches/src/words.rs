//! Random text.

use fastrand::Rng;

pub fn words(rng: &mut Rng, count: usize) -> String {
    let word = |_| {
        let length = rng.usize(3..11);
        letters(rng, length)
    };
    (0..count).map(word).collect::<Vec<_>>().join(" ")
}

pub fn letters(rng: &mut Rng, count: usize) -> String {
    (0..count).map(|_| rng.lowercase()).collect()
}
