use std::process::ExitCode;

/// A run touches hundreds of megabytes once, and this allocator maps them in huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    hourbill::cli::main()
}
