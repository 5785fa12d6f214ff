//! The `namefwd` command.

fn main() -> std::process::ExitCode {
    namefwd::main()
}
