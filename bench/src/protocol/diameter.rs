//! Diameter's S13 and Sh, with the attributes that a usual client sends.

use super::{Pdbi, Protocol, Reply, Unmatched, put};
use crate::workload::{Dn, Lookup, Profile};

const VENDOR: u32 = 10415;
const USER_UNKNOWN: u32 = 5001;

/// From the host `bench` of the realm `test`, which takes every application.
const CAPABILITIES: &[u8] = b"\x01\0\0\x3c\x80\0\x01\x01\0\0\0\0\0\0\0\0\0\0\0\0\
    \0\0\x01\x08\x40\0\0\x0dbench\0\0\0\0\0\x01\x28\x40\0\0\x0ctest\0\0\x01\x02\x40\0\0\x0c\xff\xff\xff\xff";

/// Puts a handset on the block list over PDBI. Its IMEI is two zeros and the number.
pub struct PdbiHandsets;

impl Protocol for PdbiHandsets {
    type Request = Dn;

    const GREETING: &'static [u8] = Pdbi::GREETING;

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        Pdbi::check_greeting(reply)
    }

    fn encode(dn: &Dn, output: &mut Vec<u8>) {
        put!(output, b"ent_eir(imei 00", dn, b", block yes)\0");
    }

    fn check(_: &Dn, reply: &mut Reply) -> Result<(), Unmatched> {
        super::pdbi::check_committed(reply)
    }
}

/// Checks a handset. An unknown one is allowed.
pub struct S13;

impl Protocol for S13 {
    type Request = Lookup<Dn>;

    const GREETING: &'static [u8] = CAPABILITIES;

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        take_success(reply).map(drop)
    }

    #[inline]
    fn encode((Lookup::Known(dn) | Lookup::Unknown(dn)): &Lookup<Dn>, output: &mut Vec<u8>) {
        request(output, 16_777_252, 324, dn, |output| {
            avp(output, 1401, |output| {
                avp(output, 1402, |output| put!(output, b"00", dn));
                avp(output, 1403, |output| put!(output, b"01"));
            });
            avp(output, 1, |output| put!(output, b"001", dn));
        });
    }

    #[inline]
    fn check(lookup: &Lookup<Dn>, reply: &mut Reply) -> Result<(), Unmatched> {
        let is_blocked = matches!(lookup, Lookup::Known(_));
        Reply::new(find(take_success(reply)?, 1445)?).end(&[0, 0, 0, is_blocked.into()])
    }
}

/// Reads a profile by its MSISDN.
pub struct Sh;

impl Protocol for Sh {
    type Request = Lookup<Profile>;

