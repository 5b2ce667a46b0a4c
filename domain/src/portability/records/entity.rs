//! Network entities: where numbers are routed to.

use super::{PointCode, PointCodeKind, PointCodeParts};
use crate::codec::{Codec, byte_codec, decode_bits, decode_if, encode_bits, encode_if_some};
use crate::{EntityId, Imsi};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntityKind {
    /// A signalling point, usually an HLR.
    Sp = 0,
    /// A routing number.
    Rn = 1,
    /// A voicemail server.
    Vms = 2,
    /// A generic routing number.
    Grn = 3,
}

impl EntityKind {
    pub const ALL: [Self; 4] = [Self::Sp, Self::Rn, Self::Vms, Self::Grn];

    pub fn with_id(self, id: EntityId) -> EntityKey {
        EntityKey { kind: self, id }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntityKey {
    pub kind: EntityKind,
    pub id: EntityId,
}

/// How many records of each kind name an entity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub imsis: u64,
    pub dns: u64,
    pub blocks: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RoutingIndicator {
    #[default]
    GlobalTitle,
    Subsystem,
}

/// What becomes of the called party's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DigitAction {
    Replace = 1,
    Prefix = 2,
    Insert = 3,
    DeleteCountryCode = 4,
    DeleteCountryCodeAndPrefix = 5,
    Spare1 = 6,
    Spare2 = 7,
}

impl DigitAction {
    pub const ALL: [Self; 7] = [
        Self::Replace,
        Self::Prefix,
        Self::Insert,
        Self::DeleteCountryCode,
        Self::DeleteCountryCodeAndPrefix,
        Self::Spare1,
        Self::Spare2,
    ];
}

byte_codec!(DigitAction);

/// Two lower-case letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupCode([u8; 2]);

impl GroupCode {
    pub fn new(letters: &[u8]) -> Option<Self> {
        letters.try_into().ok().filter(|_| letters.iter().all(u8::is_ascii_lowercase)).map(Self)
    }

    pub fn letters(self) -> [u8; 2] {
        self.0
    }
}

impl Codec for GroupCode {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.0);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Self::new(input.split_off(..2)?)
    }
}

/// An entity's global title translation. An entity without a point code has none, and is only a name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub pc: PointCode,
    pub gc: Option<GroupCode>,
    pub ri: RoutingIndicator,
    /// The new subsystem number.
    pub ssn: Option<u8>,
    /// Cancel the called global title.
    pub ccgt: bool,
    /// The new translation type.
    pub ntt: Option<u8>,
    /// The new nature of address.
    pub nnai: Option<u8>,
    /// The new numbering plan.
    pub nnp: Option<u8>,
    pub da: Option<DigitAction>,
    /// The IMSI that a signalling relay answers with for an RN's subscribers.
    pub srfimsi: Option<Imsi>,
}

/// The parts of a route that a request names. An inner `None` clears one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EntityChanges {
    pub pctype: Option<Option<PointCodeKind>>,
    pub pc: Option<PointCodeParts>,
    pub gc: Option<GroupCode>,
    pub ri: Option<RoutingIndicator>,
    pub ssn: Option<Option<u8>>,
    pub ccgt: Option<bool>,
    pub ntt: Option<Option<u8>>,
    pub nnai: Option<Option<u8>>,
    pub nnp: Option<Option<u8>>,
    pub da: Option<Option<DigitAction>>,
    pub srfimsi: Option<Imsi>,
}

impl Codec for Option<Route> {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_bits(out, [self.is_some()]);
        let Some(Route { pc, gc, ri, ssn, ccgt, ntt, nnai, nnp, da, srfimsi }) = self else { return };
        let [has_ssn, has_ntt, has_nnai, has_nnp] = [ssn, ntt, nnai, nnp].map(Option::is_some);
        let (is_final, has_da, has_imsi) = (*ri == RoutingIndicator::Subsystem, da.is_some(), srfimsi.is_some());
        pc.encode(out);
        encode_bits(out, [gc.is_some(), is_final, has_ssn, *ccgt, has_ntt, has_nnai, has_nnp, has_da, has_imsi]);
        encode_if_some(out, gc);
        [ssn, ntt, nnai, nnp].into_iter().for_each(|number| encode_if_some(out, number));
        encode_if_some(out, da);
        encode_if_some(out, srfimsi);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let [has_route] = decode_bits(input)?;
        let Some(pc) = decode_if(input, has_route)? else { return Some(None) };
        let [gc, is_final, ssn, ccgt, ntt, nnai, nnp, da, srfimsi] = decode_bits(input)?;
        Some(Some(Route {
            pc,
            gc: decode_if(input, gc)?,
            ri: if is_final { RoutingIndicator::Subsystem } else { RoutingIndicator::GlobalTitle },
            ssn: decode_if(input, ssn)?,
            ccgt,
            ntt: decode_if(input, ntt)?,
            nnai: decode_if(input, nnai)?,
            nnp: decode_if(input, nnp)?,
            da: decode_if(input, da)?,
            srfimsi: decode_if(input, srfimsi)?,
        }))
    }
}
