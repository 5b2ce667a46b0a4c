//! What a start, `verify`, `restore` and salvage make of damaged files.

use super::*;

/// Where the frame of a segment's `n`th record starts, counting from 1. A seal comes before them.
fn frame(n: usize) -> usize {
    n * BLOCK_BYTES
}

fn damaged_at(name: &str, offset: usize) -> String {
    format!("{name} is damaged at offset {offset}:")
}

/// Checks that `verify` finds the fault and changes nothing, and that salvage gets to `level`.
#[track_caller]
fn assert_salvages(folder: &Path, fault: &str, level: usize, lost: &str) {
    let (before, new) = (contents(folder), Site::new());
    assert_says(&verify(folder).exited_with(1), &[fault, "has 1 fault;"]);
    let outcome = salvage(folder, &new.data()).exited_with(1);
    assert_says(&outcome, &[&format!("salvaged level {level} to"), &format!("lost: {lost}\n")]);
    assert!(contents(folder) == before, "the folder is left as it was");
    verify(&new.data()).exited_with(0);
    assert_holds(&new, level);
}

#[test]
fn a_start_falls_back_from_a_damaged_checkpoint_to_the_one_before() {
    let harms: [fn(&mut Vec<u8>); 3] = [|it| it[40] ^= 1, |it| it.truncate(it.len() - 1), Vec::clear];
    for harm in harms {
        let site = crashed_site();
        // This prunes the first segment, so that the log alone would not do.
        site.start(2).stop();
        enter(&site.start(2), 15..18);
        assert!(!site.data().join(segment(1)).exists());
        edit(&site.data().join(checkpoint(15)), harm);
        assert_salvages(&site.data(), &format!("{} is damaged at offset", checkpoint(15)), 18, "nothing");

        let log = site.start(2).log();
        assert!(log.contains(&format!("{} is damaged", checkpoint(15))), "{log}");
        assert!(site.data().join(checkpoint(15) + ".damaged").exists());
        assert_holds(&site, 18);
        verify(&site.data()).exited_with(0);
    }
}

#[test]
fn with_both_checkpoints_damaged_and_the_old_log_gone_nothing_is_made_up() {
    let site = crashed_site();
    site.start(2).stop();
    [10, 15].into_iter().for_each(|level| flip_bit(&site.data().join(checkpoint(level)), 40));
    assert!(run(&mut site.serve(1)).exited_with(1).stderr.contains(&damaged_at(&checkpoint(15), 0)));
    let outcome = salvage(&site.data(), &site.path("new")).exited_with(2);
    assert_says(&outcome, &["has 2 faults; no level can be restored"]);
    outcome.blames(&["nothing", "can be salvaged"]);
    assert!(!site.path("new").exists());
}

#[test]
fn damage_in_the_newest_log_costs_the_levels_from_there_on() {
    for within in [0, 40] {
        let site = crashed_site();
        flip_bit(&site.data().join(segment(3)), frame(3) + within);
        assert_salvages(&site.data(), &damaged_at(&segment(3), frame(3)), 12, "levels 13 to 15");
        let refused = restore(&site.data(), &site.path("new"), &[]).exited_with(2);
        refused.blames(&[&damaged_at(&segment(3), frame(3)), "--to-level", "levels 0 to 12"]);
        assert_holds(&restored(&site.data(), &["--to-level", "12"]), 12);
    }
}

#[test]
fn damage_that_a_checkpoint_covers_is_found_and_costs_only_history() {
    let site = crashed_site();
    flip_bit(&site.data().join(segment(2)), frame(2) + 40);
    assert_salvages(&site.data(), &damaged_at(&segment(2), frame(2)), 15, "nothing");
    let refused = restore(&site.data(), &site.path("new"), &["--to-level", "8"]).exited_with(2);
    refused.blames(&["levels 0 to 6 and levels 10 to 15 can be restored"]);
}

#[test]
fn salvage_gets_past_old_damage_in_the_segment_that_a_start_refuses() {
    let site = Site::new();
    let mut server = site.start(2);
    enter(&server, 0..4);
    server.checkpoint();
    enter(&server, 4..8);
    server.kill();
    flip_bit(&site.data().join(segment(1)), frame(2));
    assert_salvages(&site.data(), &damaged_at(&segment(1), frame(2)), 8, "nothing");
}

#[test]
fn a_missing_segment_or_identity_is_a_fault() {
    let site = crashed_site();
    fs::remove_file(site.data().join(segment(2))).unwrap();
    assert_salvages(&site.data(), "the log stops here at level 5", 15, "nothing");

    let site = crashed_site();
    fs::remove_file(site.data().join("identity")).unwrap();
    assert_salvages(&site.data(), "`identity` file is missing", 15, "nothing");
    restore(&site.data(), &site.path("new"), &[]).exited_with(2).blames(&["identity", "--salvage"]);
}

#[test]
fn a_torn_end_is_no_fault_after_a_crash() {
    let site = crashed_site();
    flip_bit(&site.data().join(segment(3)), frame(5) + 40);
    assert_says(&verify(&site.data()).exited_with(0), &["note:", &damaged_at(&segment(3), frame(5)), "at level 14;"]);
    assert_holds(&restored(&site.data(), &[]), 14);
}

#[test]
fn a_backup_that_has_lost_its_end_is_never_taken_for_whole() {
    let site = crashed_site();
    let backup = site.path("backup");
    back_up(&site.start(2), &backup).exited_with(0);
    let last = backup.join(segment(3));

    flip_bit(&last, frame(6));
    assert_salvages(&backup, &damaged_at(&segment(3), frame(6)), 15, "nothing");
    edit(&last, |bytes| bytes.truncate(frame(5)));
    assert_salvages(&backup, &damaged_at(&segment(3), frame(5)), 14, "level 15");
    fs::remove_file(last).unwrap();
    assert_salvages(&backup, "the log stops here at level 10", 10, "levels 11 to 15");
    restore(&backup, &site.path("new"), &[]).exited_with(2).blames(&["has lost its newest data"]);
}
