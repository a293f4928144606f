//! The commands on single files take a file by any of its paths.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use crate::support::{
    TestStore, Workplace, assert_refusal, assert_same, binary, family, gzipped, require_root,
    succeed, text,
};

#[test]
fn a_file_is_read_by_its_path_in_a_store_a_mount_or_a_pack() {
    let store = TestStore::mounted(&[]);
    let genomes = family(1, 2, 300_000);
    fs::create_dir(store.path("deep.folca")).unwrap();
    store.write("a.fa", &genomes[0]);
    store.write("deep.folca/b.fa", &genomes[1]);
    store.put("b.fa", &genomes[1]);
    store.ok("pack mount/. -o all.folcapack");
    let regions = store.ok("faidx b.fa genome1:200000-200100");
    let paths = [
        "backing/deep.folca.folca-dir/b.fa.folca",
        "mount/deep.folca/b.fa",
        "all.folcapack/deep.folca/b.fa",
    ];
    for path in paths {
        assert_same(&store.ok(&format!("cat {path}")), &genomes[1], path);
        assert_same(&store.ok(&format!("decompress {path} -o -")), &genomes[1], path);
        assert_eq!(store.ok(&format!("faidx {path} genome1:200000-200100")), regions, "{path}");
        let described = text(&store.ok(&format!("inspect {path}")));
        assert!(
            described.contains(&format!("logical bytes: {}\n", genomes[1].len())),
            "{described}"
        );
        assert!(described.contains("segments: 1\n  text 0.."), "{described}");
        assert_eq!(folcafs::Reader::open(store.at(path)).unwrap().size(), genomes[1].len() as u64);
    }
    store.ok("decompress all.folcapack/a.fa");
    assert_same(&store.get("a.fa"), &genomes[0], "the default output");
    store.refuses("decompress mount/a.fa", 1, &["a.fa", "exists already"]);
    store.refuses("cat all.folcapack", 2, &["PACK/dir/file"]);
    store.refuses("cat all.folcapack/deep.folca", 1, &["Is a directory"]);
    store.refuses("cat all.folcapack/c.fa", 1, &["all.folcapack/c.fa", "No such file"]);
    let mut onto_itself = store.shell("folcafs cat mount/a.fa >> mount/a.fa");
    assert_refusal(&onto_itself.output().unwrap(), 2, &["the output is the input"]);
}

#[test]
fn cat_joins_its_files_and_goes_on_after_one_that_fails() {
    let store = TestStore::new();
    store.put("plain/a", b"first\n");
    store.put("plain/b.gz", &gzipped(&["gzip"], b"second\n"));
    store.ok("import plain/. backing");
    let mut command =
        store.folcafs("cat -d backing/a.folca plain/a backing/b.gz.folca backing/a.folca");
    let output = command.output().unwrap();
    assert_eq!(text(&output.stdout), "first\nsecond\nfirst\n");
    assert_refusal(&output, 1, &["plain/a", ".folca"]);
}

#[test]
fn a_folca_file_that_lies_in_a_mount_stands_for_its_text() {
    let store = TestStore::mounted(&[]);
    store.put("a", b">a\nACGT\n");
    store.ok("compress a -o mount/any-name");
    assert_eq!(store.ok("cat mount/any-name"), b">a\nACGT\n");
}

#[test]
fn text_that_is_not_stored_yet_is_read_through_the_mount() {
    let store = TestStore::mounted(&[]);
    store.write("open", b">a\nACGT\n");
    let mut writer = File::options().append(true).open(store.path("open")).unwrap();
    // A child's exec would close its copy of the descriptor, and so store the text.
    let mut child = store.shell("read; exec folcafs cat mount/open");
    let mut child = child.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(writer, ">b\nGG").unwrap();
    writeln!(child.stdin.take().unwrap()).unwrap();
    assert_eq!(text(&child.wait_with_output().unwrap().stdout), ">a\nACGT\n>b\nGG\n");
}

#[test]
#[ignore = "needs root"]
fn a_user_who_cannot_enter_the_backing_directory_reads_what_the_mount_allows() {
    require_root();
    let store = TestStore::mounted(&["-o", "allow_other"]);
    let genomes = family(1, 2, 300_000);
    store.write("secret", &genomes[0]);
    store.write("public", &genomes[1]);
    store.write("packed", &gzipped(&["gzip", "-1"], &genomes[1]));
    fs::set_permissions(store.path("secret"), Permissions::from_mode(0o600)).unwrap();
    // The build directory may be closed to that user.
    succeed(Command::new("cp").arg(binary()).arg(store.at("folcafs")));
    let as_nobody = |arguments: &str| {
        let mut command = Command::new(store.at("folcafs"));
        command.args(arguments.split(' ')).current_dir(store.top.path()).uid(65534).gid(65534);
        command
    };
    assert_refusal(&as_nobody("cat backing/public.folca").output().unwrap(), 1, &["denied"]);
    for arguments in [
        "cat mount/public",
        "cat --decompress mount/packed",
        "decompress mount/public -o -",
        "faidx mount/public",
        "faidx mount/packed genome1:1000-2000",
    ] {
        assert_same(&succeed(&mut as_nobody(arguments)).stdout, &store.ok(arguments), arguments);
    }
    let sizes = text(&succeed(&mut as_nobody("inspect mount/public")).stdout);
    assert!(sizes.contains("stored") && text(&store.ok("inspect mount/public")).contains(&sizes));
    for command in ["cat", "inspect", "faidx"] {
        let output = as_nobody(&format!("{command} mount/secret")).output().unwrap();
        assert_refusal(&output, 1, &["mount/secret", "denied"]);
    }
}
