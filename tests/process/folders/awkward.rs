//! Folders that are missing, empty, foreign, in use or read-only.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;

use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};

use super::*;

#[test]
fn what_is_no_data_folder_is_refused_by_name_and_left_alone() {
    let site = Site::new();
    ["empty", "foreign", "newer"].into_iter().for_each(|name| fs::create_dir(site.path(name)).unwrap());
    site.write("foreign/segment-1.log", "somebody else's");
    site.write("newer/identity", "dialbook data folder\nformat 2\n");
    site.write("file", "text");
    let before = paths_in(&site.path(""));
    for (name, cause) in [
        ("missing", "No such file"),
        ("file", "Not a directory"),
        ("empty", "neither a data folder nor a backup"),
        ("foreign", "neither a data folder nor a backup"),
        ("newer", "use a newer one"),
    ] {
        let (from, new) = (site.path(name), site.path("new"));
        for outcome in [verify(&from), salvage(&from, &new), restore(&from, &new, &[])] {
            outcome.exited_with(2).blames(&[from.to_str().unwrap(), cause]);
        }
    }
    assert_eq!(paths_in(&site.path("")), before);
}

#[test]
fn a_folder_in_use_is_not_read() {
    let site = Site::new();
    let server = site.start(1);
    verify(&site.data()).exited_with(2).blames(&["in use", "backup"]);
    restore(&site.data(), &site.path("new"), &[]).exited_with(2).blames(&["in use"]);
    enter(&server, 0..1);
}

#[test]
fn nothing_is_ever_overwritten() {
    let (source, stopped, running) = (crashed_site(), crashed_site(), Site::new());
    let server = running.start(1);
    fs::create_dir(source.path("foreign")).unwrap();
    source.write("foreign/.hidden", "kept");
    let before = [source.data(), stopped.data(), source.path("foreign")].map(|path| (contents(&path), path));
    for (to, cause) in [
        (stopped.data(), "not empty"),
        (source.path("foreign"), "not empty"),
        (running.data(), "in use"),
        (source.data(), "never overwritten"),
        (source.write("file", "kept"), "is a file"),
        (source.path("file/below"), "cannot make"),
    ] {
        for outcome in [restore(&source.data(), &to, &[]), salvage(&source.data(), &to), back_up(&server, &to)] {
            outcome.exited_with(2).blames(&[to.to_str().unwrap(), cause]);
        }
    }
    assert!(before.iter().all(|(before, path)| contents(path) == *before));
    assert_eq!(fs::read(source.path("file")).unwrap(), b"kept");
}

#[test]
fn a_fresh_volume_a_link_and_names_as_people_type_them_are_taken() {
    let source = crashed_site();
    let volume = Site::new();
    fs::create_dir_all(volume.path("mounted/lost+found")).unwrap();
    symlink("mounted", volume.data()).unwrap();
    restore(&source.data(), &volume.data(), &[]).exited_with(0);
    assert_holds(&volume, 15);

    for name in ["plain", "slash/", "./dot/.", "2031-06-20 09.00 Þ", "a/b/../c"] {
        let mut command = dialbook();
        run(command.current_dir(source.path("")).args(["restore", "--data", name, "data/"])).exited_with(0);
        assert_says(&verify(&source.path(name)).exited_with(0), &["sound at level 15"]);
    }
}

#[test]
fn a_read_only_folder_can_be_read_and_is_refused_as_a_destination() {
    let site = crashed_site();
    fs::create_dir(site.path("locked")).unwrap();
    let set_mode = |path: &Path, mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    paths_in(&site.data()).iter().for_each(|file| set_mode(file, 0o444));
    [site.data(), site.path("locked")].iter().for_each(|folder| set_mode(folder, 0o555));
    thread::scope(|scope| {
        scope.spawn(|| {
            // Makes permissions count for this thread's children, even as root. Others have nothing to drop.
            _ = remove_capability_from_bounding_set(CapabilitySet::DAC_OVERRIDE);
            verify(&site.data()).exited_with(0);
            assert_holds(&restored(&site.data(), &[]), 15);
            for to in ["locked", "locked/new"] {
                restore(&site.data(), &site.path(to), &[]).exited_with(2).blames(&["locked", "Permission denied"]);
            }
        });
    });
    set_mode(&site.data(), 0o755);
}

#[test]
fn a_folder_under_a_segments_name_is_a_fault() {
    let site = crashed_site();
    fs::create_dir(site.data().join(segment(4))).unwrap();
    assert_says(&verify(&site.data()).exited_with(1), &[&segment(4), "not a regular file", "levels 0 to 15"]);
}
