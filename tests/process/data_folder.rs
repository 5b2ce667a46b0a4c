//! The data folder: one server at a time, no more files than it needs, and no silent loss.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::dn;
use crate::support::{Site, eventually, run};

const FIRST_SEGMENT: &str = "segment-0000000001.log";
/// Each flush writes a frame that starts at a multiple of this.
const FRAME_ALIGNMENT: u64 = 4096;
const FRAME_HEADER_BYTES: u64 = 32;

/// The levels of the site's checkpoints, oldest first.
pub fn checkpoints(site: &Site) -> Vec<u64> {
    let level_in = |name: &str| name.strip_prefix("checkpoint-")?.strip_suffix(".ckpt")?.parse().ok();
    let entries = fs::read_dir(site.data()).unwrap();
    let mut levels: Vec<_> = entries.filter_map(|entry| level_in(entry.unwrap().file_name().to_str()?)).collect();
    levels.sort_unstable();
    levels
}

#[test]
fn a_second_server_on_the_folder_is_refused_and_the_first_carries_on() {
    let site = Site::new();
    let mut first = site.start(2);
    first.client().ok("ent_sub(dn 447700900100)");

    run(&mut site.serve(2)).blames(&[site.data().to_str().unwrap(), "another"]);

    first.client().ok("ent_sub(dn 447700900101)");
    first.kill();
    assert_eq!(site.start(2).client().count_dns(), 2);
}

#[test]
fn damage_in_the_middle_of_the_log_is_refused_by_file_and_offset_and_left_as_it_is() {
    let site = Site::new();
    let mut server = site.start(2);
    let mut client = server.client();
    // One by one, so that each has a flush and a frame of its own.
    for n in 0..10 {
        client.ok(&format!("ent_sub(dn {})", dn(n)));
    }
    server.kill();

    let frame = 3 * FRAME_ALIGNMENT;
    for offset in [frame, frame + FRAME_HEADER_BYTES] {
        flip_bit(&site, offset);
        run(&mut site.serve(2)).blames(&[FIRST_SEGMENT, &frame.to_string()]);
        flip_bit(&site, offset);
    }
    assert_eq!(site.start(2).client().count_dns(), 10, "a refused start must not cut the log");
}

fn flip_bit(site: &Site, offset: u64) {
    let segment = File::options().read(true).write(true).open(site.data().join(FIRST_SEGMENT)).unwrap();
    let mut byte = [0];
    segment.read_exact_at(&mut byte, offset).unwrap();
    segment.write_all_at(&[byte[0] ^ 1], offset).unwrap();
}

#[test]
fn old_segments_and_checkpoints_are_dropped_and_nothing_goes_with_them() {
    let site = Site::new();
    let mut server = site.start(2);
    let mut client = server.client();
    let first_segment = site.data().join(FIRST_SEGMENT);
    let mut written = 0;
    let mut levels = Vec::new();

    while levels.len() < 3 || first_segment.exists() {
        assert!(written < 20_000, "the first segment is still there after {written} flushes");
        for _ in 0..100 {
            client.ok(&format!("ent_sub(dn {})", dn(written)));
            written += 1;
        }
        server.checkpoint();
        levels.push(written as u64);
    }

    let last_two = &levels[levels.len() - 2..];
    eventually(|| (checkpoints(&site).len() <= 2).then_some(())).expect("older ones are pruned");
    assert_eq!(checkpoints(&site), last_two);
    client.ok(&format!("dlt_sub(dn {})", dn(0)));
    server.kill();
    assert_eq!(site.start(3).client().count_dns(), written as u64 - 1);
}