    const GREETING: &'static [u8] = CAPABILITIES;

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        take_success(reply).map(drop)
    }

    #[inline]
    fn encode(lookup: &Lookup<Profile>, output: &mut Vec<u8>) {
        let (Lookup::Known(Profile { msisdn, .. }) | Lookup::Unknown(msisdn)) = lookup;
        let tbcd: [u8; 6] = std::array::from_fn(|at| msisdn[2 * at + 1] << 4 | msisdn[2 * at] & 0xf);
        request(output, 16_777_217, 306, msisdn, |output| {
            avp(output, 700, |output| avp(output, 701, |output| put!(output, &tbcd)));
            avp(output, 704, |output| put!(output, b"CamiantUserData"));
            avp(output, 703, |output| put!(output, &[0; 4]));
        });
    }

    #[inline]
    fn check(lookup: &Lookup<Profile>, reply: &mut Reply) -> Result<(), Unmatched> {
        let Lookup::Known(profile) = lookup else {
            return Reply::new(find(find(take_answer(reply)?, 297)?, 298)?).end(&USER_UNKNOWN.to_be_bytes());
        };
        let data = &mut Reply::new(find(take_success(reply)?, 702)?);
        data.text(
            b"<?xml version=\"1.0\" encoding=\"UTF-8\"?><Sh-Data><RepositoryData>\
            <ServiceIndication>CamiantUserData</ServiceIndication><SequenceNumber>0</SequenceNumber>\
            <ServiceData><![CDATA[<?xml version=\"1.0\" encoding=\"UTF-8\"?><subscriber><field name=\"MSISDN\">",
        )?;
        data.text(&profile.msisdn)?.text(br#"</field><field name="IMSI">001"#)?.text(&profile.imsi_tail)?;
        data.text(br#"</field><field name="BillingDay">"#)?.text(&profile.billing_day)?;
        data.text(br#"</field><field name="Tier">"#)?.text(&profile.tier)?;
        data.text(br#"</field><field name="Entitlement">DayPass-"#)?.text(&profile.pass)?;
        data.end(b"</field></subscriber>]]></ServiceData></RepositoryData></Sh-Data>")
    }
}

#[inline(always)]
fn request(output: &mut Vec<u8>, application: u32, command: u32, session: &Dn, own: impl FnOnce(&mut Vec<u8>)) {
    let start = output.len();
    put!(output, [1 << 24, 0xc0 << 24 | command, application, 1, 1].map(u32::to_be_bytes).as_flattened());
    avp(output, 263, |output| put!(output, b"bench;1;", session));
    avp(output, 260, |output| {
        avp(output, 266, |output| put!(output, &VENDOR.to_be_bytes()));
        avp(output, 258, |output| put!(output, &application.to_be_bytes()));
    });
    avp(output, 277, |output| put!(output, &[0, 0, 0, 1]));
    avp(output, 264, |output| put!(output, b"bench"));
    avp(output, 296, |output| put!(output, b"test"));
    avp(output, 283, |output| put!(output, b"localdomain"));
    own(output);
    output[start + 3] = (output.len() - start) as u8;
}

/// Codes from 600 are 3GPP's. Nothing that is sent here has more than 255 bytes.
#[inline(always)]
fn avp(output: &mut Vec<u8>, code: u32, data: impl FnOnce(&mut Vec<u8>)) {
    let start = output.len();
    match code {
        ..600 => put!(output, [code, 0x40 << 24].map(u32::to_be_bytes).as_flattened()),
        _ => put!(output, [code, 0xc0 << 24, VENDOR].map(u32::to_be_bytes).as_flattened()),
    }
    data(output);
    let length = output.len() - start;
    output[start + 7] = length as u8;
    put!(output, &[0; 4]);
    output.truncate(start + length.next_multiple_of(4));
}

/// Consumes an answer, and returns its attributes.
#[inline]
fn take_answer<'a>(reply: &mut Reply<'a>) -> Result<&'a [u8], Unmatched> {
    let [_, _, high, low] = *reply.rest().first_chunk().ok_or(Unmatched::Incomplete)?;
    reply.bytes(u16::from_be_bytes([high, low]).into())?.get(20..).ok_or(Unmatched::Wrong)
}

/// The same for an answer that must have the code 2001.
#[inline]
fn take_success<'a>(reply: &mut Reply<'a>) -> Result<&'a [u8], Unmatched> {
    let avps = take_answer(reply)?;
    if find(avps, 268)? == 2001u32.to_be_bytes() { Ok(avps) } else { Err(Unmatched::Wrong) }
}

#[inline]
fn find(mut avps: &[u8], code: u32) -> Result<&[u8], Unmatched> {
    while let Some(head) = avps.first_chunk::<8>() {
        let length = usize::from(u16::from_be_bytes([head[6], head[7]]));
        if head[..4] == code.to_be_bytes() {
            return avps.get(if head[4] & 0x80 == 0 { 8 } else { 12 }..length).ok_or(Unmatched::Wrong);
        }
        avps = avps.get(length.max(8).next_multiple_of(4)..).unwrap_or_default();
    }
    Err(Unmatched::Wrong)
}
