//! The `nicecube` command.

use mimalloc::MiMalloc;
use mimalloc_sys::{c_long, mi_option_t};

/// Actors allocate for every message, often on one thread what another frees.
#[global_allocator]
static ALLOCATOR: MiMalloc = MiMalloc;

/// A sweep visits a thread's whole heap, so at a fixed rate its cost grows with the square of the
/// peers. At mimalloc's own 10,000, it took a tenth of a sample of a million.
const SLOW_ALLOCATIONS_BETWEEN_SWEEPS: c_long = 200_000;

fn main() -> std::process::ExitCode {
    // SAFETY: there is no other thread yet, and this option changes no contract of an allocation.
    #[expect(unsafe_code)]
    unsafe {
        MiMalloc::option_set_default(
            mi_option_t::mi_option_generic_collect,
            SLOW_ALLOCATIONS_BETWEEN_SWEEPS,
        );
    }
    nicecube::command(&nicecube::Catalogue::default())
}
