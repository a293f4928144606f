//! The `folcafs` command.

fn main() -> std::process::ExitCode {
    folcafs::run_command_line()
}
