//! From a fuzzer's bytes to the files of a data folder, with checksums that are right unless the bytes say otherwise.
//!
//! The bytes are pieces with [`SEPARATOR`] between them. A piece is a letter, a byte `n` and the rest:
//!
//! | letter | does |
//! | --- | --- |
//! | `L` | Logs the rest as a frame that counts `n` records. |
//! | `C` | Adds the rest as a chunk to the checkpoint at the level reached. An empty one ends it. |
//! | `S` | Goes on in the segment `n` further. |
//! | `J` | Jumps to the level that the rest spells. |
//! | `I` | Makes the rest the `identity`. |
//! | `X` | Overwrites the `n`th file with the rest, at the offset that its first two bytes give. |
//! | `T` | Cuts the `n`th file to the size that the rest spells. |
//! | `R` | Removes the `n`th file. |
//!
//! The frames follow `docs/internals/storage.md`, and share no code with those that dialbook writes.

use crate::folder::Files;

const SEPARATOR: &[u8] = b"\n--";
const BLOCK_BYTES: usize = 4096;

struct Forger {
    files: Files,
    segment: u64,
    level: u64,
}

pub fn forge(input: &[u8]) -> Files {
    let identity = ("identity".into(), b"dialbook data folder\nformat 1\ncreated 1\n".into());
    let (mut forger, mut start) = (Forger { files: Files::from([identity]), segment: 1, level: 0 }, 0);
    for end in memchr::memmem::find_iter(input, SEPARATOR).chain([input.len()]) {
        if let [letter, n, rest @ ..] = &input[start..end] {
            forger.apply(*letter, *n, rest);
        }
        start = end + SEPARATOR.len();
    }
    forger.files
}

impl Forger {
    fn apply(&mut self, letter: u8, n: u8, rest: &[u8]) {
        let nth = self.files.keys().nth(n.into()).cloned().unwrap_or_default();
        match (letter, self.files.get_mut(&nth)) {
            (b'L', _) => {
                let file = self.files.entry(format!("segment-{:010}.log", self.segment)).or_default();
                append_frame(file, (b"DBlg", self.segment), self.level, n, rest);
                file.resize(file.len().next_multiple_of(BLOCK_BYTES), 0);
                self.level = self.level.wrapping_add(n.into());
            }
            (b'C', _) => {
                let file = self.files.entry(format!("checkpoint-{:020}.ckpt", self.level)).or_default();
                append_frame(file, (b"DBck", self.level), self.level, 0, rest);
            }
            (b'S', _) => self.segment += u64::from(n),
            (b'J', _) => self.level = number(rest),
            (b'I', _) => _ = self.files.insert("identity".into(), rest.into()),
            (b'X', Some(file)) => {
                let (offset, new) = rest.split_at(rest.len().min(2));
                file.iter_mut().skip(number(offset) as usize).zip(new).for_each(|(old, new)| *old = *new);
            }
            (b'T', Some(file)) => file.truncate(number(rest) as usize),
            (b'R', _) => _ = self.files.remove(&nth),
            _ => {}
        }
    }
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn append_frame(file: &mut Vec<u8>, (magic, number): (&[u8; 4], u64), level: u64, records: u8, payload: &[u8]) {
    let counts = [records.into(), payload.len() as u32, crc32fast::hash(payload)].map(u32::to_le_bytes);
    let header = [&magic[..], &1u32.to_le_bytes(), &level.to_le_bytes(), counts.as_flattened()].concat();
    let place = [number, file.len() as u64].map(u64::to_le_bytes);
    let checksum = crc32fast::hash(&[place.as_flattened(), &header].concat());
    file.extend([&header, &checksum.to_le_bytes()[..], payload].concat());
}
