use std::io::Cursor;

use super::*;
use crate::bulk::{BatchReport, numbered_lines};

/// Each row's line, and its request or why it has none.
fn rows(text: impl AsRef<[u8]>) -> Result<Vec<(u64, String)>, String> {
    let table = Table::open(Cursor::new(text), None).map_err(|error| error.to_string())?;
    let (lines, mut rows, mut end) = (table.lines, Vec::new(), 0);
    let take = |part: Part| {
        let requests = numbered_lines(&part.batch.text);
        rows.extend(
            requests.map(|(line, text)| (part.batch.lines_before + line as u64, text.escape_ascii().to_string())),
        );
        rows.extend(part.outcome(&BatchReport::default()).failures.into_iter().map(|it| (it.line, it.cause.reason)));
        assert_eq!(mem::replace(&mut end, part.batch.end()), part.batch.lines_before);
        true
    };
    table.for_each_part(40, take).unwrap();
    assert_eq!(end, lines);
    rows.sort();
    Ok(rows)
}

fn requests(text: impl AsRef<[u8]>) -> Vec<String> {
    rows(text).unwrap().into_iter().map(|(_, request)| request).collect()
}

#[test]
fn however_it_is_saved_a_table_gives_the_same_requests() {
    for text in [
        &b"dn,rn\n447700900123,0071\n"[..],
        b"sep=;\r\nMSISDN (E.164);Routing Number\r\n447700900123;=\"0071\"",
        b"Ported, May\r\rDN\tRN \r\t\r 447 700 900 123\t'0071\r",
        b"MSISDN\nExported;today\ndn;rn;\n# a \"remark\n\"447700900123\"; \"=\"\"0071\"\"\";\n;;\n",
        b"Number,msisdn,rn,name\n1,447700900123,0071,\"Ren\xe9,\nsecond line\"\n",
        b"\xef\xbb\xbfdn|rn\n\n\xef\xbb\xbfdn|rn\n447700900123|0071\n",
        b"sep=~\nnumber~rn\n447700900123~0071\n",
    ] {
        assert_eq!(requests(text), ["ent_sub(dn 447700900123, rn 0071)"], "{}", text.escape_ascii());
    }
}

#[test]
fn the_header_chooses_the_kind_of_record() {
    for (text, request) in [
        ("RN,edn,BDN\n1,55599,55500", "ent_sub(rn 1, edn 55599, bdn 55500)"),
        ("from,to,rn\n55500,55599,1", "ent_sub(bdn 55500, edn 55599, rn 1)"),
        ("id,dn,from\n7,+44 7700 900123,May", "ent_sub(dn #447700900123)"),
        ("imsi,dn1,dn2,sp\nimsi-001010000000001,55500,,1", "ent_sub(imsi #001010000000001, dn 55500, sp 1)"),
        ("imei,msisdn,Blacklisted\n00440000000789,55500,TRUE", "ent_eir(imei 00440000000789, block yes)"),
        ("id,type,pctype,pc\n1,SP,intl,1-2-3", "ent_entity(id 1, type SP, pctype intl, pc 1-2-3)"),
        ("action,dn,rn\nUpdate,55500,none", "upd_sub(dn 55500, rn none)"),
        ("action,dn,rn\ndelete,55500,1", "dlt_sub(dn 55500)"),
    ] {
        assert_eq!(requests(text), [request]);
    }
}

#[test]
fn a_bad_row_fails_by_itself_and_says_why() {
    for (row, cause) in [
        ("4.47701E+11,1", "scientific notation"),
        ("#N/A,1", "not a number"),
        ("55500,\"1, force yes\"", "not a number"),
        ("55500,1,2", "more cells"),
        ("55500,\"1", "not closed"),
    ] {
        let rows = rows(format!("dn,rn\n\n{row}\n55501,2\n")).unwrap();
        assert!(rows[0].0 == 3 && rows[0].1.contains(cause), "{rows:?}");
        assert_eq!(rows[1..], [(4, "ent_sub(dn 55501, rn 2)".into())]);
    }
    assert!(requests("dn\n4,47701E+11\n")[0].contains("scientific notation"));
    assert_eq!(requests("dn,rn\n55500\n55501"), ["ent_sub(dn 55500)", "The file ends in the middle of this row"]);
}

#[test]
fn a_table_whose_columns_are_in_doubt_is_not_tried() {
    for (text, cause) in [
        ("447700900123,1\n", "no header"),
        ("dn,msisdn\n55500,55501\n", r#""dn" and "msisdn" mean the same"#),
        ("dn,rn\n55500,1\nbdn,edn\n55600,55699\n", "line 3 is a second header"),
    ] {
        assert!(rows(text).unwrap_err().contains(cause), "{text}");
    }
}

#[test]
fn what_is_passed_over_is_noted() {
    let notes = Table::open(Cursor::new("Ports\ndn,rnn,\n"), None).unwrap().notes;
    assert_eq!(notes[0], "the header is line 2, and what is above it is not loaded");
    assert_eq!(notes[1..], [r#"these columns are not loaded: "rnn""#]);
}
