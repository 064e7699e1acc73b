//! The `nicecube` command.

/// Actors allocate for every message, often on one thread what another frees.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    nicecube::command(&nicecube::Catalogue::default())
}
