//! Running under systemd, from fstab, and as a user who is not root.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::time::Duration;

use rustix::process::Signal;

use crate::helpers::{Workplace, genome, require_root, signal};
use crate::support::{MIB, TestStore, binary, flip_middle_byte, is_mounted, succeed, text};

const UNITS: [&str; 2] = ["systemd/folcafs@.service", "systemd/user/folcafs@.service"];

fn shipped(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

/// Starts a unit's own command line with the example's options, and gives systemd's end of the socket.
fn start_unit(store: &mut TestStore, unit: &str) -> UnixDatagram {
    let _ = fs::remove_file(store.at("notify"));
    if !store.backing.join(".folcafs").exists() {
        store.ok("init backing");
    }
    let socket = UnixDatagram::bind(store.at("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_mins(1))).unwrap();
    let (unit, mut example) = (shipped(unit), shipped("systemd/example.env"));
    if !rustix::process::geteuid().is_root() {
        example = example.replace("-o allow_other", "");
    }
    let line = unit.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
    let mut command =
        store.shell(&format!("{example}\nBACKING=backing MOUNTPOINT=mount\nexec {line}"));
    command.env("NOTIFY_SOCKET", store.at("notify")).env("CACHE_DIRECTORY", store.at("service"));
    store.daemon =
        Some(command.stderr(File::create(store.at("daemon.log")).unwrap()).spawn().unwrap());
    assert_eq!(next_message(&socket), "READY=1");
    socket
}

fn next_message(socket: &UnixDatagram) -> String {
    let mut message = [0; 200];
    let length = socket.recv(&mut message).unwrap();
    text(message[..length].trim_ascii())
}

#[test]
fn a_service_is_ready_once_mounted_and_stores_an_open_file_on_sigterm() {
    for unit in UNITS {
        let (mut store, bases) = (TestStore::new(), genome(1, MIB + MIB / 2));
        let socket = start_unit(&mut store, unit);
        assert!(is_mounted(&store.mountpoint));
        let mut open = File::create(store.path("open.fa")).unwrap();
        open.write_all(&bases).unwrap();
        signal(store.daemon.as_ref().unwrap(), Signal::TERM);
        assert_eq!(next_message(&socket), "STOPPING=1");
        assert!(store.daemon.take().unwrap().wait().unwrap().success(), "{}", store.log());
        assert!(!is_mounted(&store.mountpoint));
        drop(open);
        assert_eq!(store.at("service").read_dir().unwrap().count(), 1, "the dictionary is saved");
        store.assert_sound();
        store.mount(&[]);
        store.assert_holds("open.fa", &bases);
    }
}

#[test]
fn a_restart_after_a_crash_clears_the_dead_mount() {
    let (mut store, bases) = (TestStore::new(), genome(2, MIB / 4));
    start_unit(&mut store, UNITS[0]);
    store.write("a.fa", &bases);
    store.kill();
    start_unit(&mut store, UNITS[0]);
    store.assert_holds("a.fa", &bases);
    store.unmount();
    assert!(!is_mounted(&store.mountpoint));
}

#[test]
fn the_scrub_unit_mends_the_mounted_store() {
    for unit in UNITS {
        let mut store = TestStore::new();
        store.put("a.fa", &genome(2, MIB / 4));
        store.ok("import a.fa backing");
        flip_middle_byte(&store.at("backing/a.fa.folca"));
        start_unit(&mut store, unit);
        let scrub = shipped(&unit.replace("folcafs@", "folcafs-scrub@"));
        let line = scrub.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
        let said = text(&succeed(&mut store.shell(&format!("MOUNTPOINT=mount\n{line}"))).stdout);
        assert!(said.ends_with("1 repairs, all whole\n"), "{said}");
        store.unmount();
    }
}

#[test]
fn the_backup_unit_copies_the_mounted_store() {
    for unit in UNITS {
        let mut store = TestStore::new();
        start_unit(&mut store, unit);
        let text = genome(2, MIB / 4);
        store.write("a.fa", &text);
        let backup = shipped(&unit.replace("folcafs@", "folcafs-backup@"));
        let line = backup.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
        let example = shipped("systemd/example.env");
        let script = format!("{example}\nMOUNTPOINT=mount BACKUP=copy\n{line}\n{line}");
        succeed(&mut store.shell(&script));
        store.unmount();
        assert!(store.ok("restore copy --file a.fa -") == text);
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_no_fault_in_the_units() {
    let store = TestStore::new();
    for (unit, scope) in UNITS.into_iter().zip(["--system", "--user"]) {
        for name in
            ["@.service", "-scrub@.service", "-scrub@.timer", "-backup@.service", "-backup@.timer"]
        {
            let name = &format!("folcafs{name}");
            // It looks for the program, which is not installed.
            let unit = shipped(&unit.replace("folcafs@.service", name));
            store.put(
                name,
                unit.replace("ExecStart=folcafs", &format!("ExecStart={}", binary())).as_bytes(),
            );
        }
        let units = "./folcafs@lab.service ./folcafs-{scrub,backup}@lab.{service,timer}";
        let mut verify = store.shell(&format!("systemd-analyze {scope} --man=no verify {units}"));
        let said = text(&succeed(verify.env("XDG_RUNTIME_DIR", &store.cache)).stderr);
        assert!(
            !["folcafs@", "-scrub@", "-backup@"].iter().any(|unit| said.contains(unit)),
            "{said}"
        );
    }
}

/// Runs a script as root in namespaces that end with it, with the binary installed for all users.
fn run_on_own_machine(store: &TestStore, script: &str) {
    store.put("a.fa", &genome(3, MIB / 4));
    store.put("script", script.as_bytes());
    let setup = "mount -t tmpfs none /run && mount -t tmpfs none /usr/local/bin \
                 && install \"$BINARY\" /usr/local/bin/ && PATH=/usr/local/bin:$PATH bash -eux script";
    let line = format!("unshare --mount --pid --fork --mount-proc sh -c '{setup}'");
    succeed(store.shell(&line).env("BINARY", binary()));
}

#[test]
#[ignore = "needs root, mount.fuse3 and unshare"]
fn fstab_mounts_and_each_flag_has_an_option() {
    require_root();
    let script = r#"
        options=noauto,nofail,_netdev,x-systemd.requires=a.mount,allow_other,noexec,memory=256M
        options=$options,threads=1,share=none,cache_dir=$PWD/own,method=freq,rules=5000,vacancy=2,restart=64K
        echo "$PWD/backing $PWD/mount fuse.folcafs $options 0 0" >fstab
        mount --fstab fstab "$PWD/mount"
        grep "$PWD/backing $PWD/mount fuse.folcafs rw,noexec.*allow_other" /proc/self/mounts
        cp a.fa mount/
        umount mount
        mount -t fuse.folcafs "$PWD/backing" mount -o method=lossy,interval=9K,cache-dir="$PWD/own"
        cp a.fa mount/b.fa
        folcafs unmount mount
        mount -t fuse.folcafs "$PWD/backing" mount -o ro,cache-dir="$PWD/own"
        cmp a.fa mount/a.fa
        test ! -w mount/a.fa
        test ! -s backing/.folcafs/lock
        umount mount
    "#;
    let store = TestStore::new();
    run_on_own_machine(&store, script);
    let description = text(&store.ok("inspect backing/a.fa.folca"));
    assert!(
        description.contains("freq (rules 5000, vacancy 2%)\nsegment size: 65536"),
        "{description}"
    );
    assert!(text(&store.ok("inspect backing/b.fa.folca")).contains("lossy (interval 9216)"));
    assert!(store.at("own/folcafs.log").exists());
}

#[test]
#[ignore = "needs root, setpriv and unshare"]
fn a_user_mounts_through_fusermount3_and_moves_data_in_and_out() {
    require_root();
    // The machine's own device may be closed to users, so this namespace gets one of the usual mode.
    let script = r#"
        mkdir devices
        mount -t tmpfs none devices
        mknod -m 666 devices/fuse c 10 229
        mount --bind devices/fuse /dev/fuse
        mkdir -p lab/closed out
        cp a.fa lab/closed/
        echo secret >lab/unreadable
        chmod 0 lab/unreadable
        chmod -R a-w lab/closed
        chown -R 65534:65534 backing mount cache lab out
        user() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
        user folcafs import lab backing 2>said || test $? = 1
        grep 'lab/unreadable: Permission denied' said
        chmod 400 lab/unreadable
        user folcafs import lab backing
        user folcafs mount backing mount
        grep "$PWD/mount fuse.folcafs .*user_id=65534" /proc/self/mounts
        user cp a.fa mount/
        user cmp a.fa mount/lab/closed/a.fa
        user folcafs stats mount
        user folcafs unmount mount
        test "$(grep -c "$PWD/mount" /proc/self/mounts)" = 0
        user folcafs export backing out
        cmp a.fa out/a.fa
        diff -r lab out/lab
    "#;
    run_on_own_machine(&TestStore::new(), script);
}
