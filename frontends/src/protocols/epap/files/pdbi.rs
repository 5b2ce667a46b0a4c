//! The `pdbi` export: the requests that would make the same records in an empty store.

use std::io;

use dialbook_domain::portability::{self, Fields, ImeiRecord, ImsiRecord, Row, RowKind};
use dialbook_domain::{Dn, Imei, Imsi, Number};
use dialbook_engine::Store;

use super::{EXPORT_ORDER, for_each_row};
use crate::bulk::Output;
use crate::codecs::pdbi::Items;
use crate::protocols::epap::keywords::Keyword;
use crate::protocols::epap::prefixes::Prefixes;
use crate::protocols::epap::request::MAX_ENTER_BYTES;
use crate::protocols::epap::rows;

pub fn export(store: &Store, prefixes: Prefixes, output: &mut Output) -> io::Result<()> {
    let mut script = Script { store, prefixes, output, has_substitutions: false };
    for kind in EXPORT_ORDER {
        for_each_row(store, kind, |row| script.enter(&row))?;
    }
    // A substitute has to exist first, and may come later in the order.
    if script.has_substitutions {
        for kind in [RowKind::Dn, RowKind::Block] {
            for_each_row(store, kind, |row| script.substitute(&row))?;
        }
    }
    Ok(())
}

struct Script<'a, 'o> {
    store: &'a Store,
    prefixes: Prefixes,
    output: &'a mut Output<'o>,
    has_substitutions: bool,
}

impl Script<'_, '_> {
    fn enter(&mut self, row: &Row) -> io::Result<()> {
        let prefixes = self.prefixes;
        match row {
            Row::Entity(key, data) => self.request("ent_entity(", |items| {
                rows::entity_key(items, *key);
                rows::route(items, data.0.as_ref());
            }),
            Row::Imsi(imsi, record) => self.enter_imsi(*imsi, record),
            Row::Dn(_, record) if record.imsi.is_some() => Ok(()),
            Row::Dn(dn, record) => {
                let fields = self.without_substitute(record.fields);
                self.set_dn("ent_sub(", *dn, &fields)
            }
            Row::Block(span, block) => {
                let fields = self.without_substitute(block.fields);
                self.request("ent_sub(", |items| {
                    rows::block_ends(items, *span, prefixes);
                    rows::fields(items, &fields, prefixes);
                    items.optional("split", (!block.split).then_some("no"));
                })
            }
            Row::Imei(imei, record) => self.enter_imei(*imei, record),
            Row::ImeiBlock(span, lists) => self.request("ent_eir(", |items| {
                rows::imei_block_ends(items, *span);
                rows::lists(items, *lists);
            }),
        }
    }

    fn enter_imsi(&mut self, imsi: Imsi, record: &ImsiRecord) -> io::Result<()> {
        let prefixes = self.prefixes;
        self.request("ent_sub(", |items| {
            items.item("imsi", prefixes.imsi.shorten(imsi.digits()));
            record.dns.iter().for_each(|dn| _ = items.item("dn", prefixes.dn.shorten(dn.digits())));
            items.item("sp", record.sp.digits());
        })?;
        for &dn in &record.dns {
            let stored = portability::stored_dn(self.store, dn).expect("an IMSI's DNs exist");
            let own = self.without_substitute(stored.fields.without_routing());
            if own != Fields::default() {
                self.set_dn("upd_sub(", dn, &own)?;
            }
        }
        Ok(())
    }

    fn enter_imei(&mut self, imei: Imei, record: &ImeiRecord) -> io::Result<()> {
        let prefix = self.prefixes.imsi;
        let list = |items: &mut Items<'_>, imsis: &[Imsi]| {
            imsis.iter().for_each(|imsi| _ = items.item("imsi", prefix.shorten(imsi.digits())));
        };
        let enter = |items: &mut Items<'_>, imsis: &[Imsi]| {
            rows::lists(items.item("imei", imei.digits()).item("svn", record.svn), record.lists);
            list(items, imsis);
        };
        let mut whole = Vec::new();
        Items::enclose(&mut whole, "ent_eir(", |items| enter(items, &record.imsis));
        if whole.len() <= MAX_ENTER_BYTES {
            return self.output.line(|out| out.extend(whole));
        }
        let (first, rest) = record.imsis.split_at(record.imsis.len() / 2);
        self.request("ent_eir(", |items| enter(items, first))?;
        self.request("ent_eir(", |items| list(items.item("imei", imei.digits()), rest))
    }

    fn substitute(&mut self, row: &Row) -> io::Result<()> {
        let prefixes = self.prefixes;
        let (Row::Dn(_, portability::DnRecord { fields, .. }) | Row::Block(_, portability::BlockFields { fields, .. })) =
            row
        else {
            return Ok(());
        };
        let Some(substitute) = fields.nsdn else { return Ok(()) };
        self.request("upd_sub(", |items| {
            match row {
                Row::Block(span, _) => rows::block_ends(items, *span, prefixes),
                Row::Dn(dn, _) => _ = items.item("dn", prefixes.dn.shorten(dn.digits())),
                _ => {}
            }
            items.item("st", fields.st.word()).item("nsdn", prefixes.dn.shorten(substitute.digits()));
        })
    }

    fn without_substitute(&mut self, fields: Fields) -> Fields {
        self.has_substitutions |= fields.nsdn.is_some();
        Fields { nsdn: None, ..fields }
    }

    fn set_dn(&mut self, verb: &str, dn: Dn, fields: &Fields) -> io::Result<()> {
        let prefixes = self.prefixes;
        self.request(verb, |items| rows::fields(items.item("dn", prefixes.dn.shorten(dn.digits())), fields, prefixes))
    }

    fn request(&mut self, verb: &str, fill: impl FnOnce(&mut Items<'_>)) -> io::Result<()> {
        self.output.line(|out| Items::enclose(out, verb, fill))
    }
}
