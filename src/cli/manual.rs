//! Makes the pages and completions in `man/` from the clap definitions, and checks that they are
//! current. `FOLCAFS_WRITE_MANUAL=1 cargo test --lib manual` writes them afresh.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;

/// What the pages call "the paper".
const PAPER: &str =
    "The paper is Maruyama and Tabei, \\fIFully Online Grammar Compression in Constant Space\\fR.";

fn escaped(line: &str) -> String {
    format!("\\&{}", line.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq"))
}

fn paragraphs(command: &Command) -> Vec<String> {
    let text = command.get_after_long_help().map(ToString::to_string).unwrap_or_default();
    text.trim_end().split("\n\n").map(str::to_owned).collect()
}

/// A paragraph whose first line ends in a colon is a section, and is set as it is written.
fn section(paragraph: &str) -> Option<(&str, &str)> {
    paragraph.split_once('\n').and_then(|(first, rest)| Some((first.strip_suffix(':')?, rest)))
}

fn page(command: &Command, top: &Command) -> io::Result<Vec<u8>> {
    let man = Man::new(command.clone()).source("folcafs").manual("folcafs");
    let mut out = Vec::new();
    let mut paragraphs = paragraphs(command);
    let is_top = command.has_subcommands();
    if !is_top {
        let common = self::paragraphs(top).into_iter();
        paragraphs.extend(common.filter(|paragraph| paragraph.starts_with("Exit codes:")));
    }
    man.render_title(&mut out)?;
    man.render_name_section(&mut out)?;
    man.render_synopsis_section(&mut out)?;
    man.render_description_section(&mut out)?;
    for prose in paragraphs.iter().filter(|paragraph| section(paragraph).is_none()) {
        writeln!(out, ".PP")?;
        prose.lines().try_for_each(|line| writeln!(out, "{}", escaped(line)))?;
    }
    man.render_options_section(&mut out)?;
    if is_top {
        man.render_subcommands_section(&mut out)?;
    }
    for (title, body) in paragraphs.iter().filter_map(|paragraph| section(paragraph)) {
        writeln!(out, ".SH \"{}\"\n.nf", title.to_uppercase())?;
        body.lines().try_for_each(|line| writeln!(out, "{}", escaped(line.trim_start())))?;
        writeln!(out, ".fi")?;
    }
    writeln!(
        out,
        ".SH \"SEE ALSO\"\n.BR {}",
        if is_top { "fusermount3 (1)" } else { "folcafs (1)" }
    )?;
    if String::from_utf8_lossy(&out).contains(" paper") {
        writeln!(out, ".PP\n{PAPER}")?;
    }
    Ok(without_repeated_preamble(&String::from_utf8_lossy(&out)).into_bytes())
}

/// Each section that is rendered by itself defines the apostrophe again.
fn without_repeated_preamble(page: &str) -> String {
    let (preamble, rest) = page.split_at(page.find(".TH").unwrap());
    format!("{preamble}{}", rest.replace(preamble, ""))
}

/// Each file by its path within `man/`.
fn generated() -> BTreeMap<PathBuf, Vec<u8>> {
    let mut top = Cli::command().disable_help_subcommand(true);
    top.build();
    let mut files = BTreeMap::new();
    for command in top.get_subcommands().chain([&top]) {
        let name = command.get_display_name().unwrap_or(command.get_name());
        files.insert(format!("{name}.1").into(), page(command, &top).unwrap());
    }
    for (shell, name) in
        [(Shell::Bash, "folcafs.bash"), (Shell::Zsh, "_folcafs"), (Shell::Fish, "folcafs.fish")]
    {
        let script = files.entry(Path::new("completions").join(name)).or_default();
        clap_complete::generate(shell, &mut Cli::command(), "folcafs", script);
    }
    files
}

#[test]
fn the_manual_and_the_completions_are_current() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("man");
    let files = generated();
    for (name, content) in &files {
        let path = directory.join(name);
        if std::env::var_os("FOLCAFS_WRITE_MANUAL").is_some() {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&path, content).unwrap();
        }
        assert!(
            fs::read(&path).is_ok_and(|found| found == *content),
            "{} is out of date; run FOLCAFS_WRITE_MANUAL=1 cargo test --lib manual",
            path.display()
        );
    }
    for entry in fs::read_dir(&directory).unwrap() {
        let name = PathBuf::from(entry.unwrap().file_name());
        let is_known = files.keys().any(|known| known.starts_with(&name));
        assert!(is_known, "man/{} belongs to no subcommand", name.display());
    }
}

#[test]
fn every_page_has_examples_and_exit_codes_and_names_what_it_cites() {
    for (name, content) in generated().iter().filter(|(name, _)| !name.starts_with("completions")) {
        let page = String::from_utf8_lossy(content);
        assert_eq!(page.contains(" paper"), page.contains("Maruyama"), "{}", name.display());
        for title in [".SH \"EXAMPLES\"", ".SH \"EXIT CODES\""] {
            assert!(page.contains(title), "{} lacks {title}", name.display());
        }
    }
}
