//! Restoring, to the last level or an earlier one.

use super::*;

#[test]
fn every_kept_level_is_restored_from_a_backup_and_from_a_folder() {
    let site = crashed_site();
    back_up(&site.start(2), &site.path("backup")).exited_with(0);
    for from in [site.data(), site.path("backup")] {
        let before = contents(&from);
        for level in [0, 1, 5, 7, 10, 14, 15] {
            assert_holds(&restored(&from, &["--to-level", &level.to_string()]), level);
        }
        assert!(contents(&from) == before, "the source is left as it was");
    }
}

#[test]
fn a_level_inside_a_flush_is_restored_exactly() {
    let site = Site::new();
    let server = site.start(1);
    server.client().all_ok(&Vec::from_iter((0..500).map(|n| format!("ent_sub(dn {})", dn(n)))));
    back_up(&server, &site.path("backup")).exited_with(0);
    let log_bytes: usize = contents(&site.path("backup")).values().map(Vec::len).sum();
    assert!(log_bytes < 250 * BLOCK_BYTES, "pipelined writes share frames");
    (249..=251)
        .for_each(|level| assert_holds(&restored(&site.path("backup"), &["--to-level", &level.to_string()]), level));
}

#[test]
fn a_bulk_change_is_undone_and_the_new_folder_takes_writes() {
    let site = crashed_site();
    let server = site.start(2);
    let mistake = Vec::from_iter((0..15).map(|n| format!("dlt_sub(dn {})\n", dn(n)))).concat();
    server.import(&site.write("mistake.pdbi", mistake), &[]).0.exited_with(0);
    server.stop();

    let undone = restored(&site.data(), &["--to-level", "15"]);
    assert_eq!(fs::read(undone.data().join("identity")).unwrap(), fs::read(site.data().join("identity")).unwrap());
    enter(&undone.start(2), 15..17);
    assert_says(&verify(&undone.data()).exited_with(0), &["levels 15 to 17 can be restored"]);
    assert_holds(&undone, 17);
}

#[test]
fn a_level_out_of_reach_is_refused_with_those_in_reach() {
    let site = crashed_site();
    site.start(1).stop();
    for level in ["9", "16", &u64::MAX.to_string()] {
        // The checkpoints are at 10 and 15, and the log before 5 is gone.
        let outcome = restore(&site.data(), &site.path("new"), &["--to-level", level]).exited_with(2);
        outcome.blames(&[&format!("level {level} is out of reach"), "levels 10 to 15 can be restored"]);
        assert!(!site.path("new").exists());
    }
}

#[test]
fn other_users_can_read_neither_the_data_nor_a_backup_nor_what_is_restored() {
    use std::os::unix::fs::PermissionsExt;

    let with_its_files = |folder: &Path| [paths_in(folder), vec![folder.to_owned()]].concat();
    let assert_private = |folder: &Path| {
        for path in with_its_files(folder) {
            assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o007, 0, "{}", path.display());
        }
    };
    let open_to_all = |folder: &Path| {
        with_its_files(folder)
            .iter()
            .for_each(|path| fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap());
    };
    let site = crashed_site();
    assert_private(&site.data());

    // As an earlier release left it.
    open_to_all(&site.data());
    let server = site.start(2);
    assert_private(&site.data());

    fs::create_dir(site.path("empty")).unwrap();
    open_to_all(&site.path("empty"));
    for backup in [site.path("new"), site.path("empty")] {
        back_up(&server, &backup).exited_with(0);
        assert_private(&backup);
        assert_private(&restored(&backup, &[]).data());
    }

    open_to_all(&site.path("new"));
    back_up(&server, &site.path("new")).blames(&["not empty"]);
    assert_eq!(
        fs::metadata(site.path("new")).unwrap().permissions().mode() & 0o777,
        0o755,
        "a refusal changes nothing"
    );
}
