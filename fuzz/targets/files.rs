//! Users' files. One that starts with `[` is a schema, and any other is tried as a table and as SDS's lines.

#![no_main]

use std::io::Cursor;
use std::path::Path;

use dialbook_domain::routing::{Request, Row, RowKind, Settings};
use dialbook_domain::subscribers::Schema;
use dialbook_frontends::bulk::{Batch, Part, TextFile, numbered_lines};
use dialbook_frontends::protocols::epap::files::Table;
use dialbook_frontends::protocols::sds::files::{DELIMITERS, Outline, csv, of_csv_header, xml};
use dialbook_fuzz::{assert_passes_audit, routing};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    match str::from_utf8(file) {
        Ok(schema) if schema.starts_with('[') => _ = Schema::new(schema, &[]),
        _ => {
            read_table(file);
            import(file);
        }
    }
});

fn batches(file: &[u8]) -> impl Iterator<Item = Batch> {
    let mut file = TextFile::new(file).expect("memory can be read");
    std::iter::from_fn(move || file.next_batch().expect("memory can be read")).inspect(|batch| {
        assert!(batch.text.ends_with(b"\n") && !batch.text.contains(&b'\r'));
        assert_eq!(line_count(batch), batch.lines);
    })
}

fn line_count(batch: &Batch) -> u64 {
    batch.text.iter().filter(|&&byte| byte == b'\n').count() as u64
}

fn read_table(file: &[u8]) {
    let Ok(table) = Table::open(Cursor::new(file), None) else { return };
    let mut end = 0;
    let check = |part: Part| {
        assert_eq!((part.batch.lines_before, line_count(&part.batch)), (end, part.batch.lines));
        end = part.batch.end();
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b" ,#-_".contains(byte);
        for (_, request) in numbered_lines(&part.batch.text) {
            assert!(request.iter().filter(|byte| !is_plain(byte)).eq(b"()"), "{}", request.escape_ascii());
        }
        true
    };
    _ = table.for_each_part(256, check);
}

fn import(file: &[u8]) {
    let mut outline = Outline::new(Path::new("import_1_destination.csv"), None);
    batches(file).for_each(|batch| outline.scan(&batch).expect("the name gives a type"));
    let mut draft = routing::draft();
    for mut pass in outline.passes() {
        let mut kind = RowKind::Destination;
        for part in batches(file).filter_map(|batch| pass.filter(batch)) {
            assert_eq!(line_count(&part.batch), part.batch.lines, "every line keeps its number");
            for (_, line) in numbered_lines(&part.batch.text) {
                kind = of_csv_header(line).unwrap_or(kind);
                if let Some(request) = read(kind, line.trim_ascii_start()) {
                    _ = draft.run(&request, &Settings::default());
                }
            }
        }
    }
    assert_passes_audit(&mut draft);
}

fn read(kind: RowKind, line: &[u8]) -> Option<Request> {
    if line.starts_with(b"<") {
        return (!xml::is_comment(line)).then(|| xml::parse(line).ok())?;
    }
    let request = (!csv::is_ignored(line)).then(|| csv::parse(kind, line).ok())??;
    if let Request::PutDestination(destination) = &request {
        for delimiter in DELIMITERS {
            let mut exported = Vec::new();
            csv::write(&mut exported, delimiter as u8, &Row::Destination(*destination.clone()));
            assert_eq!(csv::parse(kind, exported.trim_ascii()).as_ref(), Ok(&request), "{}", exported.escape_ascii());
        }
    }
    Some(request)
}
