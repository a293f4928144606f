//! The kernel's other customers: file servers, containers, and systems of ten years ago.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};
use rustix::process::Signal;

use crate::support::{
    TestStore, Workplace, assert_refusal, eventually, is_mounted, require_root, signal, succeed,
};
use crate::tools::{NOBODY, has_own_mounts, relatives, store_of_nobody};

fn is_linux_at_least(wanted: [u32; 2]) -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let numbers = release.split(|letter: char| !letter.is_ascii_digit());
    numbers.take(2).map(|number| number.parse::<u32>().unwrap()).ge(wanted)
}

fn handle_of(path: &Path, flags: i32) -> Result<[u32; 34], Errno> {
    let path = CString::new(path.as_os_str().as_bytes()).unwrap();
    let mut handle = [0u32; 34];
    handle[0] = 128;
    let mut mount = 0i32;
    // SAFETY: the handle says how much room it has, and all three outlive the call.
    let result = unsafe {
        let call = libc::SYS_name_to_handle_at;
        libc::syscall(call, libc::AT_FDCWD, path.as_ptr(), &raw mut handle, &raw mut mount, flags)
    };
    if result != 0 {
        return Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap());
    }
    Ok(handle)
}

#[test]
fn no_handle_is_given_to_a_file_server_and_none_stands_for_two_files() {
    /// Asks for a handle that only identifies its file.
    const AT_HANDLE_FID: i32 = 0x200;
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"first");
    let can_refuse = is_linux_at_least([6, 9]);
    assert_eq!(handle_of(&store.path("file"), 0).err(), can_refuse.then_some(Errno::OPNOTSUPP));

    let flags = if can_refuse { AT_HANDLE_FID } else { 0 };
    let first = handle_of(&store.path("file"), flags).unwrap();
    store.write("other", b"second");
    store.unmount();
    // Another file gets the inode number of the first.
    fs::copy(store.backing.join("other.folca"), store.backing.join("file.folca")).unwrap();
    store.mount(&[]);
    assert_ne!(handle_of(&store.path("file"), flags).unwrap(), first);
}

#[test]
#[ignore = "needs root"]
fn bind_mounts_stay_while_the_kernel_is_made_to_forget() {
    const FILES: usize = 12_000;
    require_root();
    if !has_own_mounts() {
        return;
    }
    let mut store = TestStore::new();
    succeed(
        store
            .shell("cd \"$0\"; seq -f %g.folca $1 | xargs mkfifo")
            .arg(&store.backing)
            .arg(FILES.to_string()),
    );
    let mut mount = store.mount_command(&["--memory", "64M"]);
    mount.env("FOLCAFS_LOG", "fuser=debug");
    store.start(mount);
    store.put("corrected", b"corrected");
    let names: Vec<_> = (0..40).map(|index| format!("{index}.fa")).collect();
    for name in &names {
        store.write(name, b"old");
        rustix::mount::mount_bind(store.at("corrected"), store.path(name)).unwrap();
    }
    succeed(&mut store.shell("ls -lU mount >/dev/null"));
    if is_linux_at_least([6, 18]) {
        eventually("the kernel forgets", || store.log().contains("FORGET"));
    }
    for name in &names {
        store.assert_holds(name, b"corrected");
        rustix::mount::unmount(store.path(name), UnmountFlags::empty()).unwrap();
    }
}

/// Makes each system call that came after Linux 3.10 fail as it does there.
#[cfg(target_arch = "x86_64")]
fn as_on_linux_3_10(command: &mut Command) -> &mut Command {
    let step = |code: u32, k: u32, jt, jf| libc::sock_filter { code: code as u16, jt, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JGT, libc::SYS_finit_module as u32, 0, 1),
        step(libc::BPF_RET, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32, 0, 0),
        step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0, 0),
    ];
    let install = move || {
        let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        // SAFETY: the kernel copies the program, which outlives the call.
        match unsafe {
            libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program)
        } {
            0 => Ok(()),
            _ => Err(std::io::Error::last_os_error()),
        }
    };
    // SAFETY: it makes one system call, and allocates nothing.
    unsafe { command.pre_exec(install) }
}

