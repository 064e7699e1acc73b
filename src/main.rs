//! The `nicecube` command.

use mimalloc::MiMalloc;

/// Actors allocate for every message, often on one thread what another frees.
#[global_allocator]
static ALLOCATOR: MiMalloc = MiMalloc;

/// The allocator now and then visits a thread's whole heap, so at a fixed rate that cost grows with the
/// square of the peers. At mimalloc's own 10,000, it took a tenth of a sample of a million.
const SLOW_ALLOCATIONS_BETWEEN_SWEEPS: std::ffi::c_long = 200_000;

fn main() -> std::process::ExitCode {
    mimalloc::option_set(mimalloc::sys::mi_option_generic_collect, SLOW_ALLOCATIONS_BETWEEN_SWEEPS);
    nicecube::command(&nicecube::Catalogue::default())
}
