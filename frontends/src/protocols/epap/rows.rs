//! Records as lists of labelled values, for replies and exports.

use dialbook_domain::portability::{EntityKey, Fields, Lists, Route, Row, RowKind, SubscriberType, Usage};
use dialbook_domain::{Number, Span};

use super::keywords::{Detail, Keyword};
use super::prefixes::{Prefix, Prefixes};
use crate::codecs::pdbi::{Items, Text};

/// The label of a list of such rows, and that of their count.
#[inline(always)]
pub fn labels(kind: RowKind) -> (&'static str, &'static str) {
    match kind {
        RowKind::Entity => ("nes", "ne"),
        RowKind::Dn => ("dns", "dn"),
        RowKind::Block => ("dnblocks", "dnblock"),
        RowKind::Imsi => ("imsis", "imsi"),
        RowKind::Imei => ("imeis", "imei"),
        RowKind::ImeiBlock => ("imeiblock", "imeiblock"),
    }
}

/// One item of a reply's list.
#[inline(always)]
pub fn row(list: &mut Items<'_>, row: &Row, detail: Detail, prefixes: Prefixes) {
    let is_full = detail == Detail::All;
    let shown = |fields: &Fields| if is_full { *fields } else { fields.routing() };
    match row {
        Row::Dn(dn, record) => list.list("dn", |items| {
            items.item("id", prefixes.dn.shorten(dn.digits()));
            items.optional("imsi", record.imsi.filter(|_| is_full).map(|imsi| prefixes.imsi.shorten(imsi.digits())));
            fields(items, &shown(&record.fields), prefixes);
        }),
        Row::Block(span, block) => list.list("dnblock", |items| {
            block_ends(items, *span, prefixes);
            fields(items, &shown(&block.fields), prefixes);
            items.optional("split", (is_full && !block.split).then_some("no"));
        }),
        Row::Imsi(imsi, record) => list.list("imsi", |items| {
            items.item("id", prefixes.imsi.shorten(imsi.digits()));
            numbers(items, "dns", if is_full { &record.dns[..] } else { &[] }, prefixes.dn);
            items.item("sp", record.sp.digits());
        }),
        Row::Entity(key, data) => list.list("", |items| {
            entity_key(items, *key);
            if is_full {
                route(items, data.0.as_ref());
                usage(items, data.1);
            }
        }),
        Row::Imei(imei, record) => list.list("imei", |items| {
            lists(items.item("id", imei.digits()).item("svn", record.svn), record.lists);
            numbers(items, "imsis", &record.imsis, prefixes.imsi);
        }),
        Row::ImeiBlock(span, on) => list.list("imeiblock", |items| {
            imei_block_ends(items, *span);
            lists(items, *on);
        }),
    };
}

/// Leaves out the defaults.
#[inline(always)]
pub fn fields(items: &mut Items<'_>, fields: &Fields, prefixes: Prefixes) {
    let Fields { pt, sp, rn, vms, grn, asd, st, nsdn, cgbl, cdbl, lsblset } = *fields;
    items
        .optional("pt", pt)
        .optional("sp", sp.map(Number::digits))
        .optional("rn", rn.map(Number::digits))
        .optional("vms", vms.map(Number::digits))
        .optional("grn", grn.map(Number::digits))
        .optional("asd", asd.map(Number::digits))
        .optional("st", (st != SubscriberType::default()).then(|| st.word()))
        .optional("nsdn", nsdn.map(|dn| prefixes.dn.shorten(dn.digits())))
        .optional("cgbl", cgbl.then_some("yes"))
        .optional("cdbl", cdbl.then_some("yes"))
        .optional("lsblset", lsblset);
}

pub fn block_ends(items: &mut Items<'_>, span: Span, prefixes: Prefixes) {
    items.item("bdn", prefixes.dn.shorten(span.first())).item("edn", prefixes.dn.shorten(span.last()));
}

pub fn imei_block_ends(items: &mut Items<'_>, span: Span) {
    items.item("bimei", span.first()).item("eimei", span.last());
}

pub fn entity_key(items: &mut Items<'_>, key: EntityKey) {
    items.item("id", key.id.digits()).item("type", key.kind.word());
}

pub fn route(items: &mut Items<'_>, route: Option<&Route>) {
    items.item("pctype", route.map_or("none", |route| route.pc.kind().word()));
    let Some(Route { pc, gc, ri, ssn, ccgt, ntt, nnai, nnp, da, srfimsi }) = route else { return };
    items
        .item("pc", Text(pc))
        .optional("gc", gc.map(|gc| gc.letters()).as_ref().map(|letters| &letters[..]))
        .item("ri", ri.word())
        .optional("ssn", *ssn)
        .item("ccgt", ccgt.word())
        .optional("ntt", *ntt)
        .optional("nnai", *nnai)
        .optional("nnp", *nnp)
        .optional("da", da.map(Keyword::word))
        .optional("srfimsi", srfimsi.map(Number::digits));
}

pub fn lists(items: &mut Items<'_>, Lists { allow, gray, block }: Lists) {
    items.item("allow", allow.word()).item("gray", gray.word()).item("block", block.word());
}

pub fn usage(items: &mut Items<'_>, Usage { imsis, dns, blocks }: Usage) {
    counts(items, &[(RowKind::Imsi, imsis), (RowKind::Dn, dns), (RowKind::Block, blocks)]);
}

/// Leaves out the zeros.
pub fn counts(items: &mut Items<'_>, counts: &[(RowKind, u64)]) {
    items.list("counts", |list| {
        counts.iter().filter(|(_, count)| *count > 0).for_each(|&(kind, count)| _ = list.item(labels(kind).1, count));
    });
}

fn numbers(items: &mut Items<'_>, label: &str, numbers: &[impl Number], prefix: Prefix) {
    if !numbers.is_empty() {
        items.list(label, |list| numbers.iter().for_each(|number| _ = list.value(prefix.shorten(number.digits()))));
    }
}
