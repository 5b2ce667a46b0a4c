//! Plain tables, and dry runs.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::support::{Server, Site};
use crate::{ALL_DNS, dn};

/// Each sheet's name, and the XML in it. Style 1 shows four digits.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    workbook_with(sheets, &[])
}

/// The same, with each of `parts` under its name. Those are not packed, which would be slow.
pub fn workbook_with(sheets: &[(&str, &str)], parts: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in parts {
        archive.start_file(*name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    }
    let mut add = |name: &str, xml: &str| {
        if parts.iter().any(|(given, _)| *given == name) {
            return;
        }
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };
    let relation = |id: &str, kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationship Id="{id}" Type="{kind}" Target="{target}"/>"#)
    };
    let (mut names, mut relations) = (String::new(), String::new());
    for (name, content) in sheets {
        add(&format!("xl/worksheets/{name}.xml"), &format!("<worksheet>{content}</worksheet>"));
        names += &format!(r#"<sheet name="{name}" r:id="{name}"/>"#);
        relations += &relation(name, "worksheet", &format!("worksheets/{name}.xml"));
    }
    add(
        "_rels/.rels",
        &format!("<Relationships>{}</Relationships>", relation("w", "officeDocument", "xl/workbook.xml")),
    );
    add("xl/workbook.xml", &format!("<workbook><sheets>{names}</sheets></workbook>"));
    add("xl/_rels/workbook.xml.rels", &format!("<Relationships>{relations}</Relationships>"));
    let formats = r#"<numFmts><numFmt numFmtId="164" formatCode="0000"/></numFmts>"#;
    let styles = r#"<cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs>"#;
    add("xl/styles.xml", &format!("<styleSheet>{formats}{styles}</styleSheet>"));
    archive.finish().unwrap().into_inner()
}

pub fn text_row(number: u32, cells: &[&str]) -> String {
    let cells = String::from_iter(cells.iter().map(|text| format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#)));
    format!(r#"<row r="{number}">{cells}</row>"#)
}

#[test]
fn a_table_loads_its_sound_rows_and_logs_the_others_as_they_were_written() {
    let site = Site::new();
    let server = site.start(2);
    let table = "Ports\nPT;MSISDN;RN;Name\n1;+44 7700 900123;=\"0071\";a\n1;447700900123;1;b\n1;4,47701E+11;1;c\n";
    let (outcome, log) = server.import(&site.write("ported.csv", table), &[]);

    assert!(outcome.exited_with(1).stderr.contains(r#"these columns are not loaded: "Name""#));
    assert!(log.contains("\n1;447700900123;1;b\n[rc 1014 CONFLICT_FOUND : line 4]"), "{log}");
    assert!(log.contains("\n1;4,47701E+11;1;c\n[rc 1012 INVALID_VALUE : line 5] dn "), "{log}");
    assert!(log.contains("scientific notation") && log.ends_with("Successful: 1 Failures: 2 Total: 3\n"), "{log}");
    assert_eq!(server.client().retrieve(ALL_DNS), ["id 447700900123, pt 1, rn 0071"]);
}

#[test]
fn only_a_national_number_gets_the_prefix() {
    let mut site = Site::new();
    let server = site.set("portability.dn_prefix", r#""44""#).start(1);
    server.import(&site.write("ported.csv", "dn\n7700900123\n+447700900124\n"), &[]).0.exited_with(0);
    assert_eq!(server.export(&[]), "ent_sub(dn 7700900123)\nent_sub(dn 7700900124)\n");
}

#[test]
fn a_workbook_gives_the_numbers_that_its_cells_show() {
    let site = Site::new();
    let server = site.start(2);
    let rows = [
        text_row(2, &["Ported in May"]),
        text_row(4, &["DN", "RN"]),
        r#"<row r="5"><c><v>4.47700900123E11</v></c><c s="1"><v>71</v></c></row>"#.into(),
        text_row(6, &["447700900124"]),
        r#"<row r="9"><c t="e"><v>#N/A</v></c></row>"#.into(),
    ];
    let ports = format!(r#"<sheetData>{}</sheetData><mergeCells><mergeCell ref="B5:B6"/></mergeCells>"#, rows.concat());
    let cover = format!("<sheetData>{}</sheetData>", text_row(1, &["Read me"]));
    let (outcome, log) = server.import(&site.write("a.xlsx", workbook(&[("Cover", &cover), ("May", &ports)])), &[]);
    assert!(outcome.code == Some(1) && log.contains("#N/A\n[rc 1012 INVALID_VALUE : line 9]"), "{outcome:?}{log}");
    assert_eq!(server.client().retrieve(ALL_DNS), ["id 447700900123, rn 0071", "id 447700900124, rn 0071"]);

    let rows = text_row(1, &["imei", "block"]) + &text_row(2, &["00440000000789", "yes"]);
    let both = workbook(&[("May", &ports), ("Stolen", &format!("<sheetData>{rows}</sheetData>"))]);
    server
        .import(&site.write("cut.xlsx", &both[..both.len() / 2]), &[])
        .0
        .exited_with(2)
        .blames(&["not a sound .xlsx"]);
    let both = site.write("b.xlsx", both);
    server.import(&both, &[]).0.exited_with(2).blames(&["May", "Stolen", "--sheet"]);
    server.import(&both, &["--sheet", "stolen"]).0.exited_with(0);
    assert!(server.export(&[]).contains("imei 00440000000789"));
}

fn level_and_data(server: &Server) -> (u64, String) {
    (server.client().level(), server.export(&[]) + &server.export(&["--format", "udr-xml"]))
}

#[test]
fn a_dry_run_reports_what_the_import_then_does_and_changes_nothing() {
    let site = Site::new();
    let server = site.start(2);
    server.client().ok(&format!("ent_sub(dn {})", dn(0)));
    // The filler puts the last line in a later batch than the line that it repeats.
    let filler = format!("#{}\n", "-".repeat(1022)).repeat(1100);
    let profile = r#"<req name="insert"><ent name="Subscriber"/><set><expr><attr name="MSISDN"/><value val="447700900123"/></expr></set></req>"#;
    let route = r#"<deleteSubscriber ent="subscriberRouting" ns="dsr"><imsi>1</imsi></deleteSubscriber>"#;
    for (name, lines, failures) in [
        ("a.csv", format!("dn\n{}\n{}\n{filler}{1}\n", dn(0), dn(1)), 2),
        ("a.pdbi", format!("dlt_sub(dn {0})\n{filler}dlt_sub(dn {0})\n", dn(0)), 1),
        ("udr.xml", format!("{profile}\n{filler}{profile}\n"), 1),
        ("import_a_naihost.csv", format!("U,a.example\n{filler}U,a.example\n"), 1),
        ("sds.xml", format!("{route}\n"), 1),
    ] {
        let (file, before) = (site.write(name, lines), level_and_data(&server));
        let (dry, dry_log) = server.import(&file, &["--dry-run"]);
        assert!(dry.stderr.contains(&format!(" {failures} would fail")), "{dry:?}");
        assert!(dry_log.contains("Dry run: Started") && level_and_data(&server) == before, "{name}");

        let (_, log) = server.import(&file, &[]);
        let failed = log.split_inclusive('\n').filter(|line| !line.contains("% complete") && !line.contains("Total:"));
        assert_eq!(dry.exited_with(1).stdout, String::from_iter(failed));
    }
}