#[test]
#[cfg(target_arch = "x86_64")]
#[ignore = "needs root"]
fn the_commands_work_with_the_system_calls_of_linux_3_10() {
    require_root();
    let mut store = TestStore::new();
    let [first, second] = relatives();
    store.put("in/first.fa", &first);
    store.put("second.fa", &second);
    succeed(as_on_linux_3_10(store.shell("folcafs import in \"$0\"").arg(&store.backing)));
    let mut mount = store.mount_command(&[]);
    as_on_linux_3_10(&mut mount);
    store.start(mount);
    let script = "cp second.fa mount/new; mv mount/new mount/second.fa; rm mount/in/first.fa
        folcafs gc mount; folcafs fsck mount; folcafs scrub mount; folcafs stats mount
        folcafs locate -p ACGTAC mount; folcafs backup mount copy; folcafs unmount mount
        folcafs export copy out; cmp out/second.fa second.fa
        folcafs compress second.fa -o alone.folca; folcafs cat alone.folca | cmp - second.fa";
    succeed(as_on_linux_3_10(&mut store.shell(script)));
    assert_eq!(store.exit_code(), 0, "{}", store.log());
}

#[test]
fn an_older_kernel_is_refused_by_name() {
    let store = TestStore::new();
    let output = store.shell("setarch --uname-2.6 folcafs mount backing mount").output().unwrap();
    assert_refusal(&output, 1, &["needs Linux 3.10", "this kernel is 2.6."]);
}

#[test]
#[ignore = "needs root"]
fn a_user_mounts_and_unmounts_where_the_helper_is_named_fusermount() {
    require_root();
    if !has_own_mounts() {
        return;
    }
    let store = store_of_nobody();
    let script = "mkdir bin; helper=$(command -v fusermount3); cp -p $helper bin/fusermount
        mount --bind /dev/null $helper";
    succeed(&mut store.shell(script));
    let as_nobody = |subcommand: &str| {
        let mut command = Command::new(store.at("folcafs"));
        command.uid(NOBODY).gid(NOBODY).arg(subcommand);
        command.env("PATH", store.at("bin")).env("XDG_CACHE_HOME", &store.cache);
        command
    };
    succeed(as_nobody("mount").args([&store.backing, &store.mountpoint]));
    assert!(is_mounted(&store.mountpoint));
    succeed(as_nobody("unmount").arg(&store.mountpoint));
    assert!(!is_mounted(&store.mountpoint));
}

/// Mounts as Apptainer's `--fusemount` does, and leaves the serving to the daemon.
fn mount_through_descriptor(store: &mut TestStore) {
    let device = File::options().read(true).write(true).open("/dev/fuse").unwrap();
    let options = format!("fd={},rootmode=40000,user_id=0,group_id=0", device.as_raw_fd());
    let options = CString::new(options).unwrap();
    rustix::mount::mount("fuse", &store.mountpoint, "fuse", MountFlags::NOSUID, &*options).unwrap();
    let mut command = store.shell("exec folcafs mount \"$0\" /dev/fd/3 -f 3<&0 </dev/null");
    command.arg(&store.backing).stdin(Stdio::from(device));
    let serves = store.try_start(command, |command| {
        let daemon = command.spawn().unwrap();
        // While this copy is open, the mount would wait for a daemon that has failed.
        command.stdin(Stdio::null());
        daemon
    });
    assert!(serves, "{}", store.log());
}

#[test]
#[ignore = "needs root"]
fn a_mount_that_another_has_made_is_served_through_its_descriptor() {
    require_root();
    let mut store = TestStore::new();
    let unmount = |store: &TestStore| {
        let unmount = || rustix::mount::unmount(&store.mountpoint, UnmountFlags::empty());
        eventually("the mount is not in use", || unmount().is_ok());
    };
    let [first, second] = relatives();
    mount_through_descriptor(&mut store);
    store.write("first", &first);
    unmount(&store);
    assert_eq!(store.exit_code(), 0, "{}", store.log());

    mount_through_descriptor(&mut store);
    let mut open = File::create(store.path("second")).unwrap();
    std::io::Write::write_all(&mut open, &second).unwrap();
    signal(store.daemon.as_ref().unwrap(), Signal::TERM);
    assert_eq!(store.exit_code(), 0, "{}", store.log());
    drop(open);
    unmount(&store);

    store.mount(&[]);
    store.assert_holds("first", &first);
    store.assert_holds("second", &second);
}

#[test]
fn a_descriptor_that_is_no_fuse_mount_is_refused_before_a_store_is_made() {
    let store = TestStore::new();
    for (redirection, cause) in
        [("", "not open"), ("7</dev/null", "not /dev/fuse"), ("7<>/dev/fuse", "not mounted")]
    {
        let script = format!("folcafs mount \"$0\" /dev/fd/7 {redirection}");
        let output = store.shell(&script).arg(&store.backing).output().unwrap();
        assert_refusal(&output, 1, &["/dev/fd/7", cause]);
        assert!(!store.backing.join(".folcafs").exists());
    }
}
