//! A key as a DN, an IMSI, an IMEI or a network entity.

use dialbook_domain::portability::{self, Lookup, MatchKind, Row, RowKind, Search, Settings};
use dialbook_domain::{Digits, Dn, Imsi, Number, Span};
use dialbook_engine::Draft;

use super::{Fields, Key, Record, Splits};
use crate::codecs::pdbi::Items;
use crate::protocols::epap::{Prefixes, rows};

pub(super) fn records(data: &mut Draft, settings: &Settings, key: &Key) -> Vec<Record> {
    let Some(number) = key.number() else { return Vec::new() };
    // Operators may well type a number as their clients send it.
    let spellings = |prefix: Option<Digits>| {
        [number].into_iter().chain(prefix.filter(|_| !key.is_whole).and_then(|prefix| prefix.join(number)))
    };
    let dns = spellings(settings.dn_prefix).filter_map(Dn::new);
    let lookups = dns
        .flat_map(|dn| [MatchKind::Single, MatchKind::Block].map(|only| placed(dn, only)))
        .chain(spellings(settings.imsi_prefix).filter_map(Imsi::new).map(Lookup::Imsi))
        .chain(key.imei().map(Lookup::Imei));
    let mut rows: Vec<_> = lookups.filter_map(|lookup| data.run(&lookup, settings).ok()?).collect();
    let mut search = |kind, number| {
        let search = Search { span: Span::only(number), ..Search::all(kind) };
        rows.extend(search.rows(data.view()).into_iter().flatten().flatten());
    };
    // A lookup stops at an IMEI's own record.
    key.imei().into_iter().for_each(|imei| search(RowKind::ImeiBlock, imei.digits()));
    search(RowKind::Entity, number);
    rows.dedup();
    rows.iter().map(|row| record(data, settings, row)).collect()
}

fn placed(dn: Dn, only: MatchKind) -> Lookup {
    Lookup::Dn { dn, only: Some(only), filter: None }
}

fn record(data: &mut Draft, settings: &Settings, row: &Row) -> Record {
    let fields = fields(row);
    match *row {
        Row::Entity(entity, _) => Record::single("entity", entity.id.digits(), fields),
        Row::Dn(dn, _) => Record::single("dn", dn.digits(), fields),
        Row::Imsi(imsi, _) => Record::single("imsi", imsi.digits(), fields),
        Row::Imei(imei, _) => Record::single("imei", imei.digits(), fields),
        Row::ImeiBlock(span, _) => Record::range("imei_block", &[span.first(), span.last()], fields),
        Row::Block(span, _) => Record {
            splits: splits(data, settings, span.first()),
            ..Record::range("dn_block", &[span.first(), span.last()], fields)
        },
    }
}

fn splits(data: &mut Draft, settings: &Settings, number: Digits) -> Option<Splits> {
    Splits::of(&portability::splits_around(data.view(), number)?, |&[first, _]| {
        let row = Dn::new(first).and_then(|dn| data.run(&placed(dn, MatchKind::Block), settings).ok()?);
        row.as_ref().map(fields).unwrap_or_default()
    })
}

/// Those of PDBI's replies, with every number whole.
fn fields(row: &Row) -> Fields {
    let (mut text, whole) = (Vec::new(), Prefixes::default());
    let items = &mut Items::new(&mut text);
    match row {
        Row::Entity(entity, data) => {
            rows::entity_key(items, *entity);
            rows::route(items, data.0.as_ref());
            items.item("dns", data.1.dns).item("dnblocks", data.1.blocks).item("imsis", data.1.imsis);
        }
        Row::Dn(_, dn) => rows::fields(items.optional("imsi", dn.imsi.map(Number::digits)), &dn.fields, whole),
        Row::Block(_, block) => {
            rows::fields(items.optional("split", (!block.split).then_some("no")), &block.fields, whole)
        }
        Row::Imsi(_, imsi) => {
            items.item("sp", imsi.sp.digits());
            imsi.dns.iter().for_each(|dn| _ = items.item("dn", dn.digits()));
        }
        Row::Imei(_, imei) => {
            rows::lists(items.item("svn", imei.svn), imei.lists);
            imei.imsis.iter().for_each(|imsi| _ = items.item("imsi", imsi.digits()));
        }
        Row::ImeiBlock(_, lists) => rows::lists(items, *lists),
    }
    let text = String::from_utf8_lossy(&text);
    super::gather(text.split(", ").filter_map(|item| item.split_once(' ')).filter(|&(label, _)| label != "id"))
}
