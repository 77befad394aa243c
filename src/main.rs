//! The `unclip` command.

fn main() -> std::process::ExitCode {
    unclip::cli::main()
}
