//! The attributes that single DNs and DN blocks have in common.

use super::{EntityKey, EntityKind};
use crate::codec::{Codec, decode_bits, decode_if, encode_bits, encode_if_some};
use crate::{Asd, Dn, EntityId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SubscriberType {
    #[default]
    Public = 0,
    Private = 1,
}

/// Declares each field once, for the record and for the request that sets or filters by it.
macro_rules! fields {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Fields {
            $($(#[$doc])* pub $name: $type,)*
        }

        /// The fields that a request names.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct FieldChanges {
            $(pub $name: Option<$type>,)*
        }

        impl FieldChanges {
            #[inline(always)]
            fn written_over(&self, old: &Fields) -> Fields {
                Fields { $($name: self.$name.unwrap_or(old.$name),)* }
            }

            /// Read as a filter: whether every named field has the named value.
            #[inline]
            pub fn matches(&self, fields: &Fields) -> bool {
                $(self.$name.is_none_or(|wanted| wanted == fields.$name))&&*
            }
        }
    };
}

fields! {
    /// The portability type, 0 to 36.
    pt: Option<u8>,
    sp: Option<EntityId>,
    rn: Option<EntityId>,
    vms: Option<EntityId>,
    grn: Option<EntityId>,
    asd: Option<Asd>,
    st: SubscriberType,
    /// The DN that is substituted for this one.
    nsdn: Option<Dn>,
    /// Calls from this number are barred.
    cgbl: bool,
    /// Calls to this number are barred.
    cdbl: bool,
    /// The set of linksets on which this number is barred, 1 to 255.
    lsblset: Option<u8>,
}

impl Fields {
    #[inline]
    pub fn entities(&self) -> impl Iterator<Item = EntityKey> + use<> {
        let named = EntityKind::ALL.into_iter().zip([self.sp, self.rn, self.vms, self.grn]);
        named.filter_map(|(kind, id)| Some(EntityKey { kind, id: id? }))
    }

    /// A copy with only the entities set.
    pub fn routing(&self) -> Self {
        Self { sp: self.sp, rn: self.rn, vms: self.vms, grn: self.grn, ..Self::default() }
    }

    pub fn without_routing(&self) -> Self {
        Self { sp: None, rn: None, vms: None, grn: None, ..*self }
    }
}

impl FieldChanges {
    /// The named values, and defaults for the rest.
    #[inline(always)]
    pub fn values(&self) -> Fields {
        self.written_over(&Fields::default())
    }

    /// Setting an SP clears the RN, and setting an RN clears the SP.
    pub(crate) fn applied_to(&self, old: &Fields) -> Fields {
        let named = self.values();
        let replaces_either = named.sp.is_some() || named.rn.is_some();
        self.written_over(&if replaces_either { Fields { sp: None, rn: None, ..*old } } else { *old })
    }
}

impl Codec for Fields {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        let Self { pt, sp, rn, vms, grn, asd, st, nsdn, cgbl, cdbl, lsblset } = self;
        let [has_sp, has_rn, has_vms, has_grn] = [sp, rn, vms, grn].map(Option::is_some);
        let (has_pt, has_asd, is_private) = (pt.is_some(), asd.is_some(), *st == SubscriberType::Private);
        let (has_nsdn, has_set) = (nsdn.is_some(), lsblset.is_some());
        encode_bits(
            out,
            [has_pt, has_sp, has_rn, has_vms, has_grn, has_asd, is_private, has_nsdn, *cgbl, *cdbl, has_set],
        );
        encode_if_some(out, pt);
        [sp, rn, vms, grn].into_iter().for_each(|entity| encode_if_some(out, entity));
        encode_if_some(out, asd);
        encode_if_some(out, nsdn);
        encode_if_some(out, lsblset);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        let [pt, sp, rn, vms, grn, asd, is_private, nsdn, cgbl, cdbl, lsblset] = decode_bits(input)?;
        Some(Self {
            pt: decode_if(input, pt)?,
            sp: decode_if(input, sp)?,
            rn: decode_if(input, rn)?,
            vms: decode_if(input, vms)?,
            grn: decode_if(input, grn)?,
            asd: decode_if(input, asd)?,
            st: if is_private { SubscriberType::Private } else { SubscriberType::Public },
            nsdn: decode_if(input, nsdn)?,
            cgbl,
            cdbl,
            lsblset: decode_if(input, lsblset)?,
        })
    }
}
