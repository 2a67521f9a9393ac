//! The inner loop: adding one independent load to a tail distribution, on vector instructions.

use multiversion::{multiversion, target::match_target};

/// Cells are computed this many at a time, which fills the vector registers without spilling them.
pub const BLOCK: usize = 32;

/// With this probability, a load moves the total up by this many cells.
#[derive(Clone, Copy, Debug)]
pub struct Jump {
    /// How far, in cells.
    pub cells: usize,
    /// How likely.
    pub probability: f64,
}

/// Replaces T(x) by the sum over `jumps` of `probability` T(x - `cells`), in place.
///
/// `tail` is one block of ones, which stands for every x < 0, then T(0), T(1), ... in whole blocks. Going from the top
/// down, a block reads only itself and cells that are not yet overwritten. Products are not fused, so every processor
/// gives the same bits.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx", "aarch64+sve"))]
pub fn convolve(tail: &mut [f64], jumps: &[Jump]) {
    // SVE's registers have no fixed size, so the compiler uses them only for a loop whose length it cannot see.
    let width = match_target! {
        "aarch64+sve" => std::hint::black_box(BLOCK),
        _ => BLOCK,
    };
    for block in (1..tail.len() / BLOCK).rev() {
        let start = block * BLOCK;
        let mut sums = [0.0; BLOCK];
        for jump in jumps {
            let source = &tail[start.saturating_sub(jump.cells)..][..width];
            for (sum, cell) in sums[..width].iter_mut().zip(source) {
                *sum += jump.probability * cell;
            }
        }
        tail[start..][..BLOCK].copy_from_slice(&sums);
    }
}

/// The instructions that [`convolve`] runs on with this processor.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx", "aarch64+sve"))]
pub fn instruction_set() -> &'static str {
    match_target! {
        "x86_64+avx512f" => "AVX-512",
        "x86_64+avx" => "AVX",
        "x86_64+sse2" => "SSE2",
        "aarch64+sve" => "SVE",
        "aarch64+neon" => "NEON",
        _ => "scalar",
    }
}
