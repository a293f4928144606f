//! Progress bars, Ctrl-C and closed pipes.

use std::io::{Read, Write};
use std::process::Stdio;

use rustix::process::Signal;

use crate::helpers::{Workplace, assert_refusal, genome, signal};
use crate::support::{MIB, TestStore, assert_same, eventually, family, files_under, succeed, text};

#[test]
#[ignore = "needs script"]
fn long_commands_show_rate_and_time_left_on_a_terminal_and_nothing_on_a_pipe() {
    for is_terminal in [true, false] {
        let (store, genomes) = (TestStore::new(), family(1, 2, MIB / 2));
        store.put("a", &genomes[0]);
        store.put("b", &genomes[1]);
        for line in [
            "folcafs compress a",
            "folcafs decompress a.folca -o c",
            "folcafs import a b backing",
            "folcafs export backing out",
            "folcafs fsck backing",
            "rm backing/a.folca; folcafs gc backing",
        ] {
            let on_terminal = format!("script -qec 'stty cols 100 rows 24; {line}' /dev/null");
            let mut command = store.shell(if is_terminal { &on_terminal } else { line });
            let output = succeed(command.env("TERM", "xterm"));
            let shown = text(&output.stdout);
            assert_eq!(shown.contains("/s, ETA"), is_terminal, "{line}: {shown}");
            assert_eq!(text(&output.stderr), "", "{line}");
        }
    }
}

#[test]
fn ctrl_c_leaves_nothing_of_a_compression() {
    let store = TestStore::new();
    // A test run in a shell's background inherits an ignored SIGINT, which `env` undoes.
    let mut command = std::process::Command::new("env");
    command.args(["--default-signal=INT", crate::support::binary(), "compress", "-", "-o"]);
    command.arg(store.backing.join("a.folca"));
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // More than a pipe holds, so the command is at work when this returns.
    child.stdin.as_ref().unwrap().write_all(&genome(2, 2 * MIB)).unwrap();
    signal(&child, Signal::INT);
    assert!(!child.wait().unwrap().success());
    assert_eq!(store.backing.read_dir().unwrap().count(), 0);
}

#[test]
fn ctrl_c_leaves_no_half_file_of_an_export() {
    let store = TestStore::new();
    let bases = genome(3, MIB);
    store.put("0", &bases);
    store.ok("import 0 backing --method plain");
    // Enough work that the signal finds the export in the midst of it.
    for copy in 1..200 {
        std::fs::copy(store.at("backing/0.folca"), store.at(&format!("backing/{copy}.folca")))
            .unwrap();
    }
    let child = store.folcafs("export backing out").stderr(Stdio::piped()).spawn().unwrap();
    eventually("the first file is out", || store.at("out/0").exists());
    signal(&child, Signal::INT);
    assert_refusal(&child.wait_with_output().unwrap(), 1, &["interrupted"]);
    for file in files_under(&store.at("out")) {
        assert_same(&std::fs::read(file).unwrap(), &bases, "an exported file");
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let store = TestStore::new();
    store.put("a", &genome(4, MIB));
    store.ok("compress a --method plain");
    for line in
        ["cat a.folca", "decompress a.folca -o -", "inspect a.folca --poppt", "compress a -o -"]
    {
        let mut command = store.folcafs(line);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), text(&output.stderr).as_str()), (Some(0), ""), "{line}");
    }
}
